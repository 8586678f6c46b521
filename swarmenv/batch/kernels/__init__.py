"""The released path of `swarmenv.backends.cpu`."""

from swarmenv.backends.cpu import fields  # noqa: F401
