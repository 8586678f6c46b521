"""The kernel that draws the gauge channel of the Markov game's images."""

import numpy as np

from swarmenv.backends.cpu.memory import load, move, store, zeros
from swarmenv.backends.cpu.pixels import BAND, TILE, store_tile
from swarmenv.backends.cpu.runtime import WIDTH, kernel

Array = np.ndarray


@kernel
def gauges(lo: int, hi: int, state: Array, tables: Array, out: Array) -> None:
    """`markov_view.gauges`. `tables` is (B, rows, 11), and may have no rows."""
    side, shown = out.shape[1], tables.shape[1]
    top = side - side // 2
    stride = (side + WIDTH - 1) & -WIDTH
    column, line = zeros(stride, np.uint64), zeros(top, np.int64)
    values, tile, plane = (
        zeros(stride, np.float32),
        zeros(TILE, np.float32),
        zeros((side + BAND) * stride, np.uint8),
    )
    for x in range(side):
        column[x] = x * state.shape[1] // side
    for y in range(top):
        line[y] = y * shown // top
    for b in range(lo, hi):
        for y in range(top if shown else 0):
            if y and line[y] == line[y - 1]:
                move(plane, y * stride, plane, (y - 1) * stride, side)
            else:
                for x in range(side):
                    plane[np.uint64(y * stride + x)] = np.int32(255.0 * tables[b, line[y], column[x]] + 0.5)
        for x in range(side):
            values[x] = state[b, column[x]]
        for x in range(0, side, WIDTH):
            bars = load(values, x) * (side - top)
            for y in range(top, side, BAND):
                for row in range(BAND):
                    store(tile, row * WIDTH, bars - (side - 1 - y - row))
                store_tile(plane, y * stride + x, stride, tile, 0, 255.0)  # Which clips, too.
        for y in range(1 if side == stride else side):
            move(out, (b * side + y) * side, plane, y * stride, side * side if side == stride else side)
