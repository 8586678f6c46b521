"""What an audit hands back: tables for the reader, and measures for the comparison with the paper."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swarmenv.batch.stream import Moments

Row = dict[str, Any]
Check = Row


@dataclass(frozen=True)
class Table:
    """Rows that all have the same columns."""

    title: str
    rows: list[Row]
    note: str = ""


@dataclass(frozen=True)
class Measure:
    """What we measured for one of the paper's claims."""

    value: Any
    interval: Any = None
    quantiles: Any = None
    """For a figure of one seed: evenly spaced quantiles over our seeds, from the least to the greatest."""
    shares: Any = None
    """For a choice: pairs of an option and how often it was chosen."""
    controls: Mapping[str, "Measure"] | None = None
    """The same figure, by name, where what the paper reports is absent."""
    readings: Mapping[str, "Measure"] | None = None
    """The same figure, by name, under other readings of what the paper leaves unstated."""
    options: Any = None
    """For a choice among a game's moves: all that could have been chosen."""

    def with_controls(self, controls: Mapping[str, "Measure"]) -> "Measure":
        """Return this measure with further controls to compare it with."""
        return replace(self, controls={**(self.controls or {}), **_bare(controls)} or None)

    def with_readings(self, readings: Mapping[str, "Measure"]) -> "Measure":
        """Return this measure with its values under other readings of the paper."""
        return replace(self, readings=_bare(readings) or None)


def _bare(measures: Mapping[str, Measure]) -> dict[str, Measure]:
    return {name: Measure(one.value, one.interval, shares=one.shares) for name, one in measures.items()}


@dataclass(frozen=True)
class Findings:
    """Tables by file name, measures by the name of the paper's figure, and checks of its theorems."""

    tables: dict[str, Table]
    measures: dict[str, Measure] = field(default_factory=dict)
    checks: list[Check] | None = None
    unposed: str | None = None
    """Why the audit's other claims have no measure: what the variant lacks."""


def check(statement: str, quantity: str, cases: int, worst: float | np.ndarray, bound: float) -> Check:
    """One of the paper's bounds against the worst of our cases. With no case, nothing is shown to hold."""
    shown = {"statement": statement, "quantity": quantity, "cases": cases}
    return {**shown, "worst": float(worst), "bound": float(bound), "holds": bool(cases and worst <= bound)}


def with_readings(
    own: Mapping[str, Measure], readings: Mapping[str, Mapping[str, Measure]]
) -> dict[str, Measure]:
    """Add to each measure in `own` its values under the other readings of the paper."""
    return {
        claim: measure.with_readings(
            {name: found[claim] for name, found in readings.items() if claim in found}
        )
        for claim, measure in own.items()
    }


def reading_name(reading: Any) -> str:
    """A name for a reading, which is a named tuple: the fields that are not at their defaults."""
    fields = reading._asdict().items()
    return ", ".join(f"{name} = {x}" for name, x in fields if x != reading._field_defaults[name])


def mean_of(moments: Moments, index: Any = ()) -> Measure:
    """A mean and its 95% interval."""
    return Measure(moments.mean[index], [bound[index] for bound in moments.interval])


def sampled(moments: Moments, index: Any, size: int) -> Measure:
    """A mean, and the interval that holds 95% of the means of samples of `size`."""
    mean, half = moments.mean[index], 1.96 * moments.deviation[index] / math.sqrt(size)
    return Measure(mean, [mean - half, mean + half])


def most_chosen(options: Iterable[Any], shares: np.ndarray) -> Measure:
    """The option with the largest share."""
    pairs = list(zip(options, shares, strict=True))
    return Measure(pairs[int(shares.argmax())][0], shares=pairs)


def with_interval(name: str, measure: Measure) -> Row:
    """Three columns: a measure and the ends of its interval."""
    return {name: measure.value, f"{name}_low": measure.interval[0], f"{name}_high": measure.interval[1]}


def mean_columns(moments: Moments, names: Iterable[str], *index: int) -> Row:
    """The means along the last axis, with their intervals, under these names."""
    means = {name: mean_of(moments, (*index, k)) for k, name in enumerate(names)}
    return {column: x for name, mean in means.items() for column, x in with_interval(name, mean).items()}


def plain(x: Any) -> Any:
    """`x` in the types of JSON, with numbers rounded to eight decimals."""
    if isinstance(x, Table | Measure | Findings):
        return plain({name: value for name, value in vars(x).items() if value is not None})
    if isinstance(x, Mapping):
        return {name: plain(value) for name, value in x.items()}
    if isinstance(x, np.ndarray | np.generic):
        return plain(x.tolist())
    if isinstance(x, list | tuple):
        return [plain(value) for value in x]
    return round(x, 8) + 0.0 if isinstance(x, float) else x
