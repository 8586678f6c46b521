"""The released path of `swarmenv.backends.cpu.lanes`."""

from swarmenv.backends.cpu.lanes import *  # noqa: F403
