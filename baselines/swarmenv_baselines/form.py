"""What a network must know of a game. A checkpoint stores it, so that it loads without the game."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS


class Form(NamedTuple):
    """The sizes of a game's observations, moves and swarms."""

    shape: tuple[int, ...]
    """The shape of an observation."""
    moves: Mapping[str, Sequence[str]]
    """The names of the moves, by role."""
    agents: tuple[int, int]
    """The swarms' sizes."""
    screen: bool
    """Whether the defender's action is a continuous screen."""

    @classmethod
    def of(cls, game: Game) -> "Form":
        """The form of a game with its options."""
        if (shape := game.observation_space().shape) is None:
            raise ValueError('the networks take a single array, which obs_mode "both" does not give')
        agents = game.options.n_defenders, game.options.n_attackers
        return cls(shape, game.moves, agents, game.continuous("defender"))

    @property
    def counts(self) -> list[int]:
        """How many moves each side has."""
        return [len(self.moves[role]) for role in AGENTS]
