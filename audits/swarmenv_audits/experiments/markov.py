"""The six fixed policies in the repeated game, from the table and conditioned on the localizer audit."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, namespace
from swarmenv.batch.stream import Totals
from swarmenv.games import markov
from swarmenv.scenarios import MarkovGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import markov_minimax, moves
from swarmenv_audits.findings import (
    Check,
    Findings,
    Measure,
    Row,
    Table,
    check,
    mean_of,
    with_interval,
    with_readings,
)
from swarmenv_audits.scales import DELTA, GAMES, nearest

PARAMETERS = ("base_security", "intensity", "exposure", "target_error", "entropy_production", "data_capture")
SECURITY, INTENSITY, EXPOSURE, ERROR, ENTROPY, CAPTURE = range(6)
FIXED_SCREEN_LEARNING = 0.69
"""Fixed screen's entropy production and data capture in the server table. Calibrated: fitted to the paper's gain."""
_OURS = "security and error conditioned (ours)"
_RULES = {
    "fixed-screen": "asset only",
    "centroid-screen": "centroid screen",
    "dataset-prior": "dataset prior",
    "pattern-fusion": "pattern fusion",
    "posterior-field": "posterior field",
    "budget-adaptive": "prior-centroid mixture",
}
"""Each policy's localizer. A variant's policy of any other name has none, and keeps its row."""


def run(context: Context) -> Findings:
    game, scale = context.markov(), context.scale
    rounds, names = game.options.max_cycles, moves.policy_labels(game)
    server_rounds = nearest(context.study.rounds, 32)
    localizers = context.earlier["localizers"]["tables"]
    table = server_table(game, localizers["localizers_rules"]["rows"])
    local = _total(context, "paper's size", own_table(game), rounds, GAMES)
    server = _total(context, "conditioned", table, server_rounds, scale.trajectories)
    readings = {
        name: _total(context, name, one, server_rounds, scale.population // 4)
        for name, one in _readings(game, table, localizers).items()
    }
    chunk = context.chunk(game.row_bytes)
    control = context.total("random policies", partial(_random, game), range(scale.population // 4), chunk)
    parameters = [dict(zip(PARAMETERS, row, strict=True)) for row in table]
    tables = {
        "markov_policies": Table(
            f"Each policy over {rounds} rounds and {GAMES} scenarios",
            _rows(names, local),
            "The attacker's mode is uniform in each round. The letters are the mean final state.",
        ),
        "markov_one_decision": markov_minimax.one_decision(context),
        "markov_conditioned": Table(
            f"Each conditioned policy over {server_rounds} rounds and {scale.trajectories:,} trajectories",
            [row | extra for row, extra in zip(_rows(names, server), parameters, strict=True)],
            "A policy's base security is its localizer's payoff, and its target error is that localizer's error. "
            "Unless a variant gives the policies, fixed screen's last two parameters were fitted to the paper's gain.",
        ),
        "markov_readings": Table(
            f"Sensitivity: other tables over {server_rounds} rounds",
            [{"reading": name, **_summary(names, totals)} for name, totals in readings.items()],
        ),
    }
    best = int(local["value"].mean.argmax())
    blind = _local_figures(control, 0)
    others = {name: _server_figures(names, totals) for name, totals in readings.items() if name != _OURS}
    measures = {
        "MarkovBestPolicy": Measure(names[best], options=names),
        **{
            claim: figure.with_controls({"policies with random parameters": blind[claim]})
            for claim, figure in _local_figures(local, best).items()
        },
        **with_readings(_server_figures(names, server), others),
    }
    return Findings(
        tables, measures, _estimator(context, game, control), moves.lacking(game, moves.FIXED_SCREEN)
    )


def hoeffding_radius(count: int) -> float:
    """The η at which the paper's bound 2 exp(-N η² / 2) on the estimator's error is δ."""
    return math.sqrt(2 * math.log(2 / DELTA) / count)


def _estimator(context: Context, game: MarkovGame, control: Totals) -> list[Check]:
    """The bounded-estimator proposition. V is the mean of many estimates, each from GAMES seeds of its own."""

    def estimates(repeats: range) -> dict[str, Array]:
        seeds = range(repeats.start * GAMES, repeats.stop * GAMES)
        value = _measure(game, table, game.options.max_cycles, seeds)["value"]
        return {"estimate": value.reshape(len(repeats), GAMES, -1).mean(1)}

    table, repeats = game.backend.floats(own_table(game)), range(context.scale.readout_repeats)
    chunk = max(1, context.chunk(game.row_bytes) // GAMES)
    found = context.total("estimates", estimates, repeats, chunk)["estimate"]
    error = np.maximum(found.high - found.mean, found.mean - found.low).max()
    value, name = control["value"], "Bounded repeated-game estimator"
    return [
        check(
            name, "size of a return, random policies", value.count, np.abs([value.low, value.high]).max(), 1
        ),
        check(
            name,
            f"error of V from {GAMES} trajectories, δ = {DELTA}",
            found.count * len(table),
            error,
            hoeffding_radius(GAMES),
        ),
    ]


def _local_figures(totals: Totals, policy: int) -> dict[str, Measure]:
    final = {symbol: mean_of(totals["final"], (policy, i)) for i, symbol in enumerate(markov.STATE_SYMBOLS)}
    return {
        "MarkovBestValue": mean_of(totals["value"], policy),
        "MarkovBestSurvival": mean_of(totals["survival"], policy),
        "MarkovBestEntropy": final["E"],
        "MarkovBestData": final["G"],
        "MarkovBestModel": final["M"],
    }


def _server_figures(names: list[str], totals: Totals) -> dict[str, Measure]:
    best = int(totals["value"].mean.argmax())
    return {
        "RemoteMarkovBestPolicy": Measure(names[best], options=names),
        "RemoteMarkovBestValue": mean_of(totals["value"], best),
        **({"RemoteMarkovGain": mean_of(totals["gain"], best)} if "gain" in totals else {}),
    }


def _random(game: MarkovGame, seeds: range) -> dict[str, Array]:
    """Each scenario under a policy of its own, whose six parameters are uniform."""
    state = game.scenarios(seeds)
    rollout = game.rollout(state, game.backend.uniform(state.key, hashing.USER, 6), game.options.max_cycles)
    return {name: x[:, None] for name, x in zip(("value", "survival", "final"), rollout, strict=True)}


def own_table(game: MarkovGame) -> np.ndarray:
    """The table (P, 6) of the defender's policies, before a scenario modifies it."""
    return np.array(list(game.constants["policies"].values()))


