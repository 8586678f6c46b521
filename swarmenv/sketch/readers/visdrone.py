"""The released path of `swarmenv.annotations.readers.visdrone`."""

from swarmenv.annotations.readers.visdrone import *  # noqa: F403
