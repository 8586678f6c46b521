"""Paired differences between results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from swarmenv.batch.stream import students_t
from swarmenv.evaluation.display import Grid, Shown
from swarmenv.evaluation.result import SCORES, Estimate, Evaluation, estimates_grid, plain
from swarmenv.policies.protocol import VIEW_OPTIONS


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    """What `compare` found: the first side less the second. A score that any result lacks is None."""

    first: str
    second: str
    pairs: dict[str, int]
    """For each score, the number of scenarios in which all results have it."""
    value: Estimate
    security: Estimate | None = None
    exploitability: Estimate | None = None
    exploitability_bound: Estimate | None = None
    nash_conv: Estimate | None = None
    survival: Estimate | None = None
    note: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values."""
        return {name: plain(value) for name, value in vars(self).items()}

    def grid(self) -> Grid:
        found = {name: (getattr(self, name), count) for name, count in self.pairs.items()}
        if self.exploitability_bound == self.exploitability:
            found.pop("exploitability_bound", None)
        title = f"{self.first} less {self.second}, scenario by scenario"
        return estimates_grid(title, "difference", found, self.note or "")


def compare(
    result: Evaluation | Sequence[Evaluation], other: Evaluation | Sequence[Evaluation]
) -> Comparison:
    """The mean differences `result - other` over the scenarios that all were scored on, with 95% intervals.

    Scenarios differ far more than good policies do, so these intervals are much narrower than those of either result.

    Args:
        result: from `evaluate(..., per_scenario=True)`. A list holds one learner's runs from several training seeds,
            and the intervals then also cover the luck of training.
        other: the same, for the same game and role. The views may differ.

    Example:
        >>> import swarmenv
        >>> run = {"episodes": 64, "per_scenario": True}
        >>> nash, uniform = (swarmenv.evaluate("FormationVaried-v0", x, **run) for x in ("nash", "uniform"))
        >>> compare(nash, uniform).exploitability.high < 0
        True
    """
    sides = [list(x) if isinstance(x, Sequence) else [x] for x in (result, other)]
    every = [*sides[0], *sides[1]]
    if not all(sides) or not all(isinstance(one, Evaluation) for one in every):
        raise ValueError("compare takes two results of evaluate, or two lists of them")
    rows = [one.scenarios for one in every if one.scenarios is not None]
    if len(rows) < len(every):
        raise ValueError("compare needs each scenario's scores: call evaluate with per_scenario=True")
    ours, *others = ({"role": x.role, "game": x.game, **x.options} for x in every)
    for theirs in others:
        for name in (name for name in ours if name not in VIEW_OPTIONS and ours[name] != theirs.get(name)):
            raise ValueError(
                f"results of different games cannot be paired: {name} is {ours[name]!r} and {theirs.get(name)!r}"
            )
    if not len(seeds := reduce(np.intersect1d, (x["seed"] for x in rows))):
        raise ValueError(f"the results share no scenario: their first seeds are {[x.seed for x in every]}")
    pairs, found = {}, {}
    for name in (name for name in SCORES if all(name in x for x in rows)):
        scores = np.array([x[name][seeds - x["seed"][0]] for x in rows], np.float64)
        if (scores := scores[:, ~np.isnan(scores).any(0)]).size:
            pairs[name], found[name] = scores.shape[1], _difference(*np.split(scores, [len(sides[0])]))
    methods = list(dict.fromkeys(one.method for one in every if one.method))
    notes = [
        f"The worst cases were found in different ways: {', and '.join(methods)}." * (len(methods) > 1),
        "The intervals cover the runs as well as the scenarios." * (len(every) > 2),
    ]
    names = [
        side[0].policy
        + f" (mean of {len(side)})" * (len(side) > 1)
        + f" against {side[0].opponent}" * (len({one.opponent for one in every}) > 1)
        for side in sides
    ]
    return Comparison(names[0], names[1], pairs, note=" ".join(filter(None, notes)) or None, **found)


def _difference(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The difference of two means over (runs, scenarios).

    The variances of the scenarios and of each side's runs add up, with Welch and Satterthwaite's degrees of freedom.
    """
    paired = ours.mean(0) - theirs.mean(0)
    mean, samples = float(paired.mean()), [x for x in (paired, ours.mean(1), theirs.mean(1)) if len(x) > 1]
    variances, freedoms = np.reshape([(x.var(ddof=1) / len(x), len(x) - 1) for x in samples], (-1, 2)).T
    half = 0.0 if len(paired) > 1 else math.nan
    if total := variances.sum():
        half += students_t(float(1 / ((variances / total) ** 2 / freedoms).sum())) * math.sqrt(total)
    return Estimate(mean, mean - half, mean + half)
