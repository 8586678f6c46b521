"""The released path of `swarmenv.annotations.text`."""

from swarmenv.annotations.text import *  # noqa: F403
