"""The numbers of a scene of the formation game."""

from typing import Any

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import distances
from swarmenv.formation.game import FormationGame
from swarmenv.formation.picture import regimes
from swarmenv.games import formation, hotspot
from swarmenv.lazy import lazy
from swarmenv.names import brief
from swarmenv.render.reading import FieldReading


class Reading(FieldReading[FormationGame]):
    """A scene of the formation game."""

    @property
    def fast(self) -> bool:
        return regimes.is_large(self.scene.options)

    @lazy
    def outcome(self) -> formation.Outcome:
        result = self.game.kernels.outcome(self.state.defenders, self.state.attackers, *self.placed)
        return formation.Outcome(*(part[0] for part in result))

    @property
    def regime(self) -> int:
        return regimes.regime(self.scene.options, float(self.outcome.payoff))

    @lazy
    def _sources(self) -> hotspot.Sources:
        return hotspot.sources(self.state.defenders, self.state.attackers, *self.placed)

    @lazy
    def risk(self) -> np.ndarray:
        """The risk at each point of a grid, indexed [y, x]."""
        return hotspot.field(self._sources)[0]

    @lazy
    def hotspot(self) -> hotspot.Hotspot:
        if self.game.backend.pairwise:
            return hotspot.peak(self.risk)
        return hotspot.Hotspot(*(part[0] for part in self.game.kernels.peak(self._sources)))

    def links(self, attackers: Any) -> tuple[np.ndarray, np.ndarray]:
        """The best defender of each of these attackers, and how far away it is."""
        xy = self.attacker_xy[attackers]
        logits = formation.logits(
            self.state.defenders[0], self.state.attackers[0, attackers], self.defender_xy, xy
        )
        best = logits.argmax(0)
        return best, distances(self.defender_xy, xy)[best, np.arange(len(xy))]

    @lazy
    def matrix(self) -> np.ndarray:
        """The formations' payoffs, then a row for the defender's own screen if its action is one."""
        rows = self.state.defender_options
        if self.state.screen is not None:
            rows = np.concatenate([rows, self.game.screens(self.state, self.state.screen[:, None])], 1)
        return self.game.matrix_of(self.state, rows)[0]

    @property
    def row_names(self) -> tuple[str, ...]:
        return tuple(self.names[0]) + (() if self.state.screen is None else ("own screen",))

    @lazy
    def equilibrium(self) -> solvers.Solution:
        """The equilibrium of `matrix`, without the row of the defender's own screen."""
        own = self.own_solution if self.state.screen is None else None
        return own or solvers.exact(self.matrix[: len(self.names[0])])

    @property
    def cell(self) -> tuple[int, int]:
        """The row and column of `matrix` that the sides stand in."""
        row, column = self.state.stance[0].tolist()
        return (
            len(self.names[0]) if row == self.game.screen and self.state.screen is not None else row
        ), column

    @property
    def moves(self) -> tuple[str, str]:
        row, column = self.cell
        if row == len(self.names[0]):
            return "screen (offset {:.2f}, span {:.2f})".format(*self.state.screen[0]), brief(
                self.names[1][column]
            )
        return brief(self.names[0][row]), brief(self.names[1][column])
