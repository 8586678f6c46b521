"""Kernels that place a swarm in its formations, in either precision."""

import math

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.runtime import kernel
from swarmenv.games.layouts import MARGIN

Array = np.ndarray


@kernel
def place(lo: int, hi: int, offsets: Array, jitter: Array, asset: Array, out: Array) -> None:
    """Points are flat here: (x, y, x, y, ...)."""
    _, formations, size = out.shape
    origin = np.empty(size, out.dtype)
    zero, one = out.dtype.type(0), out.dtype.type(1)
    for b in range(lo, hi):
        source = lesser(b, len(offsets) - 1)
        for k in range(size):
            origin[k] = jitter[b, k] + asset[b, k & 1]
        for f in range(formations):
            for k in range(size):
                out[b, f, k] = lesser(one, greater(zero, offsets[source, f, k] + origin[k]))


@kernel
def place_turned(
    lo: int, hi: int, offsets: Array, jitter: Array, asset: Array, angle: Array, out: Array
) -> None:
    _, formations, n, _ = out.shape
    for b in range(lo, hi):
        source = lesser(b, len(offsets) - 1)
        for f in range(formations):
            cos, sin = math.cos(angle[b, f]), math.sin(angle[b, f])
            for axis in range(2):
                from_x, from_y = (sin, cos) if axis else (cos, -sin)
                low, high = math.inf, -math.inf
                for i in range(n):
                    turned = from_x * offsets[source, f, i, 0] + from_y * offsets[source, f, i, 1]
                    out[b, f, i, axis] = value = turned + (jitter[b, i, axis] + asset[b, axis])
                    low, high = lesser(low, value), greater(high, value)
                slide = greater(MARGIN - low, 0.0) - greater(high - (1.0 - MARGIN), 0.0)
                for i in range(n):
                    out[b, f, i, axis] = lesser(1.0, greater(0.0, out[b, f, i, axis] + slide))
