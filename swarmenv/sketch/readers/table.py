"""The released path of `swarmenv.annotations.readers.table`."""

from swarmenv.annotations.readers.table import *  # noqa: F403
