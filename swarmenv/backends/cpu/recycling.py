"""Memory for large outputs, taken back once nothing refers to it.

The system's allocator often returns a batch of images to the operating system, which must then clear every page
for the next batch. Without this, steps of batches of images take 1.3 to 1.7 times as long.

No Python code runs when an array or its owner dies: a Ctrl-C that arrived there would be lost.
"""

import math
import weakref
from functools import partial
from typing import Any

import numpy as np

LINE = 64
"""The bytes of a cache line. Recycled memory starts on one."""

_LEAST_BYTES = 2**20
_TRACKED = 6
"""A step of a one-round game makes at most three batches of images, while its caller holds those of the last."""
_Loans = dict[int, tuple["weakref.ref[np.ndarray]", np.ndarray]]
_owners: dict[int, tuple["weakref.ref[Any]", _Loans]] = {}


def empty(owner: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`numpy.empty`, in memory that no living array uses. What is spare is freed with `owner`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.empty(shape, dtype)
    if id(owner) not in _owners:
        _owners[id(owner)] = weakref.ref(owner, partial(_owners.pop, id(owner))), {}
    loans = _owners[id(owner)][1]
    memory = _taken_back(loans, size)
    # Every view and tensor made from this array keeps it alive, since its own base is no array.
    lent = np.frombuffer(memory.data, dtype)
    loans[id(memory)] = weakref.ref(lent), memory
    for oldest in list(loans)[:-_TRACKED]:
        loans.pop(oldest, None)
    return lent.reshape(shape)


def _taken_back(loans: _Loans, size: int) -> np.ndarray:
    """Memory of this size whose array has died, or else new memory. The latest is likeliest to be in a cache."""
    for key, loan in reversed(loans.copy().items()):
        lent, memory = loan
        # Another thread may have been quicker, and may even have lent it again.
        if lent() is None and len(memory) == size and loans.pop(key, None) is loan:
            return memory
    memory = np.empty(size + LINE, np.uint8)
    return memory[-memory.ctypes.data % LINE :][:size]
