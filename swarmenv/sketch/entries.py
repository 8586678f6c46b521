"""The released path of `swarmenv.annotations.entries`."""

from swarmenv.annotations.entries import *  # noqa: F403
