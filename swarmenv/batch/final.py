"""`info["final_obs"]`: one stacked batch that also acts as Gymnasium's array of one observation for each row.

Gymnasium's vector wrappers go through its rows and put back observations of any shape and type.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmenv.scenarios.base import Observation


def final_observations(batch: Observation) -> Observation:
    """`batch` as `info["final_obs"]`, with no copy."""
    return FinalParts(batch) if isinstance(batch, dict) else batch.view(FinalArray)


def _is_row(index: Any) -> bool:
    return isinstance(index, int | np.integer) and not isinstance(index, bool)


def _objects(rows: Any) -> np.ndarray:
    return np.fromiter(rows, object, len(rows))


class FinalArray(np.ndarray):
    """A stacked array. Once a row is given a value that does not fit, indexing gives rows as objects."""

    _rows: np.ndarray | None = None

    def __getitem__(self, index: Any) -> Any:
        return (np.asarray(self) if self._rows is None else self._rows)[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if self._rows is None and _is_row(index) and not np.isscalar(value):
            form = getattr(value, "shape", None), getattr(value, "dtype", None)
            if form != (self.shape[1:], self.dtype):
                self._rows = _objects(self)
        (np.asarray(self) if self._rows is None else self._rows)[index] = value

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self) if self._rows is None else self._rows)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self[:].__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> Any:
        return self[:].__deepcopy__(memo)


class FinalParts(dict[str, np.ndarray]):
    """Stacked arrays by name. Any other index, its length and its iteration go by row."""

    _rows: np.ndarray | None = None

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            return super().__getitem__(index)
        if self._rows is None and _is_row(index):
            return {name: part[index] for name, part in self.items()}
        return (_objects(self) if self._rows is None else self._rows)[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, str):
            super().__setitem__(index, value)
            return
        if self._rows is None:
            self._rows = _objects(self)
        self._rows[index] = value

    def __len__(self) -> int:
        return len(next(iter(self.values()), ()))

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))
