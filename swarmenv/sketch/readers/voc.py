"""The released path of `swarmenv.annotations.readers.voc`."""

from swarmenv.annotations.readers.voc import *  # noqa: F403
