"""Kernels that put an observation together: a shifted table, and one more channel of an image."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.runtime import THREADS, block_rows, empty, launch, operand

_BYTES = 16 * THREADS
"""Of an image, for one program."""


def shifted(table: Tensor, first: Tensor, end: Tensor) -> Tensor:
    """`Backend.shifted`."""
    count, width = table.shape
    inputs = *operand(table, count, width), *operand(first, count), *operand(end, count)
    out = empty(table, count, width)
    launch(_shifted, count * width, 4 * THREADS, *inputs, out, WIDTH=width)
    return out


def with_channel(image: Tensor, levels: Tensor, layout: Tensor) -> Tensor:
    """`Backend.with_channel`. A pixel whose level does not exist is black."""
    (count, height, width, channels), known = image.shape, levels.shape[1]
    inputs = *operand(image, count, height, width, channels), *operand(levels, count, known), known
    out, size = (
        empty(image, count, height, width, channels + 1, dtype=torch.uint8),
        height * width * (channels + 1),
    )
    layout, parts = layout.expand(height, width).contiguous(), -(-size // _BYTES)
    launch(
        _with_channel,
        count,
        1,
        *inputs,
        layout,
        size,
        parts,
        out,
        copies=parts,
        CHANNELS=channels,
        BYTES=_BYTES,
    )
    return out


@triton.jit
def later(table, first, end, k, live, WIDTH: tl.constexpr):
    """Entry k of each row's `shifted` table."""
    place = tl.load(first, live, 0) + k
    return tl.load(
        table + place, live & (place >= 0) & (place < WIDTH) & (place < tl.load(end, live, 0)), 0.0
    )


@triton.jit(do_not_specialize=["rows"])
def _shifted(
    rows, table, table_step, first, first_step, end, end_step, out, BLOCK: tl.constexpr, WIDTH: tl.constexpr
):
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    row, k = item // WIDTH, item % WIDTH
    value = later(table + row * table_step, first + row * first_step, end + row * end_step, k, live, WIDTH)
    tl.store(out + item, value, live)


@triton.jit(do_not_specialize=["rows", "known", "parts"])
def _with_channel(
    rows, image, image_step, levels, levels_step, known, layout, size, parts, out,
    BLOCK: tl.constexpr, CHANNELS: tl.constexpr, BYTES: tl.constexpr,
):  # fmt: skip
    row, live = block_rows(tl.program_id(0) // parts, rows, BLOCK)
    row, byte = row[:, None], (tl.arange(0, BYTES) + tl.program_id(0) % parts * BYTES)[None, :]
    live, pixel, added = (
        live[:, None] & (byte < size),
        byte // (CHANNELS + 1),
        byte % (CHANNELS + 1) == CHANNELS,
    )
    old = tl.load(image + row * image_step + (byte - pixel), live & ~added, 0)
    level = tl.load(layout + pixel, added & (byte < size), -1)
    new = tl.load(levels + row * levels_step + level, live & (level >= 0) & (level < known), 0)
    tl.store(out + row * size + byte, tl.where(added, new, old), live)
