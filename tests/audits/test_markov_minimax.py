"""The audit's worst cases come from smaller games, and `evaluate`'s from played responses."""

import pytest

from swarmenv import evaluate
from swarmenv.games.markov import POLICY_NAMES
from swarmenv_audits.experiments import markov_minimax


def test_the_audit_agrees_with_evaluate(context):
    tables = markov_minimax.tables(context, POLICY_NAMES)
    rows = {row["policy"]: row for row in tables["markov_minimax"].rows}
    for name in ("dataset-prior", "minimax"):
        found, row = evaluate("Markov-v0", name, episodes=2), rows[name]
        expected = found.value.mean, found.security.mean, found.exploitability.mean
        assert (row["value"], row["worst_case"], row["exploitability"]) == pytest.approx(expected, abs=5e-5)
    decision = tables["markov_one_decision"].rows[0]
    assert decision["defender_loss"] == pytest.approx(rows["budget-adaptive"]["exploitability"], abs=1e-6)
