"""Keeping work that is the same in every round of an episode."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from swarmenv.arrays import Array, namespace, on_host
from swarmenv.backends import in_foreign_capture

T = TypeVar("T")


class Memo(Generic[T]):
    """The latest result for some of a state's arrays, served only while they hold the same values.

    On the host the values are compared. A GPU's cannot be read without waiting, so there a tensor must be the same
    object, and torch's count of its edits must not have moved. Nothing is kept that gradients would pass through.
    """

    _kept: tuple[list[Any], T] | None = None

    def get(
        self, arrays: tuple[Array, ...], compute: Callable[[], T], serves: Callable[[T], bool] | None = None
    ) -> T:
        """The kept result, if it is for these arrays and `serves`; otherwise a new one."""
        if not _can_keep(arrays):
            return compute()
        kept = self._kept
        if kept is None or not all(map(_matches, kept[0], arrays)) or not (serves is None or serves(kept[1])):
            kept = self._kept = list(map(_mark, arrays)), compute()
        return kept[1]

    def pop(self, arrays: tuple[Array, ...]) -> T | None:
        """Give up the kept result, if it is for these arrays."""
        kept = vars(self).pop("_kept", None) if _can_keep(arrays) else None
        return kept[1] if kept is not None and all(map(_matches, kept[0], arrays)) else None


def _can_keep(arrays: tuple[Array, ...]) -> bool:
    xp = namespace(arrays[0])
    if xp is np:
        return True
    if xp.compiler.is_compiling() or in_foreign_capture(arrays[0]):
        return False
    return not any(x.requires_grad or (x.is_inference() and not on_host(x)) for x in arrays)


def _mark(x: Array) -> tuple[Any, Any]:
    if not on_host(x):
        return x, x._version
    x = np.asarray(x)
    return x.tobytes(), (x.shape, x.dtype)


def _matches(mark: tuple[Any, Any], x: Array) -> bool:
    if type(mark[0]) is not bytes:
        return mark[0] is x and mark[1] == x._version
    if type(x) is not np.ndarray and not on_host(x):
        return False
    x = np.ascontiguousarray(x)
    return mark[1] == (x.shape, x.dtype) and mark[0].startswith(x)  # This compares in place, with no copy.
