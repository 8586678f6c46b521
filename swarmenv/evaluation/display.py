"""Results as small tables, in a terminal and in a notebook, and as figures."""

import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from html import escape
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from swarmenv.extras import MissingExtraError
from swarmenv.outputs import write_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE = 88
_DPI = 110


class Grid(NamedTuple):
    """A table of texts, whose first column is a label."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


class Shown(ABC):
    """A result that prints as a table."""

    @abstractmethod
    def grid(self) -> Grid:
        """The table."""

    def __repr__(self) -> str:
        title, header, rows, caption = self.grid()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = [
            "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for label, *cells in (header, *rows)
        ]
        return "\n".join([*textwrap.wrap(title, _LINE), *lines, *textwrap.wrap(caption, _LINE)])

    def _repr_html_(self) -> str:
        title, header, rows, caption = self.grid()
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join(
            f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(x)}</td>' for x in cells)}</tr>"
            for label, *cells in rows
        )
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{table}{escape(caption)}</div>'
        )


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of that size in inches. It needs no window, and a notebook shows it."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise MissingExtraError("a plot needs matplotlib: pip install matplotlib") from None
    figure = Figure(figsize=(width, height), dpi=_DPI, layout="constrained")
    figure._repr_png_ = partial(_encoded, figure, "png")  # type: ignore[attr-defined]
    return figure


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a path's ending names, if a figure can be saved in it."""
    kind, known = Path(path).suffix[1:].lower(), ("png", "svg", "pdf", "jpg", "jpeg")
    if kind not in known:
        raise ValueError(
            f"cannot save a figure as {os.fspath(path)}; end the name in one of .{', .'.join(known)}"
        )
    return kind


def saved(figure: "Figure", path: str | os.PathLike[str] | None) -> "Figure":
    """The figure, after it is written to `path` if there is one."""
    if path is not None:
        write_output(path, _encoded(figure, picture_format(path)))
    return figure


def _encoded(figure: "Figure", kind: str) -> bytes:
    figure.savefig(buffer := BytesIO(), format=kind)
    return buffer.getvalue()
