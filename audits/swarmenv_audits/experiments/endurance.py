"""Endurance's part of the `headroom` audit: what looking, planning and mixing are each worth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import Array, one_hot, to_numpy
from swarmenv.batch import stream
from swarmenv.core.options import AGENTS
from swarmenv.endurance import solving as stocks
from swarmenv.endurance.game import EnduranceGame
from swarmenv.endurance.scores import induct
from swarmenv.evaluation.trial import Trial
from swarmenv.policies import Player, Turn
from swarmenv.policies.baseline import minimax, side
from swarmenv_audits.context import Context
from swarmenv_audits.experiments.formation import has_saddle
from swarmenv_audits.findings import Row, Table, mean_of, with_interval

_SCENARIO_BYTES = 2**21


def held(turn: Any, role: str) -> Array:
    """The first round's equilibrium, in every round."""
    if not hasattr(turn, "start"):  # A game of one round is asked only at its start.
        return minimax(turn, role)
    return side(turn.start.solution, role)[turn.rows]


def random_formations(turn: Turn, role: str) -> Array:
    """The equilibrium's efforts, with formations at random."""
    mix = minimax(turn, role)
    efforts = mix.reshape(len(mix), 2, -1)
    return (0.0 * efforts + efforts.mean(-1)[..., None]).reshape(mix.shape)


def unmixed(turn: Turn, role: str) -> Array:
    """The equilibrium's likeliest move."""
    mix = minimax(turn, role)
    return one_hot(mix.argmax(-1), mix.shape[-1], mix)


POLICIES: dict[str, Callable[[Turn, str], Array] | None] = {
    "uniform": None,
    "first equilibrium, held": held,
    "myopic": None,
    "paced": None,
    "right efforts, random formations": random_formations,
    "likeliest move, never mixed": unmixed,
    "ranked": None,
    "minimax": None,
}
"""The baselines, by name alone, and `minimax` with one ability taken away."""


class _Lesser(Player):
    def __init__(self, rule: Callable[[Turn, str], Array], role: str, game: EnduranceGame) -> None:
        super().__init__("minimax", role, game)
        self._rule = rule

    def strategy(self, turn: Turn, other: Array | None = None) -> Array:
        return self._rule(turn, self.role)


def tables(context: Context, seeds: range) -> dict[str, Table]:
    """The exploitability of each of POLICIES, and the share of states that need mixing."""
    game, chunk = context.endurance(), context.chunk(_SCENARIO_BYTES)
    rows: list[Row] = []
    for name in POLICIES:
        measure = partial(exploitabilities, game, name, budget=context.budget)
        totals = context.total(f"Endurance {name}", measure, seeds, chunk)
        defender, attacker = (with_interval(role, mean_of(totals[role])) for role in AGENTS)
        rows.append({"policy": name, **defender, **attacker})
    mixed = context.total("Endurance mixing", partial(mixing, game), seeds, chunk)
    shares = {
        "scenarios": len(seeds),
        "states": mixed["states"].mean,
        **with_interval("mixed", mean_of(mixed["mixed"])),
    }
    return {
        "headroom_endurance": Table(
            f"Endurance: exact exploitability in each role, on {len(seeds):,} scenarios",
            rows,
            "Single words are the scripted baselines. Each of the others is minimax without one ability.",
        ),
        "headroom_endurance_mixing": Table(
            "Endurance: states whose equilibrium is mixed",
            [shares],
            "states is the mean number of a scenario's reachable states in which both sides have stock, and mixed "
            "is the mean share of those whose stage game has no saddle point.",
        ),
    }


def exploitabilities(
    game: EnduranceGame, name: str, seeds: range, budget: int = stream.MEMORY_BUDGET
) -> dict[str, np.ndarray]:
    """Each scenario's, for one of POLICIES in both roles. NashConv is their sum, so one induction gives both."""
    rule = POLICIES[name]
    players = {role: _Lesser(rule, role, game) if rule else Player(name, role, game) for role in AGENTS}
    scores = induct(Trial(game, players, "defender", seeds, None, False, None, None, budget), seeds)
    defender = scores["exploitability"]
    return {"defender": defender, "attacker": (scores["nash_conv"] - defender).clip(0)}


def mixing(game: EnduranceGame, seeds: range) -> dict[str, np.ndarray]:
    """Each scenario's reachable states with stock on both sides, and the share of them with no saddle point."""
    state, rounds = game.scenarios(seeds), game.options.max_cycles
    values, reward, first = game.values(state), game.rewards(state), to_numpy(state.stocks)
    stock = np.arange(1, max(first.max(), 1) + 1)
    used, each = first[..., None] - stock, game.backend.integers(stock[None])
    states, mixed = np.zeros((2, len(seeds)))
    for t in range(rounds):
        games = stocks.stage(state.schedule[:, t, None, None] * reward, values[rounds - 1 - t], each, each)
        possible = (used >= 0) & (used <= t)
        reached = possible[:, 0, :, None] & possible[:, 1, None, :]
        states += reached.sum((1, 2))
        mixed += (reached & ~to_numpy(has_saddle(games))).sum((1, 2))
    return {"states": states, "mixed": mixed / states.clip(1)}