def conditioned(game: MarkovGame, localizers: list[Row]) -> np.ndarray:
    """The game's policies, with base security and target error taken from the localizer audit's rows."""
    by_rule, table = {row["rule"]: row for row in localizers}, own_table(game)
    for parameters, name in zip(table, game.moves["defender"], strict=True):
        if name in _RULES:
            parameters[[SECURITY, ERROR]] = by_rule[_RULES[name]]["payoff"], by_rule[_RULES[name]]["error"]
    return table


def server_table(game: MarkovGame, localizers: list[Row]) -> np.ndarray:
    """The policies of the 32-round run. For the built-in game, they are those of the bundled variant `server`."""
    table = conditioned(game, localizers)
    if game.options.variant is None or game.options.variant.policies is None:
        table[moves.find(game, moves.FIXED_SCREEN), [ENTROPY, CAPTURE]] = FIXED_SCREEN_LEARNING
    return table


def _readings(game: MarkovGame, table: np.ndarray, localizers: Mapping[str, Any]) -> dict[str, np.ndarray]:
    def changed(columns: list[int], values: np.ndarray) -> np.ndarray:
        other = table.copy()
        other[:, columns] = values
        return other

    own, learning = own_table(game), [ENTROPY, CAPTURE]
    return {
        _OURS: table,
        "fixed screen's row not fitted": changed(learning, own[:, learning]),
        "6v6 screens that stand halfway, and nothing fitted": conditioned(
            game, localizers["localizers_halfway"]["rows"]
        ),
        "only the error conditioned": changed([SECURITY], own[:, [SECURITY]]),
        "nothing conditioned or fitted": own,
        "the last policy's entropy production and data capture for all": changed(
            learning, table[-1, learning]
        ),
    }


def _total(context: Context, stage: str, table: np.ndarray, rounds: int, count: int) -> Totals:
    game = context.markov()
    measure = partial(_measure, game, game.backend.floats(table.copy()), rounds)
    return context.total(stage, measure, range(count), context.chunk(game.row_bytes))


def _measure(game: MarkovGame, table: Array, rounds: int, seeds: range) -> dict[str, Array]:
    """Every policy meets the same scenarios and modes, so that their differences are paired."""
    state = game.scenarios(seeds)
    rollouts = [game.rollout(state, policy, rounds) for policy in table]
    value, survival, final = (namespace(table).stack(part, 1) for part in zip(*rollouts, strict=True))
    found = {"value": value, "survival": survival, "final": final}
    fixed = moves.find(game, moves.FIXED_SCREEN)
    return found if fixed is None else found | {"gain": value - value[:, fixed, None]}


def _gain(totals: Totals, policy: int) -> Row:
    return {"gain": totals["gain"].mean[policy]} if "gain" in totals else {}


def _rows(names: list[str], totals: Totals) -> list[Row]:
    return [
        {
            "policy": name,
            **with_interval("value", mean_of(totals["value"], p)),
            **_gain(totals, p),
            "survival": totals["survival"].mean[p],
            **dict(zip(markov.STATE_SYMBOLS, totals["final"].mean[p], strict=True)),
            **with_interval("E", mean_of(totals["final"], (p, markov.STATE_SYMBOLS.index("E")))),
        }
        for p, name in enumerate(names)
    ]


def _summary(names: list[str], totals: Totals) -> Row:
    best = int(totals["value"].mean.argmax())
    return {"best_policy": names[best], "value": totals["value"].mean[best], **_gain(totals, best)}
