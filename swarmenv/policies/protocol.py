"""What can be given wherever a policy or an opponent is asked for."""

import os
from typing import Any, Protocol, TypeAlias, runtime_checkable

from swarmenv.arrays import Array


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


PolicySource: TypeAlias = Policy | Model | str | os.PathLike[str]
"""A policy, a model, a baseline's or pretrained policy's name, "module:callable", or a checkpoint's path."""
