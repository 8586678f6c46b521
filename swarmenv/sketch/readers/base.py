"""The released path of `swarmenv.annotations.readers.base`."""

from swarmenv.annotations.readers.base import *  # noqa: F403
