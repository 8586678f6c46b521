"""Arrays inside nested tuples and lists."""

from collections.abc import Iterator
from typing import Any


def leaves(x: Any) -> list[Any]:
    """What nested tuples and lists hold, without the Nones."""
    if isinstance(x, tuple | list):
        return [leaf for part in x for leaf in leaves(part)]
    return [] if x is None else [x]


def refilled(x: Any, values: Iterator[Any]) -> Any:
    """`x` with other leaves."""
    if isinstance(x, tuple | list):
        return getattr(x, "_make", type(x))([refilled(part, values) for part in x])
    return None if x is None else next(values)
