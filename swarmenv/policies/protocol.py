"""What can be given wherever a policy or an opponent is asked for."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from swarmenv.arrays import Array

VIEW_OPTIONS = ("obs_mode", "resolution", "bandwidth", "clock")
"""The options that change what a policy sees, and not the game."""


@runtime_checkable
class Policy(Protocol):
    """A function of observations."""

    def __call__(self, observations: Any, /) -> Array:
        """Probabilities (B, moves), or screen actions (B, 2), for a batch of observations."""


@runtime_checkable
class Model(Protocol):
    """A Stable-Baselines3 model."""

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any:
        """Actions, and the model's memory."""


class Stage(NamedTuple):
    """One step on the way from observations to a policy's answer."""

    apply: Callable[[Any, np.ndarray, Any], tuple[Any, Any]]
    """From observations, the rows whose episodes start and what it kept, to its result and what it keeps."""
    remembers: bool = False


PolicySource: TypeAlias = Policy | Model | str | os.PathLike[str]
"""A policy, a model, a baseline's or pretrained policy's name, "module:callable", or a checkpoint's path."""
