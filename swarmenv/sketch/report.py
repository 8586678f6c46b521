"""The released path of `swarmenv.annotations.report`."""

from swarmenv.annotations.report import *  # noqa: F403
