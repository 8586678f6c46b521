"""Kernels that put observations together. NumPy is slow at this, since it copies a few numbers at a time."""

from typing import Any

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.memory import clear, move, zeros
from swarmenv.backends.cpu.runtime import WIDTH, kernel

Array = np.ndarray


@kernel
def joined(lo: int, hi: int, parts: Any, out: Array) -> None:
    """Rows of `out` (B, K) from a tuple of parts (B, k)."""
    for first in range(lo, hi, WIDTH):
        column = 0
        for part in parts:
            size = part.shape[1]
            for b in range(first, lesser(first + WIDTH, hi)):
                move(out, b * out.shape[1] + column, part, b * size, size)
            column += size


@kernel
def gauges(lo: int, hi: int, state: Array, tables: Array, out: Array) -> None:
    """`markov_view.gauges`. `tables` is (B, 6 or 0, 11)."""
    side, shown = out.shape[1], tables.shape[1]
    top = side - side // 2
    column, line, bars = zeros(side, np.uint64), zeros(side, np.int64), zeros(side, np.float32)
    for x in range(side):
        column[x], line[x] = x * state.shape[1] // side, x * shown // top
    for b in range(lo, hi):
        if not shown:
            clear(out, b * side * side, top * side)
        for y in range(top if shown else 0):
            if y and line[y] == line[y - 1]:
                move(out, (b * side + y) * side, out, (b * side + y - 1) * side, side)
            else:
                for x in range(side):
                    out[b, y, x] = np.int32(255.0 * tables[b, line[y], column[x]] + 0.5)
        for x in range(side):
            bars[x] = 255.0 * state[b, column[x]] * (side - top) + 0.5
        for y in range(side - top):
            row, below = np.uint64(side - 1 - y), np.float32(255 * y)
            for x in range(side):
                out[b, row, x] = np.int32(lesser(greater(bars[x] - below, np.float32(0)), np.float32(255)))


@kernel
def with_channel(lo: int, hi: int, image: Array, levels: Array, layout: Array, out: Array) -> None:
    """`image`, of under 16 channels, and then a channel whose pixel p is levels[:, layout[p]]."""
    pixels, channels, flat = len(layout), image.shape[3], out.reshape(out.size)
    # Sixteen bytes move in one instruction, and the next pixel overwrites the excess.
    wide = greater(pixels - WIDTH, 0)
    for b in range(lo, hi):
        source, target = b * pixels * channels, b * pixels * (channels + 1)
        for p in range(pixels):
            if p < wide:
                move(out, target, image, source, WIDTH)
            else:
                move(out, target, image, source, channels)
            flat[np.uint64(target + channels)] = levels[np.uint64(b), layout[p]]
            source, target = source + channels, target + channels + 1
