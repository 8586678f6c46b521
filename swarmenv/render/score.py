"""A person's score, and the yardstick beside it. Both are in the person's own reward, so higher is better."""

from typing import NamedTuple

import numpy as np

from swarmenv import policies
from swarmenv.backends.base import Backend
from swarmenv.render.match import Match
from swarmenv.render.readings import running_value
from swarmenv.scenarios import make_game


class Score(NamedTuple):
    """One seed, as far as it was played."""

    seed: int
    rounds: int
    finished: bool
    score: float
    reference: float
    reference_policy: str
    """The name of the best fixed policy or, in the formation game, `equilibrium`."""


class Scorer:
    """Follows the match's present seed. Call `update` after each round."""

    def __init__(self, match: Match, role: str) -> None:
        self._match, self._role = match, role
        self._sign = 1.0 if role == "defender" else -1.0
        if match.formation:
            self._equilibrium = float(match.env.turn().equilibrium.value[0])
            return
        # One copy of the game for each move that could be held throughout. The opponent answers each copy as
        # it would have answered the person, from the same random stream.
        self._game = make_game(match.env.options, Backend())
        (opponent,) = match.players.values()
        self._opponent = policies.Player(opponent.policy, opponent.role, self._game)
        self._held = np.arange(len(self._game.moves[role]))
        self._state = self._game.scenarios([match.seed] * len(self._held))
        self._utilities: list[np.ndarray] = []

    def update(self) -> Score:
        """The score after the round that the match has just played."""
        match = self._match
        reference, name = (
            (self._sign * self._equilibrium, "equilibrium") if match.formation else self._best_held()
        )
        return Score(match.seed, len(match.rewards), match.over, self._sign * match.value, reference, name)

    def _best_held(self) -> tuple[float, str]:
        played = np.full_like(self._held, len(self._utilities))
        reply = self._opponent.move(
            policies.Turn(self._game, self._state, played, self._match.env.max_cycles - played)
        )
        moves = (self._held, reply) if self._role == "defender" else (reply, self._held)
        self._state, utility, _ = self._game.step(self._state, *moves)
        self._utilities.append(utility)
        values = self._sign * running_value(self._utilities)
        return float(values.max()), self._game.moves[self._role][values.argmax()]
