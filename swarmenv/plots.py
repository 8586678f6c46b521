"""Matplotlib figures that fit a column of a paper, in one style, and their files."""

import os
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmenv.outputs import StrPath, check_output, write_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 3.3
"""In inches: one column of a two-column paper. At that size the text has 7 or 8 points."""
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
BLUE, RED, GREEN, *_, SKY, GREY = COLOURS
FORMATS = ("png", "pdf", "svg")
"""Those that are written where the user names a folder and no file."""
_MARKERS = "osD^vPX"
_METADATA: dict[str, Any] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {"Software": None},
    **dict.fromkeys(("jpg", "jpeg", "webp")),
}
"""The formats, each with what to leave out so that the same figure gives the same bytes."""
_STYLE: Any = {
    "font.size": 8,
    **dict.fromkeys(("axes.titlesize", "figure.titlesize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    **dict.fromkeys(("text.parse_math", "text.usetex"), False),  # Users' names are plain text.
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "legend.columnspacing": 1,
    "legend.handletextpad": 0.4,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "swarmenv",
    "savefig.dpi": 300,
}
_LINE, _LINE_CHARS = 0.15, 46
"""A line of text's height in inches, and its characters."""
_MOST_MARKERS = 12


@contextmanager
def drawing(
    path: StrPath | None, title: str = "", panels: int = 1, height: float = 2.0
) -> Iterator["Figure"]:
    """Yield a figure to draw on, and then write it to `path` if there is one. It needs no window.

    Args:
        path: its ending gives the format.
        title: above all panels.
        panels: how many `figure.axes` there are. Up to three stand one above the other, and more fill two columns.
            Each gets a legend of its labelled lines.
        height: of each panel, in inches.
    """
    from matplotlib.figure import Figure

    columns, heading = 1 + (panels > 3), wrapped(title)
    rows = -(-panels // columns)
    with _styled():
        figure = Figure(dpi=150, layout="constrained")
        figure._repr_png_ = partial(_encode, figure, "png", dpi=150)  # type: ignore[attr-defined]
        for place in range(panels):
            figure.add_subplot(rows, columns, place + 1).set_prop_cycle(color=COLOURS, marker=list(_MARKERS))
        if heading:
            figure.suptitle(heading)
        yield figure
        text_lines = len(heading.splitlines()) + sum(map(_add_legend, figure.axes[:panels])) / columns
        figure.set_size_inches(columns * WIDTH, rows * height + _LINE * text_lines)
    if path is not None:
        write_output(path, _encode(figure, _format(path)))


def line(axes: "Axes", x: Any, y: Any, interval: Any = None, label: str = "", **style: Any) -> None:
    """Draw y against x. An `interval`, which is its lower and its upper ends, is a band around it."""
    style = {"marker": "", **style} if len(x) > _MOST_MARKERS else style
    (drawn,) = axes.plot(x, y, label=re.sub("^_", " _", wrapped(label)), **style)  # A legend skips "_name".
    if interval is not None and len(x) == 1:
        axes.vlines(x, *interval, color=drawn.get_color())
    elif interval is not None:
        axes.fill_between(x, *interval, color=drawn.get_color(), alpha=0.2, linewidth=0)


def bars(axes: "Axes", names: Sequence[str], values: Any, interval: Any = None, digits: int = 3) -> None:
    """Draw a bar for each name, from the top down, with its `interval`. The values stand in a column at the right."""
    places = range(len(names))
    errors = None if interval is None else abs(np.asarray(interval, float) - values)
    axes.barh(places, values, xerr=errors, color=SKY, error_kw={"linewidth": 1})
    axes.set_yticks(places, names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(places, [f"{value:z.{digits}f}" for value in values])
    figures.spines["right"].set_visible(False)
    for side in (axes, figures):
        side.tick_params(axis="y", length=0)


def check_plot(path: StrPath, inputs: Sequence[Any] = ()) -> None:
    """Raise now what `drawing` would raise for this path after the work. `inputs` are as in `check_output`."""
    check_output(path, _format(path), inputs)


def files(figure: "Figure", stem: str) -> dict[str, bytes]:
    """A finished figure in each of FORMATS, by the name of its file."""
    found = {}
    for kind in FORMATS:
        found[f"{stem}.{kind}"] = _encode(figure, kind)
        figure.set_layout_engine("none")  # The first file's layout serves the others.
    return found


def wrapped(text: str) -> str:
    """A title or a label, cut into lines that fit a column."""
    return textwrap.fill(text, _LINE_CHARS, max_lines=3, placeholder="...")


def _encode(figure: "Figure", kind: str, **options: Any) -> bytes:
    with _styled():
        figure.savefig(buffer := BytesIO(), format=kind, metadata=_METADATA[kind], **options)
    return buffer.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import rc_context

    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Users' names may be in any script.
        yield


def _add_legend(axes: "Axes") -> int:
    """Put a legend under the axes if anything has a label, and give its number of lines."""
    handles, labels = axes.get_legend_handles_labels()
    if not (entries := dict(zip(labels, handles, strict=True))):
        return 0
    columns = max(_LINE_CHARS // (max(map(len, entries)) + 4), 1)
    axes.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=columns,
    )
    return -(-len("\n".join(entries).splitlines()) // columns)


def _format(path: StrPath) -> str:
    if (kind := Path(path).suffix[1:].lower()) not in _METADATA:
        raise ValueError(
            f"cannot write {os.fspath(path)}: a plot's name must end in .{', .'.join(_METADATA)}"
        )
    return kind
