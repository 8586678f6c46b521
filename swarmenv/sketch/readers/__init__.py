"""The released path of `swarmenv.annotations.readers`."""

from swarmenv.annotations.readers import READERS as READERS
