"""The released path of `swarmenv.backends.cpu.memory`."""

from swarmenv.backends.cpu.memory import *  # noqa: F403
