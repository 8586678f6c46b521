"""The viewer of a game that has none of its own. Where it can be solved, a score is compared with the equilibrium's."""

from collections.abc import Mapping
from typing import Any

from swarmenv.render.drawing.theme import EQUILIBRIUM, SIDES
from swarmenv.render.reading import figure
from swarmenv.viewer.footer import Entry
from swarmenv.viewer.play import BasePlay
from swarmenv.viewer.stage import Staging

STAGING = Staging(ease=0.01, hold=1.0)


def default_defender(options: Mapping[str, Any]) -> str:
    """The baseline to watch."""
    return "uniform"


class Play(BasePlay):
    """The person's score in this game, and the mean of the finished ones."""

    reference_name = "equilibrium value"
    answer = "hide / show matrix"

    def begin(self) -> None:
        env, self._value = self.match.env, None
        if not env.game.why_unsolvable:
            self._value = self.sign * float(env.turn().solution.value[0])

    def reference(self) -> tuple[float | None, str]:
        return self._value, "" if self._value is None else "equilibrium"

    def standing(self) -> list[Entry]:
        total, game = self.results(), self.scores.get(self.match.seed)
        held = (
            []
            if self._value is None
            else [Entry(self.reference_name, figure(total["reference"]), EQUILIBRIUM)]
        )
        return [
            Entry("your score", figure(game and game.score), SIDES[self.role]),
            Entry("mean of finished games", figure(total["score"]), SIDES[self.role]),
            *held,
        ]
