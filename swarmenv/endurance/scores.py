"""Endurance's scores. The game itself has its layers built directly, and a subclass has its own rules unrolled."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, arange, namespace, to_numpy
from swarmenv.core.options import AGENTS
from swarmenv.endurance import solving
from swarmenv.endurance.game import EnduranceGame
from swarmenv.evaluation import generic
from swarmenv.evaluation.generic import EPISODES, SOLVED, Size
from swarmenv.evaluation.graph import Graph, SharedMatrixTurn, wide
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.sizes import Sample, Scoring
from swarmenv.evaluation.trial import Scenarios, Trial
from swarmenv.games import endurance
from swarmenv.lazy import lazy
from swarmenv.policies import Player, Turn
from swarmenv.solvers.engine import rows_of
from swarmenv.solvers.induction import Layer, Table

_RARE = 1e-9
"""An effort that is less likely than this says nothing of the formations that go with it."""


class StockTurn(SharedMatrixTurn[EnduranceGame]):
    """Each scenario's field is drawn once, and its values are found once."""

    def observation(self, view: Any) -> Any:
        if view.flat:
            return view.observe(self.state)
        image = view.with_panel(view.backdrop(self.graph.start.state)[self.root], self.state)
        return (
            {"raster": image, "state": view.vector(self.state)} if view.options.obs_mode == "both" else image
        )

    @lazy
    def solution(self) -> solvers.Solution:
        game, later = self.game, self.graph.returns[int(self.rounds_left[0]) - 1]
        return self.shared(
            "minimax", lambda: game.settled(self.state, game.stage(self.state, later[self.root]))
        )

    def shared(self, name: str, solve: Callable[[], solvers.Solution]) -> solvers.Solution:
        if (key := (name, self.t, self.part.start, self.part.stop)) not in self.graph.solutions:
            self.graph.solutions[key] = solve()
        return self.graph.solutions[key]


class StockGraph(Graph[EnduranceGame]):
    """A node is a scenario and the full efforts that each side has made.

    The nodes are in the order in which they come within reach, so each layer is the beginning of the next.
    """

    def __init__(self, start: Turn[EnduranceGame], rows: int) -> None:
        super().__init__(start, rows)
        self.solutions: dict[Any, solvers.Solution] = {}
        game, state, integers = start.game, start.state, start.game.backend.integers
        stocks = to_numpy(state.stocks)
        grid = np.indices((len(stocks), *stocks.max(0).clip(0, self.rounds - 1) + 1)).reshape(3, -1)
        grid = grid[:, (grid[1:] <= stocks[grid[0]].T).all(0)]
        grid = grid[:, grid[1:].max(0).argsort(kind="stable")]
        root, used, left = grid[0], grid[1:], stocks[grid[0]].T - grid[1:]
        number = np.zeros(grid.max(1) + 2, np.int64)
        number[*grid] = np.arange(len(root))
        after = used[:, None] + np.arange(2)[:, None] * (left > 0)[:, None]
        child = integers(number[root, after[0][:, None], after[1]])
        # A node's rewards are one of four arrangements, by who has any stock.
        rewards, some = wide(game.rewards(state)), arange(2, state.key)[None]
        arranged = solving.stage(rewards, 0.0 * rewards[:, :1, :1], some, some).reshape(
            -1, *rewards.shape[1:]
        )
        kind = integers(4 * root + 2 * (left[0] > 0) + (left[1] > 0))
        reward = wide(namespace(arranged).moveaxis(arranged[kind], 0, -1))
        self._root, self._left, self._unit = integers(root), integers(left.T), wide(game.total_stake(state))
        weights = wide((game.upcoming(state) / self._unit[:, None]).T)
        sizes = used.max(0).searchsorted(np.arange(self.rounds), "right").tolist()
        self.layers = [
            Layer(root[:n], reward[..., :n], weights[t][self._root[:n]], child[..., :n])
            for t, n in enumerate(sizes)
        ]

    @lazy
    def returns(self) -> list[Array]:
        """The game's `values`, by the rounds left."""
        return self.game.values(self.start.state, self.rounds, hasty=True)

    @lazy
    def _states(self) -> Any:
        return rows_of(self.start.state, self._root)._replace(stocks=self._left)

    def turn(self, t: int, part: slice) -> Turn[EnduranceGame]:
        part = slice(*part.indices(len(self.layers[t].root)))
        state = rows_of(self._states, part) if t else rows_of(self.start.state, part)
        state = state._replace(round=state.round + t)
        return StockTurn(self.game, state, *self.clock(t, len(state.key)), self, t, part)

    def values(self, t: int) -> Array:
        values, count = self.returns[self.rounds - t], len(self.layers[t].root)
        root, left = self._root[:count], self._left[:count].clip(0, values.shape[-1] - 1)
        return values[root, left[:, 0], left[:, 1]] / self._unit[root]


class Scorer(generic.Scorer[EnduranceGame]):
    """The first scenarios get every score. The others add their value, from sampled moves."""

    @property
    def size(self) -> Size | None:
        if not self.game.has_solver:
            return super().size
        stocks, pairs = self.rounds // 2 + 1, self.game.payoff_size
        nodes = sum(min(t + 1, stocks) ** 2 for t in range(self.rounds))
        return Size(nodes, 64 * nodes + stocks**2 * (8 * pairs + 4 * self.game.sizes[0]))

    @property
    def affordable(self) -> int:
        return SOLVED if self.game.has_solver else min(super().affordable, SOLVED)

    def built_graph(self, start: Turn[EnduranceGame], rows: int) -> Graph | None:
        return StockGraph(start, rows) if self.game.has_solver else None

    def round_payoffs(self, turn: Turn[EnduranceGame]) -> Array | None:
        return (
            self.game.stage(turn.state, 0.0 * turn.state.payoffs[:, :1, :1]) if self.game.has_solver else None
        )

    def episodes(self, players: Sequence[Player]) -> int:
        return EPISODES if self.game.has_solver else super().episodes(players)

    def losses(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        found, role = super().losses(trial, chunk), trial.role
        if not steady(trial.player, self.rounds) or self.game.masked(role):
            return found
        graph, side = chunk.graph, AGENTS.index(role)
        stocks = [graph.turn(t, slice(None)).state.stocks[:, side] for t in range(len(graph.layers))]

        def made(table: Table) -> Table:
            """A full effort without stock counts as a low one, unless the rules are a subclass's."""
            pairs = zip(table, stocks, strict=True) if self.game.inherits("step") else ()
            return [
                endurance.folded(x.T, to_numpy(n) if namespace(x) is np else n).T for x, n in pairs
            ] or table

        best = made(graph.table(Player("minimax", role, self.game)))
        for name, order in (("with_efforts", 1), ("with_formations", -1)):
            lent = [
                (weight, _spliced(*(best, made(x))[::order])) for weight, x in graph.members(trial.player)
            ]
            value, security, _ = self.tabled_worst_case(graph, role, lent)
            found[name] = (value - security).clip(0)
        return found


def _spliced(efforts: Table, formations: Table) -> Table:
    """The efforts of one policy, with the formations that another takes at each effort, or else at any."""
    found = []
    for first, second in zip(efforts, formations, strict=True):
        shares, shapes = (x.reshape(2, -1, x.shape[-1]) for x in (first, second))
        shapes = namespace(shapes).where(shapes.sum(1)[:, None] > _RARE, shapes, shapes.sum(0))
        found.append((shapes * (shares.sum(1) / shapes.sum(1).clip(_RARE))[:, None]).reshape(first.shape))
    return found


SCORING = Scoring(Sample(32), Sample(200), sketches=("default", "uavswarm"))
