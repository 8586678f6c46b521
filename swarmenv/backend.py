"""The released path of `swarmenv.backends.base`."""

from swarmenv.backends.base import *  # noqa: F403
