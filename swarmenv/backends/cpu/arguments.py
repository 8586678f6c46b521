"""Arrays in the forms that the kernels take. Kernels do not check bounds, so shapes are checked here."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends.cpu.runtime import dense

WHOLE = np.dtype(np.int64)
"""The kernels' integers."""
NO_EXTRA = np.empty((0, 0, 0), np.uint8)
"""For an image that has no channel beside those drawn from points."""


def same_rows(*arrays: Array) -> None:
    """Refuse batches of different sizes."""
    if len(set(map(len, arrays))) > 1:
        raise ValueError(f"batch sizes differ: {[len(x) for x in arrays]}")


def flattened(parts: Sequence[Array], count: int) -> tuple[tuple[Array, ...], int]:
    """Arrays (count, ...) as float32 (count, k), and the sum of their k."""
    flat, size = [], 0
    for part in parts:
        if len(part) != count:
            raise ValueError(f"batch sizes differ: {count} and {len(part)}")
        flat.append(dense(part).reshape(count, -1))
        size += flat[-1].shape[1]
    return tuple(flat), size


def grouped_points(groups: Sequence[Array], side: int) -> tuple[Array, tuple[int, ...], float]:
    """All points (B, n, 2), where each group begins and the last one ends, and the nanoseconds to draw a row."""
    points = dense(np.concatenate(groups, 1, dtype=np.float32))
    bounds = tuple(accumulate((group.shape[1] for group in groups), initial=0))
    if points.shape[2:] != (2,) or len(set(bounds)) < len(bounds):
        raise ValueError(f"each group must have shape (B, n, 2) with n > 0: {[x.shape for x in groups]}")
    return points, bounds, side * side * (0.015 * points.shape[1] + 0.12 * len(groups))
