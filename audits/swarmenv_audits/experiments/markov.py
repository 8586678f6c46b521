"""The six fixed policies in the repeated game, from the table and conditioned on the localizer audit."""

import math
from functools import partial

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, namespace
from swarmenv.batch.stream import Totals
from swarmenv.games import markov
from swarmenv.scenarios import MarkovGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import markov_minimax
from swarmenv_audits.findings import (
    Check,
    Findings,
    Measure,
    Row,
    Table,
    check,
    mean_of,
    under,
    with_interval,
)
from swarmenv_audits.scales import DELTA, GAMES

NAMES = tuple(name.replace("-", " ") for name in markov.POLICY_NAMES)
FIXED_SCREEN = NAMES.index("fixed screen")
SERVER_ROUNDS = 32
SECURITY, INTENSITY, EXPOSURE, ERROR, ENTROPY, CAPTURE = range(6)
_OURS = "security and error conditioned (ours)"
_RULES = {"fixed screen": "asset only", "budget adaptive": "prior-centroid mixture"}
"""The other four policies have a localizer of their own name."""


def run(context: Context) -> Findings:
    game, scale = context.markov(), context.scale
    rounds = game.options.max_cycles
    table = conditioned(context.earlier["localizers"]["tables"]["localizers_rules"]["rows"])
    local = _total(context, "paper's size", markov.POLICIES, rounds, GAMES)
    server = _total(context, "conditioned", table, SERVER_ROUNDS, scale.trajectories)
    readings = {
        name: _total(context, name, one, SERVER_ROUNDS, scale.population // 4)
        for name, one in _readings(table).items()
    }
    chunk = context.chunk(game.row_bytes)
    control = context.total("random policies", partial(_random, game), range(scale.population // 4), chunk)
    parameters = [{"base_security": row[SECURITY], "target_error": row[ERROR]} for row in table]
    tables = {
        "markov_policies": Table(
            f"Each policy over {rounds} rounds and {GAMES} scenarios",
            _rows(local),
            "The attacker's mode is uniform in each round. The letters are the mean final state.",
        ),
        **markov_minimax.tables(context, NAMES),
        "markov_conditioned": Table(
            f"Each conditioned policy over {SERVER_ROUNDS} rounds and {scale.trajectories:,} trajectories",
            [row | extra for row, extra in zip(_rows(server), parameters, strict=True)],
            "A policy's base security is its localizer's payoff, and its target error is that localizer's error.",
        ),
        "markov_readings": Table(
            f"Sensitivity: other tables over {SERVER_ROUNDS} rounds",
            [{"reading": name, **_summary(totals)} for name, totals in readings.items()],
        ),
    }
    best = int(local["value"].mean.argmax())
    blind = _local_figures(control, 0)
    others = {name: _server_figures(totals) for name, totals in readings.items() if name != _OURS}
    measures = {
        "MarkovHorizon": Measure(rounds),
        "MarkovPolicyCount": Measure(len(NAMES)),
        "MarkovBestPolicy": Measure(NAMES[best]),
        **{
            macro: figure.against({"policies with random parameters": blind[macro]})
            for macro, figure in _local_figures(local, best).items()
        },
        "RemoteMarkovTrajectories": Measure(server["value"].count),
        "RemoteMarkovHorizon": Measure(SERVER_ROUNDS),
        **under(_server_figures(server), others),
    }
    return Findings(tables, measures, _estimator(context, game, control))


def hoeffding_radius(count: int) -> float:
    """The η at which the paper's bound 2 exp(-N η² / 2) on the estimator's error is δ."""
    return math.sqrt(2 * math.log(2 / DELTA) / count)


def _estimator(context: Context, game: MarkovGame, control: Totals) -> list[Check]:
    """The bounded-estimator proposition. V is the mean of many estimates, each from GAMES seeds of its own."""

    def estimates(repeats: range) -> dict[str, Array]:
        seeds = range(repeats.start * GAMES, repeats.stop * GAMES)
        value = _measure(game, table, game.options.max_cycles, seeds)["value"]
        return {"estimate": value.reshape(len(repeats), GAMES, -1).mean(1)}

    table, repeats = game.backend.floats(markov.POLICIES.copy()), range(context.scale.readout_repeats)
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
            found.count * len(NAMES),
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


def _server_figures(totals: Totals) -> dict[str, Measure]:
    best = int(totals["value"].mean.argmax())
    return {
        "RemoteMarkovBestPolicy": Measure(NAMES[best]),
        "RemoteMarkovBestValue": mean_of(totals["value"], best),
        "RemoteMarkovGain": mean_of(totals["gain"], best),
    }


def _random(game: MarkovGame, seeds: range) -> dict[str, Array]:
    """Each scenario under a policy of its own, whose six parameters are uniform."""
    state = game.scenarios(seeds)
    rollout = game.rollout(state, game.backend.uniform(state.key, hashing.USER, 6), game.options.max_cycles)
    return {name: x[:, None] for name, x in zip(("value", "survival", "final"), rollout, strict=True)}


def conditioned(localizers: list[Row]) -> np.ndarray:
    """The policy table, with base security and target error taken from the localizer audit's rows."""
    by_rule = {row["rule"]: row for row in localizers}
    table = markov.POLICIES.copy()
    for parameters, name in zip(table, NAMES, strict=True):
        rule = by_rule[_RULES.get(name, name)]
        parameters[[SECURITY, ERROR]] = rule["payoff"], rule["error"]
    return table


def _readings(table: np.ndarray) -> dict[str, np.ndarray]:
    def changed(columns: list[int], values: np.ndarray) -> np.ndarray:
        other = table.copy()
        other[:, columns] = values
        return other

    learning = [ENTROPY, CAPTURE]
    return {
        _OURS: table,
        "only the error conditioned": changed([SECURITY], markov.POLICIES[:, [SECURITY]]),
        "nothing conditioned": markov.POLICIES,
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
    return {
        "value": value,
        "gain": value - value[:, FIXED_SCREEN, None],
        "survival": survival,
        "final": final,
    }


def _rows(totals: Totals) -> list[Row]:
    return [
        {
            "policy": name,
            **with_interval("value", mean_of(totals["value"], p)),
            "gain": totals["gain"].mean[p],
            "survival": totals["survival"].mean[p],
            **dict(zip(markov.STATE_SYMBOLS, totals["final"].mean[p], strict=True)),
        }
        for p, name in enumerate(NAMES)
    ]


def _summary(totals: Totals) -> Row:
    best = totals["value"].mean.argmax()
    return {
        "best_policy": NAMES[best],
        "value": totals["value"].mean[best],
        "gain": totals["gain"].mean[best],
    }
