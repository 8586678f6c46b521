"""A payoff matrix as lines of text."""

from collections.abc import Sequence

import numpy as np

from swarmenv.names import brief
from swarmenv.render.reading import figure

_LABEL, _CELL = 11, 8
"""The least widths, in characters."""
_LONGEST_HEADING = 12
"""If a column's name is longer, all columns are numbered, and a key follows."""


def table(
    names: Sequence[Sequence[str]],
    payoffs: np.ndarray,
    played: tuple[int, int] | None = None,
    equilibrium: tuple[np.ndarray, np.ndarray, float] | None = None,
) -> list[str]:
    """Payoffs (R, C) under both sides' names. The cell `played` is in brackets, and an equilibrium in the margins."""
    rows, headings, key = list(map(brief, names[0])), list(names[1]), []
    if max(map(len, headings)) > _LONGEST_HEADING:
        key = [f"column {number}: {name}" for number, name in enumerate(headings, 1)]
        headings = [str(number) for number in range(1, len(headings) + 1)]
    label = max(_LABEL, *(len(name) + 1 for name in rows))
    width = max(_CELL, *(len(name) + 2 for name in headings), *(len(figure(x)) + 3 for x in payoffs.flat))

    def line(name: str, cells: Sequence[str]) -> str:
        return name.ljust(label) + "".join(cell.rjust(width) for cell in cells)

    text = [line("", [f"{name} " for name in headings])]
    for i, (name, row) in enumerate(zip(rows, payoffs, strict=True)):
        text.append(
            line(name, [f"[{figure(x)}]" if (i, j) == played else f"{figure(x)} " for j, x in enumerate(row)])
        )
    if equilibrium is not None:
        by_row, by_column, value = equilibrium
        text[0] += " equilibrium"
        for i, share in enumerate(by_row, 1):
            text[i] += f" {share:4.0%}"
        text.append(line("equilibrium", [f"{share:.0%} " for share in by_column]) + f" value {figure(value)}")
    return text + key
