"""Kernels that put an observation together from its parts, in one pass.

A thread works out once where its column of the output comes from, and then moves it in several rows. The rows are
an unrolled loop: given them as an axis, Triton would spread threads along that.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.runtime import THREADS, as_words, block_rows, empty, launch, operand

ROWS = 8
"""Of a program."""


def sources(parts: Sequence[Tensor]) -> tuple[tuple[Any, ...], ...]:
    """For `copy_parts`: the arrays (B, ...), the distance between the rows of each, and where its columns start."""
    count = parts[0].shape[0]
    arrays, steps = zip(*(operand(x, count, *x.shape[1:]) for x in parts), strict=True)
    starts = tuple(accumulate((math.prod(x.shape[1:]) for x in parts), initial=0))
    return arrays, steps, starts


def joined(parts: Sequence[Tensor]) -> Tensor:
    """`Backend.joined`, of float32 arrays."""
    arguments = sources(parts)
    out = empty(parts[0], parts[0].shape[0], arguments[2][-1])
    launch(_joined, out.shape[0], ROWS, *arguments, out, num_warps=1)
    return out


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
    out = empty(image, count, height, width, channels + 1, dtype=torch.uint8)
    words = as_words(out, size := height * width * (channels + 1))
    length, layout = size // words.element_size(), layout.expand(height, width).contiguous()
    sizes = {"CHANNELS": channels, "LENGTH": length, "WORDS": THREADS, "copies": -(-length // THREADS)}
    launch(_with_channel, count, ROWS, *inputs, layout, words, **sizes)
    return out


@triton.jit
def copy_parts(parts, steps, starts, row, rows, out, out_step, BLOCK: tl.constexpr, COLUMNS: tl.constexpr):
    """Copy several arrays side by side into `out`, for BLOCK rows from `row` on."""
    width = starts[len(parts)]
    for first in range(0, width, COLUMNS):
        column = first + tl.arange(0, COLUMNS)
        source, step = parts[0] + column, tl.full((COLUMNS,), steps[0], tl.int64)
        for k in tl.static_range(1, len(parts)):
            source = tl.where(column >= starts[k], parts[k] + (column - starts[k]), source)
            step = tl.where(column >= starts[k], steps[k], step)
        values = ()
        for r in tl.static_range(BLOCK):
            values = values + (tl.load(source + tl.minimum(row + r, rows - 1) * step, column < width),)  # type: ignore[assignment]  # noqa: RUF005
        for r in tl.static_range(BLOCK):
            if row + r < rows:
                tl.store(out + (row + r) * out_step + column, values[r], column < width)


@triton.jit(do_not_specialize=["rows"])
def _joined(rows, parts, steps, starts, out, BLOCK: tl.constexpr):
    row = tl.program_id(0).to(tl.int64) * BLOCK
    copy_parts(parts, steps, starts, row, rows, out, starts[len(parts)], BLOCK, 32)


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


@triton.jit(do_not_specialize=["rows", "known"])
def _with_channel(
    rows, image, image_step, levels, levels_step, known, layout, out,
    BLOCK: tl.constexpr, CHANNELS: tl.constexpr, LENGTH: tl.constexpr, WORDS: tl.constexpr,
):  # fmt: skip
    PACK: tl.constexpr = out.dtype.element_ty.primitive_bitwidth // 8
    PARTS: tl.constexpr = (LENGTH + WORDS - 1) // WORDS
    row = tl.program_id(0).to(tl.int64) // PARTS * BLOCK
    word = tl.program_id(0) % PARTS * WORDS + tl.arange(0, WORDS)
    values = ()
    for place in tl.static_range(PACK):
        byte = word * PACK + place
        pixel, added = byte // (CHANNELS + 1), byte % (CHANNELS + 1) == CHANNELS
        level = tl.load(layout + pixel, added & (word < LENGTH), 0)
        source = tl.where(added, levels + level, image + (byte - pixel))
        step, wanted = (
            tl.where(added, levels_step, image_step),
            (word < LENGTH) & (level >= 0) & (level < known),
        )
        for r in tl.static_range(BLOCK):
            values = values + (tl.load(source + tl.minimum(row + r, rows - 1) * step, wanted, 0),)  # type: ignore[assignment]  # noqa: RUF005
    for r in tl.static_range(BLOCK):
        packed = values[r].to(out.dtype.element_ty)  # type: ignore[var-annotated]
        for place in tl.static_range(1, PACK):
            packed |= values[place * BLOCK + r].to(tl.int32) << (8 * place)
        if row + r < rows:
            tl.store(out + (row + r) * LENGTH + word, packed, word < LENGTH)
