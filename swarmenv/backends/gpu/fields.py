"""Rasters as float32 planes. Each is summed in registers, a tile at a time, and written once."""

import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.runtime import (
    empty,
    launch,
    load_columns,
    operand,
)
from swarmenv.backends.gpu.tracing import traced
from swarmenv.games import raster

_POINTS = tl.constexpr(16)
"""Of a channel, drawn at a time. It is also the least side of `tl.dot`'s operands."""

energy = traced(raster.energy, (), ())


def planes(points: Tensor, bounds: Tensor, side: int, width: float) -> Tensor:
    """`raster.planes`. Channel k shows the points (B, n, 2) from `bounds[k]` to `bounds[k + 1]`."""
    (count, n, _), channels = points.shape, bounds.shape[0] - 1
    out = empty(points, count, channels, side, side)
    inputs = *operand(points, count, n, 2), bounds, channels, side, float(width)
    launch(_planes, count * channels, None, *inputs, out, TILE=32)
    return out


@triton.jit
def nearest(centre, side, width):
    """The energy at the pixel that is nearest to a centre, along one axis."""
    return energy(tl.minimum(tl.maximum(tl.floor(centre + 0.5), 0.0), side - 1.0) - centre, width)


@triton.jit
def least_energy(points, first, last, side, width):
    """The least energy of any pixel and point: the factor that `raster.channel` takes out against underflow."""
    least = float("inf")
    for start in range(first, last, _POINTS):
        k = tl.arange(0, _POINTS) + start
        x, y = load_columns(points + 2 * k, k < last, 2)
        gap = nearest(x * (side - 1), side, width) + nearest(y * (side - 1), side, width)
        least = tl.minimum(least, tl.min(tl.where(k < last, gap, float("inf"))))
    return least


@triton.jit
def pixels(tile, side, TILE: tl.constexpr):
    """The rows (TILE, 1) and columns (1, TILE) of a tile, and which of its pixels are in the image."""
    across = (side + TILE - 1) // TILE
    down = tl.arange(0, TILE)[:, None] + tile // across * TILE
    right = tl.arange(0, TILE)[None, :] + tile % across * TILE
    return down, right, (down < side) & (right < side)


@triton.jit
def light(points, least, first, last, down, right, side, width):
    """The sum of Gaussians on a tile, as the product of their profiles down and their profiles across."""
    total = tl.zeros((down.shape[0], right.shape[1]), tl.float32)
    for start in range(first, last, _POINTS):
        k = tl.arange(0, _POINTS) + start
        x, y = load_columns(points + 2 * k, k < last, 2)
        x, y = x * (side - 1), y * (side - 1)
        near_x, near_y = nearest(x, side, width), nearest(y, side, width)
        height = tl.where(k < last, least - (near_x + near_y), -float("inf"))
        downwards = tl.exp(height[None, :] + (near_y[None, :] - energy(down - y[None, :], width)))
        sideways = tl.exp(near_x[:, None] - energy(right - x[:, None], width))
        total = tl.dot(downwards, sideways, total, input_precision="ieee")
    return total


@triton.jit
def brightest(points, least, first, last, side, width, TILE: tl.constexpr):
    """The maximum of `light` over the whole image."""
    top, across = tl.zeros((TILE, TILE), tl.float32), (side + TILE - 1) // TILE
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        top = tl.maximum(
            top, tl.where(inside, light(points, least, first, last, down, right, side, width), 0.0)
        )
    return tl.max(top)


@triton.jit(do_not_specialize=["rows", "channels", "side"])
def _planes(rows, points, points_step, bounds, channels, side, width, out, TILE: tl.constexpr):
    plane, across = tl.program_id(0).to(tl.int64), (side + TILE - 1) // TILE
    points += plane // channels * points_step
    first, last = tl.load(bounds + plane % channels), tl.load(bounds + plane % channels + 1)
    least = least_energy(points, first, last, side, width)
    scale = 1.0 / brightest(points, least, first, last, side, width, TILE)
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        values = light(points, least, first, last, down, right, side, width) * scale
        tl.store(out + plane * side * side + (down * side + right), tl.minimum(values, 1.0), inside)
