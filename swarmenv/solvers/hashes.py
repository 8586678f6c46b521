"""64-bit hashes of the rows of arrays, by which equal states are found."""

import zlib
from typing import Any

import numpy as np

_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


def digest(name: str, rows: Any) -> Any:
    """A hash (B,) of each row's bytes and the name. Digests under different names may be added."""
    if rows is None:
        return np.uint64(0)
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
    size = next(n for n in (8, 4, 2, 1) if flat.shape[1] * flat.itemsize % n == 0)
    words = flat.view(f"u{size}").T.astype(np.uint64, order="C")
    words += _mixed(np.arange(len(words), dtype=np.uint64) + np.uint64(zlib.crc32(name.encode()) << 32))[
        :, None
    ]
    return _mixed(words).sum(0)


def distinct(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of one entry of each value, and each entry's place among those. It is faster than sorting."""
    same, left, slots = np.empty(len(hashes), np.intp), np.arange(len(hashes)), hashes
    while len(left):
        bits = len(left).bit_length() + 1
        slot, table = (slots >> np.uint64(64 - bits)).view(np.int64), np.empty(1 << bits, np.intp)
        table[slot] = left
        same[left] = winner = table[slot]
        lost = np.flatnonzero(hashes[winner] != hashes[left])
        left, slots = left[lost], _mixed(slots[lost])
    chosen = same == np.arange(len(same))
    return np.flatnonzero(chosen), (chosen.cumsum() - 1)[same]


def _mixed(words: np.ndarray) -> np.ndarray:
    """A bijection in which each bit affects all others. It overwrites its argument."""
    for factor in _ODD:
        words ^= words >> np.uint64(32)
        words *= factor
    words ^= words >> np.uint64(29)
    return words
