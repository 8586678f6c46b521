"""Results as small tables, in a terminal and in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_LINE = 88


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
