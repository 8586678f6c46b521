"""The released path of `swarmenv.backends.device`."""

from swarmenv.backends.device import *  # noqa: F403
