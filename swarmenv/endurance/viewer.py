"""`watch` and `play` for Endurance. A person is shown what each move loses against the equilibrium."""

from collections.abc import Mapping
from typing import Any

from swarmenv.core.options import AGENTS
from swarmenv.endurance.picture.reading import Reading, signed
from swarmenv.render.drawing.theme import ACCENT, EQUILIBRIUM, SIDES
from swarmenv.viewer.footer import Entry, Key
from swarmenv.viewer.match import Match
from swarmenv.viewer.play import BasePlay
from swarmenv.viewer.stage import Staging, counted

STAGING = Staging(ease=0.4, hold=0.6)


def default_defender(options: Mapping[str, Any]) -> str:
    """The baseline to watch."""
    return "minimax"


class Play(BasePlay):
    """A move costs what it gives away to an opponent who plays the equilibrium, in this round and the rest.

    That does not depend on what the opponent drew. Against `minimax`, the expected score is the game's value
    less the expected total cost.
    """

    reference_name = "equilibrium value"
    answer = "show / hide equilibrium"

    def __init__(self, match: Match, episodes: int | None = None, heatmap: bool = False) -> None:
        self._costs: dict[int, tuple[float, ...]] = {}
        super().__init__(match, episodes, heatmap)
        self.layers = self.layers._replace(answer=False)

    def begin(self) -> None:
        self._value = self.sign * float(Reading(self.match.transition.scene).equilibrium.value)
        self.layers = self.layers._replace(costs=())

    def step(self, move: Any) -> None:
        reading = Reading(self.match.transition.scene)
        stage, (row, col, value, _) = reading.stage, reading.equilibrium
        worth = stage[move] @ col if self.role == "defender" else row @ stage[:, move]
        costs = (*(self.layers.costs or ()), max(0.0, self.sign * float(value - worth)))
        super().step(move)
        self._costs[self.match.seed], self.layers = costs, self.layers._replace(costs=costs)

    def reference(self) -> tuple[float, str]:
        return self._value, "equilibrium"

    def move_keys(self) -> list[Key]:
        keys, side = super().move_keys(), AGENTS.index(self.role)
        reading = Reading(self.match.transition.scene)
        stock, count = reading.stocks[side], reading.game.formations[side]
        if self.chooser.cursor is not None:
            key, action = keys.pop()
            return [
                *keys,
                (key, action + " (low: no stock is left)" * (self.chooser.cursor >= count and not stock)),
            ]
        full = "the same at full effort" if stock else "the same: no stock is left"
        return [*keys[:count], (f"{count + 1} to {2 * count}" if count > 1 else "2", full)]

    def standing(self) -> list[Entry]:
        costs, game = self.layers.costs or (), self.scores.get(self.match.seed)
        return [
            Entry("last move cost", f"{costs[-1]:.4f}" if costs else "-", ACCENT),
            Entry("total cost", f"{sum(costs):.4f}", ACCENT),
            Entry("your score", signed(game.score if game else 0.0), SIDES[self.role]),
            Entry(self.reference_name, signed(self._value), EQUILIBRIUM),
        ]

    def results(self) -> dict[str, Any]:
        total = super().results()
        for game in total["games"]:
            game.update(cost=sum(costs := self._costs[game["seed"]]), costs=list(costs))
        finished = [game["cost"] for game in total["games"] if game["finished"]]
        return {**total, "cost": sum(finished) / len(finished) if finished else None}

    def summary(self) -> list[str]:
        spent = [
            f"seed {seed}: your {counted(len(costs), 'move')} cost {sum(costs):.4f} against the equilibrium"
            for seed, costs in self._costs.items()
        ]
        return spent + super().summary()
