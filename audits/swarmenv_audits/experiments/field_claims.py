"""The paper's figures from its 384-state field experiment, under any one reading."""

import numpy as np

from swarmenv.batch.stream import Totals
from swarmenv_audits.experiments.encoders import ACCURACY, BANDWIDTHS, ENTROPY, ERROR, LOSS, Candidates
from swarmenv_audits.findings import Measure, most_chosen, sampled, with_readings

FIXED_HIGH, WIDE_HIGH = -len(BANDWIDTHS), -1
"""The places in `Candidates.claimed` of the high side's fixed-pixel encoder and of its widest."""
_FIXED, _SELECTED = "FieldResolution", "FieldOptimizedOneTwentyEight"
_GAIN_SIGN = np.array([1, -1, -1])
"""A gain is more accuracy, less error and less loss."""
_CONTRASTS = {
    f"{_FIXED}BestAccuracy": ("side 128", f"{_FIXED}OneTwentyEightAccuracy"),
    f"{_FIXED}ThirtyTwoError": ("side 128", f"{_FIXED}OneTwentyEightError"),
    f"{_FIXED}OneTwentyEightError": ("side 32", f"{_FIXED}ThirtyTwoError"),
    f"{_FIXED}OneTwentyEightAccuracy": ("the selected encoder", f"{_SELECTED}Accuracy"),
    f"{_SELECTED}Accuracy": ("the fixed-pixel encoder", f"{_FIXED}OneTwentyEightAccuracy"),
    f"{_SELECTED}Error": ("the fixed-pixel encoder", f"{_FIXED}OneTwentyEightError"),
}
"""For a figure, what the paper compares it with."""


def summarise(held: np.ndarray) -> dict[str, np.ndarray]:
    """What one repeat adds to the totals, from its held-out SCORES (states, `Candidates.claimed`, 5)."""
    means = held.mean(0)
    side, pick = means[:FIXED_HIGH, ACCURACY].argmax(), means[FIXED_HIGH:, LOSS].argmin()
    optimized = held[:, [FIXED_HIGH + pick, WIDE_HIGH], :3]
    return {
        "claimed": held,
        "optimized": optimized,
        "optimized_gain": _GAIN_SIGN * (optimized - held[:, [FIXED_HIGH], :3]),
        "bandwidth": np.eye(len(BANDWIDTHS))[None, pick],
        "best_side": np.eye(len(means) - len(BANDWIDTHS))[None, side],
        "best_accuracy": held[:, side, ACCURACY],
    }


def family(shares: np.ndarray) -> Measure:
    """The family that is selected, given how often each of BANDWIDTHS is. The control picks λ blindly."""

    def of(fixed: float) -> Measure:
        return most_chosen(("fixed-pixel", "scale-normalized"), np.array([fixed, 1 - fixed]))

    return of(shares[0]).with_controls({"a blind pick of λ": of(1 / len(BANDWIDTHS))})


def measures(
    candidates: Candidates, ours: Totals, others: dict[str, Totals], held_out: int
) -> dict[str, Measure]:
    """Our figures, with their controls and their values under the `others` readings."""
    own = _figures(candidates, ours, held_out)
    readings = {name: _figures(candidates, totals, held_out) for name, totals in others.items()}
    for name, totals in {"our reading": ours, **others}.items():
        readings[f"{name} and λ held at {BANDWIDTHS[-1]}"] = _optimized(totals, 1, held_out)
    controls = {claim: {name: own[other]} for claim, (name, other) in _CONTRASTS.items()}
    controls[f"{_SELECTED}JointLoss"] = {
        "the fixed-pixel encoder": sampled(ours["claimed"], (FIXED_HIGH, LOSS), held_out)
    }
    return {
        claim: one.with_controls(controls.get(claim, {}))
        for claim, one in with_readings(own, readings).items()
    }


def _figures(candidates: Candidates, totals: Totals, held_out: int) -> dict[str, Measure]:
    def fixed(encoder: int, score: int) -> Measure:
        return sampled(totals["claimed"], (encoder, score), held_out)

    return {
        f"{_FIXED}BestSide": most_chosen(candidates.sides, totals["best_side"].mean),
        f"{_FIXED}BestAccuracy": sampled(totals["best_accuracy"], (), held_out),
        f"{_FIXED}ThirtyTwoError": fixed(candidates.sides.index(candidates.low), ERROR),
        f"{_FIXED}OneTwentyEightAccuracy": fixed(FIXED_HIGH, ACCURACY),
        f"{_FIXED}OneTwentyEightError": fixed(FIXED_HIGH, ERROR),
        f"{_FIXED}OneTwentyEightEntropy": fixed(FIXED_HIGH, ENTROPY),
        f"{_SELECTED}Encoder": family(totals["bandwidth"].mean),
        f"{_SELECTED}Lambda": most_chosen(BANDWIDTHS, totals["bandwidth"].mean),
        **_optimized(totals, 0, held_out),
    }


def _optimized(totals: Totals, which: int, held_out: int) -> dict[str, Measure]:
    """The figures of the selected encoder (0), or of the widest (1), which is the paper's selection."""
    names = {
        "optimized": ("Accuracy", "Error", "JointLoss"),
        "optimized_gain": ("LossGain", "HotspotGain", "JointGain"),
    }
    return {
        _SELECTED + name: sampled(totals[quantity], (which, score), held_out)
        for quantity, row in names.items()
        for score, name in enumerate(row)
    }
