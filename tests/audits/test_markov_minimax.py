"""The audit's worst cases come from smaller games, and `evaluate`'s from played responses."""

import pytest

from swarmenv import evaluate
from swarmenv_audits.experiments import markov_minimax


def test_the_audit_agrees_with_evaluate(context):
    row = markov_minimax.one_decision(context).rows[0]
    held, best = (evaluate("Markov-v0", name, episodes=2) for name in ("budget-adaptive", "minimax"))
    expected = held.exploitability.mean, best.security.mean
    assert (row["defender_loss"], row["minimax_value"]) == pytest.approx(expected, abs=5e-5)
