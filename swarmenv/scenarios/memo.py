"""Keeping work that is the same in every round of an episode."""

from collections.abc import Callable
from operator import is_
from typing import Generic, TypeVar

from swarmenv.arrays import Array, namespace

T = TypeVar("T")


class Memo(Generic[T]):
    """The latest result for some of a state's arrays. Nothing changes those in place, so they go by identity."""

    _kept: tuple[tuple[Array, ...], T] | None = None

    def get(
        self, arrays: tuple[Array, ...], compute: Callable[[], T], serves: Callable[[T], bool] | None = None
    ) -> T:
        """The kept result, if it is for these very arrays and `serves`; otherwise a new one."""
        if _traced(arrays[0]):
            return compute()
        kept = self._kept
        if kept is None or not all(map(is_, kept[0], arrays)) or not (serves is None or serves(kept[1])):
            kept = self._kept = arrays, compute()
        return kept[1]

    def pop(self, arrays: tuple[Array, ...]) -> T | None:
        """Give up the kept result, if it is for these very arrays."""
        kept = None if _traced(arrays[0]) else vars(self).pop("_kept", None)
        return kept[1] if kept is not None and all(map(is_, kept[0], arrays)) else None


def _traced(x: Array) -> bool:
    xp = namespace(x)
    return hasattr(xp, "compiler") and xp.compiler.is_compiling()
