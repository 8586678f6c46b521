"""Endurance's part of the `headroom` audit: what looking, planning and mixing are each worth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import Array, one_hot, to_numpy
from swarmenv.batch import stream
from swarmenv.core.options import AGENTS
from swarmenv.endurance.game import EnduranceGame
from swarmenv.endurance.scores import Scorer
from swarmenv.evaluation.trial import Scenarios, Trial
from swarmenv.policies import Player, Turn
from swarmenv.policies.baseline import minimax, side
from swarmenv_audits.context import Context
from swarmenv_audits.findings import Row, Table, mean_of, with_interval

_SCENARIO_BYTES = 2**21


def held(turn: Any, role: str) -> Array:
    """The first round's equilibrium, in every round."""
    return side(turn.graph.start.solution, role)[turn.root]


def random_formations(turn: Turn, role: str) -> Array:
    """The equilibrium's efforts, with formations at random."""
    mix = minimax(turn, role)
    efforts = mix.reshape(len(mix), 2, -1)
    return (0.0 * efforts + efforts.mean(-1)[..., None]).reshape(mix.shape)


def unmixed(turn: Turn, role: str) -> Array:
    """The equilibrium's likeliest move."""
    mix = minimax(turn, role)
    return one_hot(mix.argmax(-1), mix.shape[-1], mix)


POLICIES: dict[str, Callable[[Turn, str], Array]] = {
    "first equilibrium, held": held,
    "right efforts, random formations": random_formations,
    "likeliest move, never mixed": unmixed,
}
"""Each is `minimax` with one ability taken away."""


class _Lesser(Player):
    def __init__(self, rule: Callable[[Turn, str], Array], role: str, game: EnduranceGame) -> None:
        super().__init__("minimax", role, game)
        self._rule = rule

    def strategy(self, turn: Turn, other: Array | None = None) -> Array:
        return self._rule(turn, self.role)


def tables(context: Context, seeds: range) -> dict[str, Table]:
    """The exploitability of each of POLICIES."""
    game, chunk = context.endurance(), context.chunk(_SCENARIO_BYTES)
    rows: list[Row] = []
    for name in POLICIES:
        measure = partial(exploitabilities, game, name, budget=context.budget)
        totals = context.total(f"Endurance {name}", measure, seeds, chunk)
        defender, attacker = (with_interval(role, mean_of(totals[role])) for role in AGENTS)
        rows.append({"policy": name, **defender, **attacker})
    title = f"Endurance: exact exploitability of minimax without one ability, on {len(seeds):,} scenarios"
    return {"headroom_endurance": Table(title, rows)}


def exploitabilities(
    game: EnduranceGame, name: str, seeds: range, budget: int = stream.MEMORY_BUDGET
) -> dict[str, np.ndarray]:
    """Each scenario's, for one of POLICIES in both roles. NashConv is their sum, so one induction gives both."""
    players: dict[str, Player] = {role: _Lesser(POLICIES[name], role, game) for role in AGENTS}
    scorer = Scorer(game, budget)
    chunk = Scenarios(scorer, seeds, scorer.rows_at_once(list(players.values())))
    scores = scorer.worst_cases(Trial(players, "defender", seeds), chunk)
    defender, both = to_numpy(scores["exploitability"]), to_numpy(scores["nash_conv"])
    return {"defender": defender, "attacker": (both - defender).clip(0)}
