"""The released path of `swarmenv.backends.cpu.runtime`."""

from swarmenv.backends.cpu.runtime import *  # noqa: F403
