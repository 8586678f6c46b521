"""Finding out whether a game reads a field of its state."""

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_BY_SHAPE = np.zeros_like, np.ones_like, np.full_like


class FieldRead(BaseException):
    """A blank was read. It is no `Exception`, so that a game's own `except` cannot hide it."""


class Blank(NDArrayOperatorsMixin):
    """An array that has a shape and no values. Code that runs on it cannot depend on the field that it replaces.

    It can be indexed, copied and multiplied by zero. Any other use raises `FieldRead` with the field's name.
    """

    def __init__(self, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self._name, self.shape, self.dtype, self.ndim = name, shape, dtype, len(shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Blank":
        return Blank(self._name, np.broadcast_to(False, self.shape)[index].shape, self.dtype)

    def copy(self) -> "Blank":
        """The same blank."""
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc is not np.multiply or not any(type(x) in (int, float) and x == 0 for x in inputs):
            self._read()
        return ufunc(*(np.zeros(self.shape, self.dtype) if x is self else x for x in inputs), **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in _BY_SHAPE:
            self._read()
        return function(np.zeros(self.shape, self.dtype), *args[1:], **kwargs)

    def _read(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise FieldRead(self._name)

    __array__ = __getattr__ = __bool__ = __index__ = __float__ = __setitem__ = _read
