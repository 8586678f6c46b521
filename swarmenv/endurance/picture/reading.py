"""The numbers of a scene of Endurance."""

import copy
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from swarmenv import solvers
from swarmenv.endurance.game import EnduranceGame
from swarmenv.games import endurance
from swarmenv.lazy import lazy
from swarmenv.render.reading import FieldReading


class Reading(FieldReading[EnduranceGame]):
    """A scene of Endurance. Values are in the game's unit: the return over the sum of all stakes."""

    @property
    def round(self) -> int:
        """How many rounds have been played."""
        return int(self.state.round[0])

    @lazy
    def stakes(self) -> list[int]:
        return self.game.stakes(self.state)[0].tolist()

    @property
    def stocks(self) -> list[int]:
        return self.state.stocks[0].tolist()

    @property
    def cell(self) -> tuple[int, int]:
        """The moves last played or, before the first round, the formations that the sides stand in."""
        row, column = self.state.stance[0].tolist()
        return row, column

    @property
    def moves(self) -> list[str]:
        return [names[move] for names, move in zip(self.names, self.cell, strict=True)]

    def efforts(self, moves: Sequence[int]) -> list[int]:
        """For a pair of moves, 1 for each full effort and 0 for each low one."""
        return list(map(endurance.effort, moves, self.game.formations))

    @lazy
    def past_moves(self) -> dict[int, list[int]]:
        """Both moves of each round that is known, by its index."""
        states = (*(state for state, _ in self.scene.history), self.state)
        return {int(state.round[0]) - 1: state.stance[0].tolist() for state in states if state.round[0]}

    @lazy
    def past_efforts(self) -> dict[int, list[int]]:
        """Both sides' efforts in each round that is known, by its index."""
        return {index: self.efforts(moves) for index, moves in self.past_moves.items()}

    @property
    def reward(self) -> float | None:
        """The defender's reward in the last round."""
        if not self.round:
            return None
        if len(self.rewards):
            return float(self.rewards[-1])
        return float(self.state.schedule[0, self.round - 1] * self.game.rewards(self.state)[0][self.cell])

    @property
    def value(self) -> float | None:
        """What the rounds so far are worth to the defender, if all of them are known."""
        known = len(self.rewards) == self.round
        return float(self.game.value(self.state, self.rewards[None])[0]) if known else None

    @lazy
    def stage(self) -> np.ndarray:
        """This round's game: its reward, plus the value of the rest under minimax play."""
        return _solver(self.game, self.state.key.tobytes()).stage(self.state)[0]

    @lazy
    def equilibrium(self) -> solvers.Solution:
        if (own := self.own_solution) is not None:
            return own
        games = self.stage[None] * (not self.over)
        return solvers.Solution(*(part[0] for part in self.game.settled(self.state, games)))


def signed(value: float | None) -> str:
    """Format a value or a reward. They are small, so they get a fourth decimal."""
    return "-" if value is None else f"{value:+z.4f}"


@lru_cache(maxsize=64)
def _solver(game: EnduranceGame, key: bytes) -> EnduranceGame:
    """A copy of the game for each scenario's key, since a game keeps only its latest solution."""
    return copy.copy(game)
