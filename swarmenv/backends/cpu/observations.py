"""Kernels that put observations together. NumPy is slow at this, since it copies a few numbers at a time."""

from typing import Any

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.memory import clear, move, prefetch, zeros
from swarmenv.backends.cpu.pixels import append_channel
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel

Array = np.ndarray

_AHEAD = 512
"""How many floats ahead memory is asked for."""


@inlined
def join_row(parts: Any, b: int, hi: int, out: Array) -> int:
    """Begin row b of `out` (B, K) with a tuple of parts (B, k). Gives the offset in `out` at which they end.

    The rest of that row, and the later ones below `hi`, are left to be written afterwards.
    """
    at = b * out.shape[1]
    for k in range(0, out.shape[1], WIDTH):
        prefetch(out, at + k + _AHEAD)
    for part in parts:
        size = part.shape[1]
        for k in range(0, size, WIDTH):
            prefetch(part, b * size + k + _AHEAD)
            if (hi - b) * size - k >= WIDTH:  # What spills over is overwritten by what follows.
                move(out, at + k, part, b * size + k, WIDTH)
            else:
                move(out, at + k, part, b * size + k, size - k)
        at += size
    return at


@kernel
def joined(lo: int, hi: int, parts: Any, out: Array) -> None:
    """`Backend.joined`."""
    for b in range(lo, hi):
        join_row(parts, b, hi, out)


@kernel
def shifted(lo: int, hi: int, table: Array, first: Array, end: Array, out: Array) -> None:
    """`Backend.shifted`."""
    width = table.shape[1]
    clear(out, lo * width, (hi - lo) * width)
    for b in range(lo, hi):
        start = max(first[b], 0)
        move(out, b * width, table, b * width + start, max(min(end[b], width) - start, 0))


@kernel
def with_channel(
    lo: int, hi: int, image: Array, levels: Array, layout: Array, channels: Any, out: Array
) -> None:
    """`image`, and then a channel whose pixel p is levels[:, layout[p]]. There are 16 or more pixels and levels.

    `channels` is a tuple with an entry for each of `image`'s.
    """
    pixels, count = len(layout), levels.shape[1]
    blocks = (pixels + WIDTH - 1) // WIDTH
    # The levels of 16 neighbours mostly lie within a window of 16, and then one shuffle picks them all.
    windows, picks, gathered = (
        zeros(blocks, np.int64),
        zeros(blocks * WIDTH, np.uint8),
        zeros(WIDTH, np.uint8),
    )
    for block in range(blocks):
        first, low, high = lesser(block * WIDTH, pixels - WIDTH), count - WIDTH, 0
        for k in range(WIDTH):
            low, high = lesser(low, layout[first + k]), greater(high, layout[first + k])
        windows[block] = low if high - low < WIDTH else -1
        for k in range(WIDTH):
            picks[block * WIDTH + k] = layout[first + k] - low if high - low < WIDTH else k
    for b in range(lo, hi):
        for block in range(blocks):
            first, window = lesser(block * WIDTH, pixels - WIDTH), windows[np.uint64(block)]
            pixel = b * pixels + first
            if window >= 0:
                append_channel(out, image, pixel, levels, b * count + window, picks, block * WIDTH, channels)
            else:
                for k in range(WIDTH):
                    gathered[k] = levels[b, layout[first + k]]
                append_channel(out, image, pixel, gathered, 0, picks, block * WIDTH, channels)
