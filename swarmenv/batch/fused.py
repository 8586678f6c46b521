"""The released path of `swarmenv.backends.cpu.backend`."""

from swarmenv.backends.cpu.backend import *  # noqa: F403
