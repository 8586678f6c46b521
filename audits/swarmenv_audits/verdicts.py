"""The tests that a figure of ours is put to, and the verdict that follows from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

MATCH, INCONCLUSIVE, DIFFERS, NOT_COMPARABLE = "match", "inconclusive", "differs", "not comparable"
VERDICTS = (MATCH, INCONCLUSIVE, DIFFERS, NOT_COMPARABLE)
UNSTATED, STANDS, UNTRIED = "unstated", "stands", "untried"
TOLERANCES = {"value": 0.01, "gap": 0.003}
RULES = (
    f"Values, leakages and other means pass within {TOLERANCES['value']}, and MW gaps within "
    f"{TOLERANCES['gap']}. A mean that the paper calls lower must be lower by more than {TOLERANCES['value']}.",
    "Accuracies and other means over held-out states pass if the paper's lies in our 95% sampling interval for "
    "a sample of the paper's size.",
    "The paper's hash is unknown, so its seeds are not ours. A figure of one seed passes if it lies in the "
    "central 95% of our seeds, and ours is their median.",
    "A choice passes if ours is the same. Over repeats, ours is the commonest, and passing needs more than half "
    "of them.",
    "Each test is also put to controls, which lack what the paper reports: a figure of zero, the other side of "
    "the paper's own comparison, or random inputs. A result differs if it fails. It is inconclusive if it "
    "passes and so does a control. Otherwise it is a match.",
    "A difference is put down to something unstated if another reading of the paper passes, or if the readings "
    "fall on both sides of the paper's figure. Otherwise it stands under every reading tried.",
)

Measured = Mapping[str, Any]
"""A `findings.Measure` in the types of JSON."""


def passes(kind: str, paper: Any, measure: Measured) -> bool:
    """Whether a measure agrees with the paper's figure, by the test for its kind."""
    ours = measure["value"]
    if kind in TOLERANCES:
        return abs(ours - paper) <= TOLERANCES[kind]
    if kind == "drop":
        return ours > TOLERANCES["value"]
    if kind == "choice":
        return dict(measure["shares"])[paper] > 0.5 if "shares" in measure else ours == paper
    low, high = measure["interval"]
    return low <= paper <= high


def decide(kind: str, paper: Any, measure: Measured, cause: str) -> dict[str, Any]:
    """A result's `verdict` and `reason`, with its `share`, `percentile` or `difference` if it has one.

    `cause` names what the paper leaves unstated, and after a semicolon the table in which that is varied.
    """
    finding, placed = _finding(kind, paper, measure)
    if not passes(kind, paper, measure):
        difference, account = _account(kind, paper, measure)
        cause = cause.rpartition("; ")[2] if difference == STANDS else cause
        reason = "; ".join(filter(None, (finding, account, cause)))
        return {"verdict": DIFFERS, "reason": reason, "difference": difference, **placed}
    for name, control in _controls(kind, measure).items():
        if passes(kind, paper, control):
            return {
                "verdict": INCONCLUSIVE,
                "reason": f"a control passes too: {_named(name, control)}",
                **placed,
            }
    return {"verdict": MATCH, "reason": finding if placed else "", **placed}


def _controls(kind: str, measure: Measured) -> dict[str, Measured]:
    """The experiment's own controls, and for a number, zero with the same margins."""
    given = measure.get("controls", {})
    if kind == "choice":
        return given
    return {
        **given,
        "zero": {"value": 0, "interval": [x - measure["value"] for x in measure.get("interval", ())]},
    }


def _finding(kind: str, paper: Any, measure: Measured) -> tuple[str, dict[str, float]]:
    """How ours stands to the paper's, in words, and the paper's place among our repeats or seeds."""
    if kind in TOLERANCES:
        return f"off by {measure['value'] - paper:+.3f}", {}
    if kind == "drop":
        return f"lower by no more than {TOLERANCES['value']}", {}
    if kind == "seed":
        quantiles = np.array(measure["quantiles"])
        percentile = round(50 * float(np.mean(quantiles < paper) + np.mean(quantiles <= paper)), 1)
        return f"the paper's is at percentile {percentile:.0f} of our seeds", {"percentile": percentile}
    if "shares" in measure:
        share = dict(measure["shares"])[paper]
        return f"{share:.0%} of our repeats make the paper's choice", {"share": share}
    return "another choice" if kind == "choice" else "outside our sampling interval", {}


def _account(kind: str, paper: Any, measure: Measured) -> tuple[str, str]:
    """Whether another reading of the paper removes a difference."""
    readings = measure.get("readings", {})
    if not readings:
        return UNTRIED, "no other reading was tried"
    passing = [name for name, reading in readings.items() if passes(kind, paper, reading)]
    numeric = kind not in ("choice", "drop")
    if passing:
        best = min(passing, key=lambda name: abs(readings[name]["value"] - paper) if numeric else 0)
        tally = f"other readings that pass: {len(passing)} of {len(readings)}"
        return UNSTATED, f"{tally}, such as {_named(best, readings[best])}"
    stands = f"it stands under every other reading, of {len(readings)} tried"
    if not numeric:
        return STANDS, stands
    values = [measure["value"], *(reading["value"] for reading in readings.values())]
    span = f"{min(values):.3f} to {max(values):.3f}"
    if min(values) <= paper <= max(values):
        return UNSTATED, f"the readings fall on both sides of it, from {span}"
    return STANDS, f"{stands} ({span})"


def _named(name: str, measure: Measured) -> str:
    value = measure["value"]
    return f"{name} ({value:.4g})" if isinstance(value, float) else name
