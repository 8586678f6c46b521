"""The released path of `swarmenv.scenarios.options`."""

from swarmenv.scenarios.options import *  # noqa: F403
