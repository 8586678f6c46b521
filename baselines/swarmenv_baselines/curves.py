"""Learning curves: a CSV file for each run, and their picture."""

import csv
import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swarmenv.checks import check_choice
from swarmenv.core.options import AGENTS
from swarmenv.files import atomic_write, write_text

COLUMNS = ("steps", "cpu_seconds", "role", "value", "security", "exploitability")
TITLE_WIDTH = 42
"""Characters in a line of a panel's title."""
Curve = Sequence[Mapping[str, Any]]


def write(path: Path, curve: Curve) -> None:
    """Write the points as CSV. A score that the game lacks is left empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(curve)
    write_text(path, text.getvalue())


def read(path: Path, role: str) -> Curve:
    """One role's points in a file that `write` made; none if there is no file."""
    if not path.is_file():
        return []
    try:
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        rows = [row for row in rows if check_choice("role", row["role"], AGENTS) == role]
        numbers = [name for name in COLUMNS if name != "role"]
        return [{k: float(row[k]) if row[k] else None for k in numbers} for row in rows]
    except (KeyError, ValueError, csv.Error) as error:
        raise ValueError(
            f"{path} is not a learning curve in UTF-8 with the columns {','.join(COLUMNS)} ({error})"
        ) from None


def draw(path: Path, panels: Mapping[str, tuple[str, Mapping[str, Curve]]]) -> None:
    """Draw a PNG. Each panel has a title, the score to show, and curves by label."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    from swarmenv.render.names import printable

    columns = min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(3.9 * columns, 2.8 * rows), layout="constrained")
    for index, (title, (score, curves)) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index, xlabel="steps", ylabel=score)
        lines = textwrap.wrap(printable(title), TITLE_WIDTH, max_lines=2, placeholder="...")
        axes.set_title("\n".join(lines), fontsize=10, parse_math=False, usetex=False)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.locator_params(nbins=5)
        axes.grid(alpha=0.3)
        for label, curve in curves.items():
            axes.plot([point["steps"] for point in curve], [point[score] for point in curve], label=label)
        axes.legend(fontsize=8)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=90, metadata={"Software": None})


def shown(aim: str, curve: Curve) -> str:
    """The score to draw: `aim`, or the value if the curve lacks that."""
    return aim if all(point[aim] is not None for point in curve) else "value"
