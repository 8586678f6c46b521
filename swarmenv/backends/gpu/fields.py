"""The raster. It is summed in registers, a tile at a time, and written once."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.arrays import clip01
from swarmenv.backends.gpu.runtime import (
    all_registers,
    block_rows,
    empty,
    launch,
    load_columns,
    operand,
    power_of_two,
)
from swarmenv.backends.gpu.tracing import traced
from swarmenv.games import raster

_POINTS = tl.constexpr(16)
"""Of a channel, drawn at a time. It is also the least side of `tl.dot`'s operands."""

_energy = traced(raster.energy, (), ())
quantize = traced(raster.quantize, ())
unit_interval = traced(clip01, ())


def tiling(side: int) -> tuple[int, dict[str, int]]:
    """For images of that side: how many make a block, and a kernel's constants."""
    tile = min(max(power_of_two(side), _POINTS.value), 64)
    return max(1, 32**2 // tile**2), {"TILE": tile, **(all_registers(16) if tile == 64 else {})}


def planes(points: Tensor, bounds: Tensor, side: int, width: float) -> Tensor:
    """`raster.planes`. Channel k shows the points (B, n, 2) from `bounds[k]` to `bounds[k + 1]`."""
    out = empty(points, len(points), len(bounds) - 1, side, side)
    _draw(points, bounds, None, None, width, out.permute(0, 2, 3, 1))
    return out


def image(
    points: Tensor, bounds: Tensor, side: int, width: float, extra: Tensor | None, heights: Tensor | None
) -> Tensor:
    """The same as bytes (B, side, side, channels), then `extra`. `heights` (B, n) replace the scaling to a maximum."""
    out = empty(points, points.shape[0], side, side, bounds.shape[0] - (extra is None), dtype=torch.uint8)
    _draw(points, bounds, heights, extra, width, out)
    return out


def _draw(
    points: Tensor, bounds: Tensor, heights: Tensor | None, extra: Tensor | None, width: float, out: Tensor
) -> None:
    (count, side, _, channels), n = out.shape, points.shape[1]
    inputs = (
        *operand(points, count, n, 2),
        *((None, 0) if heights is None else operand(heights, count, n)),
        *((None, 0) if extra is None else operand(extra, count, side, side)),
    )
    block, constants = tiling(side)
    out_step, _, pixel_step, channel_step = out.stride()
    sizes = bounds, channels, side, float(width), out, out_step, pixel_step, channel_step
    launch(
        _raster, count, block, *inputs, *sizes, copies=channels, WHOLE=side <= constants["TILE"], **constants
    )


@triton.jit
def _nearest(centre, side, width):
    """The energy at the pixel that is nearest to a centre, along one axis."""
    return _energy(tl.minimum(tl.maximum(tl.floor(centre + 0.5), 0.0), side - 1.0) - centre, width)


@triton.jit
def least_energy(points, live, first, last, side, width, BLOCK: tl.constexpr):
    """The least energy of any pixel and point: the factor that `raster.channel` takes out against underflow."""
    least = tl.full((BLOCK, 1, 1), float("inf"), tl.float32)
    for k in range(first, last):
        x, y = load_columns(points + 2 * k, live, 2)
        least = tl.minimum(
            least, _nearest(x * (side - 1), side, width) + _nearest(y * (side - 1), side, width)
        )
    return least


@triton.jit
def pixels(tile, side, TILE: tl.constexpr):
    """The rows (1, TILE, 1) and columns (1, 1, TILE) of a tile, and which of its pixels are in the image."""
    across = (side + TILE - 1) // TILE
    down = tl.arange(0, TILE)[None, :, None] + tile // across * TILE
    right = tl.arange(0, TILE)[None, None, :] + tile % across * TILE
    return down, right, (down < side) & (right < side)


@triton.jit
def light(points, heights, least, live, first, last, down, right, side, width):
    """The sum of Gaussians on a tile. They are as high as `heights`, or else such that the highest pixel gets 1.

    A Gaussian is a profile down times a profile across, so the sum is a product of two matrices, and each
    exponential is taken once for a whole row or column of the tile.
    """
    total = tl.full((live.shape[0], down.shape[1], right.shape[2]), 0.0, tl.float32)
    for start in range(first, last, _POINTS):
        k = tl.arange(0, _POINTS)[None, None, :] + start
        present = live & (k < last)
        x, y = load_columns(points + 2 * k, present, 2)
        x, y = x * (side - 1), y * (side - 1)
        along = _energy(down - y, width)
        j = tl.arange(0, _POINTS)[None, :, None] + start
        centre = tl.load(points + 2 * j, live & (j < last), 0.0) * (side - 1)
        across = _energy(right - centre, width)
        if heights is None:
            near_y = _nearest(y, side, width)
            downwards = tl.exp((least - (_nearest(x, side, width) + near_y)) + (near_y - along))
            sideways = tl.exp(_nearest(centre, side, width) - across)
        else:
            downwards, sideways = tl.load(heights + k, present, 0.0) * tl.exp(-along), tl.exp(-across)
        total = tl.dot(tl.where(present, downwards, 0.0), sideways, total, input_precision="ieee")
    return total


@triton.jit
def _top(values, inside):
    return tl.max(tl.max(tl.where(inside, values, 0.0), 1), 1)[:, None, None]


@triton.jit
def brightest(points, least, live, first, last, side, width, TILE: tl.constexpr):
    """The maximum of `light` over the whole image."""
    top, across = tl.full(live.shape, 0.0, tl.float32), (side + TILE - 1) // TILE
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        top = tl.maximum(
            top, _top(light(points, None, least, live, first, last, down, right, side, width), inside)
        )
    return top


@triton.jit(do_not_specialize=["rows", "channels", "side"])
def _raster(
    rows, points, points_step, heights, heights_step, extra, extra_step, bounds, channels, side, width,
    out, out_step, pixel_step, channel_step, BLOCK: tl.constexpr, TILE: tl.constexpr, WHOLE: tl.constexpr,
):  # fmt: skip
    # An image's channels are neighbouring programs, so that their bytes meet in the cache.
    channel = tl.program_id(0) % channels
    row, live = block_rows(tl.program_id(0) // channels, rows, BLOCK)
    row, live, across = row[:, None, None], live[:, None, None], (side + TILE - 1) // TILE
    out += row * out_step + channel.to(tl.int64) * channel_step
    points += row * points_step
    if extra is not None:  # noqa: SIM102 (only the outer test is settled at compile time)
        if channel == channels - 1:
            for tile in range(across * across):
                down, right, inside = pixels(tile, side, TILE)
                given = tl.load(extra + row * extra_step + (down * side + right), live & inside, 0)
                tl.store(out + (down * side + right) * pixel_step, given, live & inside)
            return

    first, last = tl.load(bounds + channel), tl.load(bounds + channel + 1)
    if heights is None:
        least = least_energy(points, live, first, last, side, width, BLOCK)
        if not WHOLE:
            top = brightest(points, least, live, first, last, side, width, TILE)
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        if heights is None:
            values = light(points, None, least, live, first, last, down, right, side, width)
            values *= 1.0 / (_top(values, inside) if WHOLE else top)
        else:
            values = light(
                points, heights + row * heights_step, None, live, first, last, down, right, side, width
            )
        values = unit_interval(values)
        place = out + (down * side + right) * pixel_step
        tl.store(place, quantize(values) if out.dtype.element_ty == tl.uint8 else values, live & inside)
