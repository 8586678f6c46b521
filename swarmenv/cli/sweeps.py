"""Sweeps of `swarmenv evaluate` over repeated options, and the plot of its results."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swarmenv import plots
from swarmenv.evaluation import Evaluation
from swarmenv.names import printable

_PLOTTED = ("value", "exploitability")


class Row(NamedTuple):
    """A result, with the values that the swept options had for it."""

    swept: dict[str, Any]
    result: Evaluation


def settings(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every combination of the options' values."""
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def tables(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows of each ID and role, with those of one policy together."""
    found: dict[tuple[str, str], dict[str, list[Row]]] = {}
    for row in rows:
        found.setdefault((row.result.env_id, row.result.role), {}).setdefault(row.result.policy, []).append(
            row
        )
    return [[row for own in table.values() for row in own] for table in found.values()]


def plot(rows: Sequence[Row], path: Path) -> None:
    """Draw the values and exploitabilities, with their 95% intervals: along the first swept option, or as bars."""
    panels = [
        (score, scored)
        for table in tables(rows)
        for score in _PLOTTED
        if (scored := [row for row in table if getattr(row.result, score) is not None])
    ]
    with plots.drawing(path, panels=len(panels)) as figure:
        for axes, (score, scored) in zip(figure.axes, panels, strict=False):
            first = scored[0].result
            axes.set_title(plots.wrapped(printable(f"{first.env_id}, {first.role} against {first.opponent}")))
            label = score + max(row.result.qualifier(score) for row in scored)
            if scored[0].swept:
                _lines(axes, scored, score)
                axes.set_ylabel(label)
            else:
                mean, *ends = _estimates(scored, score)
                plots.bars(axes, [printable(row.result.policy) for row in scored], mean, ends)
                axes.set_xlabel(label)


def _lines(axes: Any, rows: Sequence[Row], score: str) -> None:
    """A line for each policy and each setting of the other swept options."""
    along, *others = rows[0].swept
    values = list(dict.fromkeys(row.swept[along] for row in rows))
    places = {x: place if isinstance(x, str) else x for place, x in enumerate(values)}
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: places[row.swept[along]]):
        label = ", ".join([row.result.policy, *(f"{name} {row.swept[name]}" for name in others)])
        lines.setdefault(printable(label), []).append(row)
    for label, own in lines.items():
        mean, *ends = _estimates(own, score)
        plots.line(axes, [places[row.swept[along]] for row in own], mean, ends, label)
    axes.set_xticks(list(places.values()), [printable(Path(str(x)).name) for x in values])
    axes.set_xlabel(along)


def _estimates(rows: Sequence[Row], score: str) -> np.ndarray:
    """The means, the lower ends and the upper ends (3, rows)."""
    return np.array([getattr(row.result, score) for row in rows]).T
