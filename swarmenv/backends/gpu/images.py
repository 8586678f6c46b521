"""Rasters as bytes.

A Gaussian is a profile down times a profile across, so an image is the product of two matrices: the points'
profiles down, and their profiles across a whole row of interleaved bytes, with zeros outside each point's channel.
The factors are in half precision, which the matrix units take. That moves a byte by under half a grey level.
"""

import math
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.fields import energy, nearest
from swarmenv.backends.gpu.runtime import as_words, empty, launch, load_columns, operand, power_of_two

_ROUNDER, _ROUNDER_BITS = tl.constexpr(2.0**23), tl.constexpr(0x4B000000)
"""A float32 sum with this number is rounded to an integer, which its lowest bits then hold."""


def image(
    points: Tensor, bounds: Tensor, side: int, width: float, extra: Tensor | None, heights: Tensor | None
) -> Tensor:
    """Bytes (B, side, side, channels). Channel k shows the points (B, n, 2) from `bounds[k]` to `bounds[k + 1]`.

    Each channel is scaled to its own maximum, unless the Gaussians have `heights` (B, n). The bytes `extra`
    (B, side, side) make one more channel.
    """
    (count, n, _), groups, scaled = points.shape, bounds.shape[0] - 1, heights is None
    tile = min(max(power_of_two(side), 16), 64)
    # With this width, the kernels' powers of two are the rules' exponentials.
    shared = *operand(points, count, n, 2), bounds, width * math.sqrt(math.log(2))
    sizes: dict[str, Any] = {"SIDE": side, "TILE": tile, "GROUPS": groups, "N": n, "num_stages": 1}
    if heights is None:
        heights = empty(points, count, n)
        launch(_heights, count * groups, None, *shared, heights, K=16, num_warps=1, **sizes)
    out = empty(points, count, side, side, groups + (extra is not None), dtype=torch.uint8)
    inputs = *operand(heights, count, n), *((None, 0) if extra is None else operand(extra, count, side, side))
    sizes |= {
        "K": max(power_of_two(n), 16) if n <= 64 else 32,
        "BYTES": 64,
        "num_warps": tile // 16,
        "SCALED": scaled,
    }
    launch(
        _draw, count * -(-side // tile), None, *shared, *inputs, as_words(out, side * out.shape[3]), **sizes
    )
    return out


@triton.jit
def _centres(points, k, last, width, SIDE: tl.constexpr):
    """The points k in pixels, and the energy of each at the pixel that is nearest to it."""
    x, y = load_columns(points + 2 * k, k < last, 2)
    x, y = x * (SIDE - 1), y * (SIDE - 1)
    return x, y, tl.where(k < last, nearest(x, SIDE, width) + nearest(y, SIDE, width), float("inf"))


@triton.jit
def _profile(pixel, centre, width, SIDE: tl.constexpr):
    """A Gaussian along one axis, over its value at the nearest pixel, so that a narrow one does not underflow."""
    return tl.exp2(nearest(centre, SIDE, width) - energy(tl.minimum(pixel, SIDE - 1) - centre, width))


@triton.jit(do_not_specialize=["rows"])
def _heights(
    rows, points, points_step, bounds, width, out,
    SIDE: tl.constexpr, TILE: tl.constexpr, GROUPS: tl.constexpr, N: tl.constexpr, K: tl.constexpr,
):  # fmt: skip
    """Each Gaussian's value at its nearest pixel, such that the brightest pixel of its channel gets 1."""
    row, group = tl.program_id(0).to(tl.int64) // GROUPS, tl.program_id(0) % GROUPS
    points += row * points_step
    first, last = tl.load(bounds + group), tl.load(bounds + group + 1)
    lanes, pixels = tl.arange(0, K), tl.arange(0, TILE)
    least, top = float("inf"), 0.0
    for start in range(first, last, K):
        least = tl.minimum(least, tl.min(_centres(points, start + lanes, last, width, SIDE)[2]))
    for down in range(0, SIDE, TILE):
        for right in range(0, SIDE, TILE):
            total = tl.zeros((TILE, TILE), tl.float32)
            for start in range(first, last, K):
                x, y, gap = _centres(points, start + lanes, last, width, SIDE)
                along = tl.exp2(least - gap)[None, :] * _profile(
                    down + pixels[:, None], y[None, :], width, SIDE
                )
                across = _profile(right + pixels[None, :], x[:, None], width, SIDE)
                total = tl.dot(along.to(tl.float16), across.to(tl.float16), total)
            top = tl.maximum(top, tl.max(total))
    for start in range(first, last, K):
        k = start + lanes
        tl.store(
            out + row * N + k, tl.exp2(least - _centres(points, k, last, width, SIDE)[2]) / top, k < last
        )


@triton.jit
def _downwards(points, heights, k, down, width, SIDE: tl.constexpr, N: tl.constexpr, SCALED: tl.constexpr):
    """The profiles down of the points k, in grey levels, and their places across."""
    x, y, gap = _centres(points, k, N, width, SIDE)
    height = 255.0 * tl.load(heights + k, k < N, 0.0)
    if not SCALED:
        height *= tl.exp2(-gap)
    return (height[None, :] * _profile(down, y[None, :], width, SIDE)).to(tl.float16), x


@triton.jit
def _sideways(x, k, first, last, pixel, width, SIDE: tl.constexpr):
    """The profiles across of the points k, on bytes that each show the points from `first` to `last`."""
    own = (k[:, None] >= first) & (k[:, None] < last)
    return tl.where(own, _profile(pixel, x[:, None], width, SIDE), 0.0).to(tl.float16)


@triton.jit(do_not_specialize=["rows"])
def _draw(
    rows, points, points_step, bounds, width, heights, heights_step, extra, extra_step, out,
    SIDE: tl.constexpr, TILE: tl.constexpr, GROUPS: tl.constexpr, N: tl.constexpr, K: tl.constexpr,
    BYTES: tl.constexpr, SCALED: tl.constexpr,
):  # fmt: skip
    """A program writes TILE rows of one image, BYTES of each at a time."""
    CHANNELS: tl.constexpr = GROUPS if extra is None else GROUPS + 1
    PACK: tl.constexpr = out.dtype.element_ty.primitive_bitwidth // 8
    WORDS: tl.constexpr = BYTES // PACK
    LINE: tl.constexpr = SIDE * CHANNELS // PACK
    TILES: tl.constexpr = (SIDE + TILE - 1) // TILE
    row = tl.program_id(0).to(tl.int64) // TILES
    down = tl.program_id(0) % TILES * TILE + tl.arange(0, TILE)[:, None]
    points += row * points_step
    heights += row * heights_step
    lanes, column = tl.arange(0, K), tl.arange(0, BYTES)[None, :]
    along, x = _downwards(points, heights, lanes, down, width, SIDE, N, SCALED)
    for start in range(0, LINE, WORDS):
        # A word's bytes lie WORDS columns apart in the product, where one thread holds them all.
        byte = (start + column % WORDS) * PACK + column // WORDS
        pixel, channel = byte // CHANNELS, byte % CHANNELS
        first, last = tl.load(bounds + channel), tl.load(bounds + channel + 1, channel < GROUPS, 0)
        total = tl.dot(along, _sideways(x, lanes, first, last, pixel, width, SIDE))
        for k in range(K, N, K):
            more, places = _downwards(points, heights, k + lanes, down, width, SIDE, N, SCALED)
            total = tl.dot(more, _sideways(places, k + lanes, first, last, pixel, width, SIDE), total)
        level = (tl.minimum(total, 255.0) + _ROUNDER).to(tl.int32, bitcast=True) - _ROUNDER_BITS
        if extra is not None:
            shown = (down < SIDE) & (pixel < SIDE) & (channel == GROUPS)
            level += tl.load(extra + row * extra_step + (down * SIDE + pixel), shown, 0).to(tl.int32)
        packed = tl.sum(tl.reshape(level << (column // WORDS * 8), (TILE, PACK, WORDS)), 1)
        word = start + tl.arange(0, WORDS)[None, :]
        place = out + row * (SIDE * LINE) + (down * LINE + word)
        tl.store(place, packed.to(out.dtype.element_ty), (down < SIDE) & (word < LINE))
