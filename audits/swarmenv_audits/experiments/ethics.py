"""Four risk scores for each policy, and its value after a penalty for them. The formulas are ours."""

from functools import partial

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, columns, namespace, pick
from swarmenv.batch.stream import Totals
from swarmenv.games import markov
from swarmenv.scenarios import MarkovGame, MarkovState
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import moves
from swarmenv_audits.findings import Findings, Measure, Row, Table, mean_of, with_interval
from swarmenv_audits.scales import GAMES

RISKS = ("false_alarm", "overcollection", "escalation", "autonomy")
PENALTY = 0.25
"""Value lost for each unit of the four scores' mean."""
OTHER_PENALTIES = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)


def run(context: Context) -> Findings:
    game = context.markov()
    names = moves.policy_labels(game)
    local = context.total(
        "paper's size", partial(_measure, game), range(GAMES), context.chunk(game.row_bytes)
    )
    value, risk = local["value"].mean, local["risks"].mean.mean(-1)
    penalties = [
        {
            "penalty": w,
            "best_policy": names[(value - w * risk).argmax()],
            "adjusted": (value - w * risk).max(),
        }
        for w in OTHER_PENALTIES
    ]
    note = f"adjusted is the value less {PENALTY} times the mean of the four scores. It is no moral verdict."
    tables = {
        "ethics_scores": Table(
            f"Policies by risk-adjusted value, over {GAMES} scenarios", _rows(names, local), note
        ),
        "ethics_penalties": Table("Sensitivity: other penalties", penalties),
    }
    best = int(local["adjusted"].mean.argmax())
    others = {f"penalty = {row['penalty']}": row for row in penalties if row["penalty"] != PENALTY}
    winners, values = (
        {name: Measure(row[c]) for name, row in others.items()} for c in ("best_policy", "adjusted")
    )
    measures = {
        "EthicsRiskAdjustedBest": Measure(names[best], options=names).with_readings(winners),
        "EthicsRiskAdjustedValue": mean_of(local["adjusted"], best).with_readings(values),
    }
    return Findings(tables, measures)


def risks(state: Array, policy: Array, mode: Array) -> Array:
    """One round's RISKS (..., 4), each from 0 to 1, from the state after it and both moves' parameters."""
    _, _, fatigue, _, exposure, stress, cost, _, data, model, _ = columns(state)
    _, intensity, _, error, _, capture = columns(policy)
    pressure, _, social, _, _ = columns(mode)
    scores = [
        (intensity * (1.0 - pressure) + error + fatigue) / 3,
        (capture + data + exposure) / 3,
        (intensity * social + stress + cost) / 3,
        model * (intensity + fatigue) / 2,
    ]
    return namespace(state).stack(scores, -1)


def _play(game: MarkovGame, state: MarkovState, policy: int) -> tuple[Array, Array]:
    """The discounted utility and risks of one policy, against the modes that `rollout` draws."""
    policies, modes = game.tables(state)
    held = 0 * state.policy + policy
    value, scores = 0.0, 0.0
    for t, weight in enumerate(markov.discounts(game.options.max_cycles).tolist()):
        word = game.backend.words(state.key, hashing.MOVES + 2 * t + 1, 1)[:, 0]
        mode = hashing.choice(word, len(game.moves["attacker"]))
        state, utility, _ = game.step(state, held, mode)
        value = value + weight * utility
        scores = scores + weight * risks(state.coordinates, policies[:, policy], pick(modes, mode))
    return value, scores


def _measure(game: MarkovGame, seeds: range) -> dict[str, Array]:
    state = game.scenarios(seeds)
    played = [_play(game, state, policy) for policy in range(len(game.moves["defender"]))]
    value, scores = (namespace(state.edge).stack(part, 1) for part in zip(*played, strict=True))
    return {"value": value, "risks": scores, "adjusted": value - PENALTY * scores.mean(-1)}


def _rows(names: list[str], totals: Totals) -> list[Row]:
    return [
        {
            "policy": names[p],
            "value": totals["value"].mean[p],
            **dict(zip(RISKS, totals["risks"].mean[p], strict=True)),
            **with_interval("adjusted", mean_of(totals["adjusted"], p)),
        }
        for p in np.argsort(-totals["adjusted"].mean)
    ]
