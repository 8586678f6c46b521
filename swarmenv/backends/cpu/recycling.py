"""Memory for large outputs, taken back once nothing refers to it.

The system's allocator often returns a batch of images to the operating system, which must then clear every page
for the next batch. That takes longer than copying it.
"""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np

_LEAST_BYTES = 2**20
_SPARES = 3
"""A step of a one-round game makes at most three batches of images."""
_spares: "weakref.WeakKeyDictionary[Any, deque[np.ndarray]]" = weakref.WeakKeyDictionary()


def empty(owner: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`numpy.empty`, in memory that no living array uses. What is spare is freed with `owner`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.empty(shape, dtype)
    spares = _spares.setdefault(owner, deque(maxlen=_SPARES))
    try:
        while len(memory := spares.pop()) != size:
            pass
    except IndexError:
        memory = np.empty(size, np.uint8)
    # Every view and tensor made from this array keeps it alive, since its own base is no array.
    lent = np.frombuffer(memory.data, dtype)
    weakref.finalize(lent, _give_back, weakref.ref(spares), memory).atexit = False
    return lent.reshape(shape)


def _give_back(spares: "weakref.ref[deque[np.ndarray]]", memory: np.ndarray) -> None:
    if (living := spares()) is not None:
        living.append(memory)
