"""The numbers of a scene of Endurance."""

from functools import lru_cache
from typing import Any

import numpy as np

from swarmenv import solvers
from swarmenv.backends import single_backend
from swarmenv.games.endurance import MOVES
from swarmenv.render.reading import Reading, cached
from swarmenv.scenarios import make_game
from swarmenv.scenarios.options import AGENTS, Options


class EnduranceReading(Reading):
    """A scene of Endurance. Values are in the game's unit: the return over the sum of all stakes."""

    @property
    def round(self) -> int:
        """The rounds that have been played."""
        return int(self.state.round[0])

    @cached
    def stakes(self) -> list[int]:
        return self.game.stakes(self.state)[0].tolist()

    @property
    def over(self) -> bool:
        return self.round >= len(self.stakes)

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
        return [self.game.moves[role][move] for role, move in zip(AGENTS, self.cell, strict=True)]

    @cached
    def record(self) -> dict[int, list[int]]:
        """Both moves of each round that is known, by its index."""
        states = (*(state for state, _ in self.scene.history), self.state)
        return {int(state.round[0]) - 1: state.stance[0].tolist() for state in states if state.round[0]}

    @property
    def reward(self) -> float | None:
        """The defender's, in the last round."""
        if not self.round:
            return None
        return float(self.state.schedule[0, self.round - 1] * self.game.rewards(self.state)[0][self.cell])

    @property
    def value(self) -> float | None:
        """What the rounds so far are worth to the defender, if all of them are known."""
        rewards = [reward for _, reward in self.scene.history]
        return (
            float(self.game.value(self.state, np.array([rewards]))[0]) if len(rewards) == self.round else None
        )

    @cached
    def stage(self) -> np.ndarray:
        """This round's game (8, 8): its reward, plus the value of the rest under minimax play."""
        state = self.state
        solver, same = _solver(
            self.game.options, state.payoffs.tobytes(), state.schedule.tobytes(), len(self.stakes)
        )
        return solver.stage(state._replace(**same))[0]

    @cached
    def equilibrium(self) -> solvers.Solution:
        return solvers.Solution(*(part[0] for part in self.game.settled(self.state, self.stage[None])))


def signed(value: float | None) -> str:
    """A value or a reward. They are small, so they get a fourth decimal."""
    return "-" if value is None else f"{value:+z.4f}"


@lru_cache(maxsize=64)
def _solver(options: Options, payoffs: bytes, schedule: bytes, rounds: int) -> tuple[Any, dict[str, Any]]:
    """A game for one scenario, and the arrays by which it knows that it has solved that scenario before."""
    arrays = {
        "payoffs": np.frombuffer(payoffs).reshape(1, MOVES, MOVES).copy(),
        "schedule": np.frombuffer(schedule)[None].copy(),
        "rounds": np.array([rounds]),
    }
    return make_game(options, single_backend()), arrays
