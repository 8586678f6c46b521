"""`watch` and `play` for the Markov game. A person's score is compared with that of the best constant move."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmenv import policies
from swarmenv.backends import Backend
from swarmenv.core.game import make_game, map_state
from swarmenv.names import brief
from swarmenv.render.drawing.theme import EQUILIBRIUM, SIDES
from swarmenv.render.reading import figure
from swarmenv.viewer.footer import Entry
from swarmenv.viewer.play import BasePlay
from swarmenv.viewer.stage import Staging

STAGING = Staging(ease=0.3, hold=0.15)


def default_defender(options: Mapping[str, Any]) -> str:
    """The baseline to watch."""
    return "lookahead"


class Play(BasePlay):
    """Beside the person's game runs a copy for each constant move.

    The opponent answers each copy as it would have answered the person, from the same random stream.
    """

    reference_name = "best fixed policy"

    def begin(self) -> None:
        scene = self.match.transition.scene
        self._game = make_game(scene.options, Backend())
        self._rival = policies.Player(self.match.players[self.opponent].policy, self.opponent, self._game)
        self._held = np.arange(len(self._game.moves[self.role]))
        self._state = map_state(lambda x: x.repeat(len(self._held), 0), scene.state)
        self._utilities: list[np.ndarray] = []

    def reference(self) -> tuple[float, str]:
        played = np.full_like(self._held, len(self._utilities))
        turn = policies.Turn(self._game, self._state, played, self.match.env.max_cycles - played)
        reply = self._rival.move(turn)
        moves = (self._held, reply) if self.role == "defender" else (reply, self._held)
        self._state, utility, _ = self._game.step(self._state, *moves)
        self._utilities.append(utility)
        values = self.sign * self._game.value(self._state, np.stack(self._utilities, -1))
        return float(values.max()), self._game.moves[self.role][values.argmax()]

    def standing(self) -> list[Entry]:
        total, game = self.results(), self.scores.get(self.match.seed)
        best = f"{self.reference_name} ({brief(game.reference_policy)})" if game else self.reference_name
        means = [Entry("finished games", f"{figure(total['score'])} vs {figure(total['reference'])}")]
        return [
            *(means if total["rounds"] else []),
            Entry("your score", figure(game and game.score), SIDES[self.role]),
            Entry(best, figure(game and game.reference), EQUILIBRIUM),
        ]
