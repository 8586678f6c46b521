"""What can be given wherever a policy or an opponent is asked for."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np

from swarmenv import pickles
from swarmenv.arrays import Array
from swarmenv.core.game import Game
from swarmenv.policies.turn import Turn

VIEW_OPTIONS = ("obs_mode", "resolution", "bandwidth", "clock")
"""The options that change what a policy sees, and not the game."""
ADVICE = "pass a callable instead, from a batch of the game's observations to the probabilities of the moves as played"
"""The way out for a model that cannot be asked as it was trained."""


@runtime_checkable
class Policy(Protocol):
    """A function of observations."""

    def __call__(self, observations: Any, /) -> Array:
        """Probabilities (B, moves), or continuous actions (B, 2), for a batch of observations."""


@runtime_checkable
class Model(Protocol):
    """A Stable-Baselines3 model."""

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any:
        """Actions, and the model's memory."""


class Link(NamedTuple):
    """One step on the way from observations to a policy's answer."""

    apply: Callable[[Any, np.ndarray, Any], tuple[Any, Any]]
    """From observations, the rows whose episodes start and what it kept, to its result and what it keeps."""
    remembers: bool = False


class Seat(ABC):
    """A `Composite` in one role of one game, with what it keeps of the episodes under way."""

    members: Sequence[tuple[float, Any]] = ()
    """If it draws one of several players for each episode, this holds each one's chance and the player."""
    players: Sequence[Any] = ()
    """Any other players that it asks."""
    turns: Sequence[Turn] = ()
    """What it remembers: a new seat that is shown these turns goes on as this one does. A pickle holds them."""
    remembers = False
    sees_matrix = False
    erratic = False
    """Whether its answer in one state may differ from call to call."""
    row_bytes = 0
    """The memory that it takes for each episode under way."""

    @abstractmethod
    def strategy(self, turn: Turn) -> Array:
        """Probabilities (B, moves), or continuous actions (B, 2)."""


class Composite(ABC):
    """A policy that is made from other policies. It needs the game and its seed, so it is no function to call."""

    name: str
    env_options: dict[str, Any]
    """The options that it needs. Its policies each keep their own view of the game."""

    @abstractmethod
    def seat(self, role: str, game: Game) -> Seat:
        """Take a role in a game, or raise ValueError."""

    def __str__(self) -> str:
        return self.name

    @classmethod
    def blank(cls) -> Self:
        """An object for a pickle to fill. Its attributes belong to the pickle's format."""
        return cls.__new__(cls)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not pickles.is_ours(type(self)):
            return super().__reduce_ex__(protocol)
        return *pickles.reduced(type(self).__name__), vars(self)


PolicySource: TypeAlias = Policy | Model | Composite | str | os.PathLike[str]
"""A policy, a model, a mixture, a baseline's or pretrained policy's name, "module:callable", or a checkpoint's path."""
