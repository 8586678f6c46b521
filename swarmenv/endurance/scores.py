"""Endurance's scores. They are exact: each policy is asked once at every state that can be reached."""

from operator import itemgetter
from typing import Any

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, arange, namespace, to_numpy
from swarmenv.core.game import map_state
from swarmenv.core.options import AGENTS
from swarmenv.endurance.game import EnduranceGame, EnduranceState
from swarmenv.evaluation.generic import SOLVED, Scorer
from swarmenv.evaluation.graph import Among, Graph, Table, wide
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.result import EXACT
from swarmenv.evaluation.sizes import Sample, Scoring
from swarmenv.evaluation.trial import Trial
from swarmenv.lazy import lazy
from swarmenv.policies import Player, Turn

_RARE = 1e-9
"""An effort that is less likely than this says nothing of the formations that go with it."""


class _Among(Among[EnduranceGame]):
    def observation(self, view: Any) -> Any:
        return view.observe_among(self.start.state, self.rows, self.state)

    @lazy
    def solution(self) -> solvers.Solution:
        game = self.game
        layers = game.values(self.start.state, int(self.start.rounds_left[0]))
        following = layers[int(self.rounds_left[0]) - 1]
        return game.settled(self.state, game.stage(self.state, following[self.rows]))


class StockGraph(Graph[EnduranceGame]):
    """A place is the number of full efforts that each side has made since the start."""

    def __init__(self, start: Turn[EnduranceGame], rows: int) -> None:
        super().__init__(start, rows)
        game, state, rounds = start.game, start.state, self.rounds
        self.reward, self._unit = wide(game.rewards(state)), wide(game.total_stake(state))[:, None]
        self.scale = wide(game.upcoming(state)[:, :rounds]) / self._unit
        stocks = to_numpy(state.stocks)
        most = stocks.max(0).clip(0, rounds - 1)
        used = np.indices(most + 1).reshape(2, -1).T
        self._used = used = used[used.max(-1).argsort(kind="stable")]
        number = np.zeros(most + 1, np.int64)
        number[*used.T] = np.arange(len(used))
        after = (used.T[:, None] + np.arange(2)[:, None]).clip(0, most[:, None, None])
        self.child = number[after[0][:, None], after[1]]
        self.sizes = [int((used.max(-1) <= t).sum()) for t in range(rounds)]
        self.earliest = np.where((used <= stocks[:, None]).all(-1), used.max(-1), rounds)
        self._left = (state.stocks[:, None] - game.backend.integers(used)).clip(0)
        self.spent = self._left[..., 0] == 0, self._left[..., 1] == 0

    def states(self, rows: Array, places: np.ndarray) -> EnduranceState:
        state: EnduranceState = map_state(itemgetter(rows), self.start.state)
        return state._replace(stocks=state.stocks - self.game.backend.integers(self._used[places]))

    def turn(self, state: EnduranceState, rows: Array, t: int) -> Turn:
        now = state._replace(round=state.round + t)
        return _Among(self.game, now, *self.clock(len(rows), t), self.start, rows)

    def optimum(self, t: int) -> Array:
        values = self.game.values(self.start.state, self.rounds)[self.rounds - t]
        left = self._left[:, : self.sizes[t]].clip(0, values.shape[-1] - 1)
        return wide(values[arange(self.count, left)[:, None], left[..., 0], left[..., 1]]) / self._unit


class EnduranceScorer(Scorer[EnduranceGame]):
    """The first scenarios get every score. The others add their value, from sampled moves."""

    def solvable(self, game: EnduranceGame) -> bool:
        return not game.departure

    def graph(self, start: Turn[EnduranceGame], rows: int) -> Graph:
        return StockGraph(start, rows)

    def places(self, game: EnduranceGame) -> int:
        rounds = game.options.max_cycles
        return sum((min(t, rounds // 2) + 1) ** 2 for t in range(rounds))

    def round_payoffs(self, turn: Turn[EnduranceGame]) -> Array | None:
        if turn.game.departure:
            return None
        return turn.game.stage(turn.state, 0.0 * turn.state.payoffs[:, :1, :1])

    def seated(self, trial: Trial[EnduranceGame]) -> Trial[EnduranceGame]:
        # Two best responses to each other are an equilibrium.
        if self.solvable(trial.game) and all(player.responds for player in trial.players.values()):
            return trial._replace(players={role: Player("minimax", role, trial.game) for role in AGENTS})
        return super().seated(trial)

    def first(self, trial: Trial[EnduranceGame], method: str | None) -> range:
        return trial.first(SOLVED)[: None if method else 0]

    def inducts_all(self, trial: Trial[EnduranceGame]) -> bool:
        """A response is found by the induction, so nothing can be sampled without it."""
        return any(hasattr(one.seat, "table") for side in trial.players.values() for _, one in side.members)

    def losses(self, trial: Trial[EnduranceGame], seeds: range) -> dict[str, Array] | None:
        role, player = trial.role, trial.players[trial.role]
        if not steady(player, trial.game.options.max_cycles):
            return None
        graph = self.graph(trial.start(seeds), trial.rows_at_once())
        members, best = self.tables(graph, [player])[0], graph.table(Player("minimax", role, trial.game))
        value = trial.sign * graph.optimum(0)[:, 0]
        lent = {
            "with_efforts": [(weight, _spliced(best, table)) for weight, table in members],
            "with_formations": [(weight, _spliced(table, best)) for weight, table in members],
        }
        found = {
            name: (value - self.worst(graph, role, x, floor=False)[0]).clip(0) for name, x in lent.items()
        }
        return found | (
            {"by_round": self.by_round(graph, role, members)} if self.method(trial) == EXACT else {}
        )


def _spliced(efforts: Table, formations: Table) -> Table:
    """The efforts of one policy, with the formations that another takes at each effort, or else at any."""
    found = []
    for first, second in zip(efforts, formations, strict=True):
        shares, shapes = (x.reshape(len(x), 2, -1, x.shape[-1]) for x in (first, second))
        shapes = namespace(shapes).where(shapes.sum(2)[:, :, None] > _RARE, shapes, shapes.sum(1)[:, None])
        spliced = shapes * (shares.sum(2) / shapes.sum(2).clip(_RARE))[:, :, None]
        found.append(spliced.reshape(first.shape))
    return found


SCORER = EnduranceScorer()
SCORING = Scoring(Sample(32), Sample(200), sketches=("default", "uavswarm"))
score, induct = SCORER.score, SCORER.induct
