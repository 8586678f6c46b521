"""Kernels over pixel grids, with 16 pixels side by side: rasters and the hotspot."""

from typing import Any

import numpy as np

from swarmenv.arrays import exp, sqrt
from swarmenv.backends.cpu.lanes import has, if_less, larger, splat
from swarmenv.backends.cpu.memory import largest, load, scratch, store, store_rows
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel, shared

Array = np.ndarray

NEGLECTED_IN_FLOATS, NEGLECTED_IN_BYTES = 5e-6, 4e-4
"""The tails that a channel drops add up to less than this share of its maximum: a tenth of a grey level in bytes."""
TILE = 8 if has("avx512f") else 4
"""Rows summed at once. Eight would take all of AVX2's registers."""


@shared
def _coordinates(side: int) -> Array:
    """Pixel coordinates. The padding repeats the last one, so it never holds a new maximum."""
    out = np.empty(WIDTH * -(-side // WIDTH), np.float32)
    for x in range(len(out)):
        out[x] = min(x, side - 1)
    return out


@inlined
def _profile(
    out: Array, at: int, pixels: Array, centre: float, rate: float, lift: float, cutoff: float
) -> Any:
    """Write exp(lift - rate gap²), or zero where that is under exp(-cutoff). Returns the range that is left."""
    reach = np.sqrt(max(lift + cutoff, 0.0) / rate)
    low, high = centre - reach, centre + reach
    for x in range(0, len(pixels), WIDTH):
        values = splat(0.0)
        if pixels[x] <= high and x + WIDTH > low:
            gap = load(pixels, x) - centre
            power = lift - gap * gap * rate
            values = if_less(power, -cutoff, 0.0, exp(power))
        store(out, at + x, values)
    return low, high


@inlined
def _accumulate(rows: Any, across: Any, down: Array, at: Any) -> Any:
    return (
        rows[0] + across * down[at],
        rows[1] + across * down[at + np.uint64(1)],
        rows[2] + across * down[at + np.uint64(2)],
        rows[3] + across * down[at + np.uint64(3)],
    )


@inlined
def _keep(out: Array, at: int, stride: int, rows: Any) -> Any:
    """Store four rows, and return the largest in each column."""
    store(out, at, rows[0])
    store(out, at + stride, rows[1])
    store(out, at + 2 * stride, rows[2])
    store(out, at + 3 * stride, rows[3])
    return larger(larger(rows[0], rows[1]), larger(rows[2], rows[3]))


@inlined
def _channel(out: Array, points: Array, side: int, rate: float, neglected: float, work: Any) -> float:
    """Write the sum of Gaussians into `out` (padded, padded), in tiles of TILE by 16, and return its maximum."""
    pixels, along_x, along_y, extent, active = work
    padded, n = len(pixels), len(points)
    cutoff, least = np.log(n / neglected), np.inf
    for i in range(n):
        for axis in range(2):
            centre = (side - 1) * points[i, axis]
            extent[i, axis] = rate * (min(max(np.rint(centre), 0), side - 1) - centre) ** 2
        least = min(least, extent[i, 0] + extent[i, 1])
    for i in range(n):
        cx, cy, lift = (side - 1) * points[i, 0], (side - 1) * points[i, 1], extent[i, 0]
        extent[i, 0], extent[i, 1] = _profile(along_x, i * padded, pixels, cx, rate, lift, cutoff)
        extent[i, 2], extent[i, 3] = _profile(along_y, i * padded, pixels, cy, rate, least - lift, cutoff)

    top = zero = splat(0.0)
    for y in range(0, side, TILE):
        count, left, right = 0, np.inf, -np.inf
        for i in range(n):
            if y <= extent[i, 3] and y + TILE > extent[i, 2]:
                active[count] = i * padded
                count, left, right = count + 1, min(left, extent[i, 0]), max(right, extent[i, 1])
        for x in range(0, padded, WIDTH):
            upper = lower = (zero, zero, zero, zero)
            for k in range(count if x <= right and x + WIDTH > left else 0):
                across, at = load(along_x, active[k] + x), np.uint64(active[k] + y)
                upper = _accumulate(upper, across, along_y, at)
                if TILE == 8:
                    lower = _accumulate(lower, across, along_y, at + np.uint64(4))
            top = larger(top, _keep(out, y * padded + x, padded, upper))
            if TILE == 8:
                top = larger(top, _keep(out, (y + 4) * padded + x, padded, lower))
    return largest(top)


@kernel
def raster(
    lo: int, hi: int, points: Array, bounds: Array, width: float, extra: Array, image: Array, planes: Array
) -> None:
    """Channel c shows points[:, bounds[c] : bounds[c + 1]].

    Fills whichever is not empty: `image`, bytes (B, side, side, 3, 4 or 9) whose fourth of four channels is
    `extra`, or `planes`, floats (B, channels, side, side).
    """
    side, groups = image.shape[1], len(bounds) - 1
    padded, n = WIDTH * -(-side // WIDTH), points.shape[1]
    area = padded * padded
    pixels = _coordinates(side)
    profiles = scratch(2 * n * padded // WIDTH).reshape((2, n * padded))
    work = (pixels, profiles[0], profiles[1], np.empty((n, 4)), np.empty(n, np.uint32))
    sums = scratch((groups + 1) * area // WIDTH).reshape((groups + 1, padded, padded))
    gain = np.ones(groups + 1, np.float32)
    neglected = NEGLECTED_IN_BYTES if image.size else NEGLECTED_IN_FLOATS

    for b in range(lo, hi):
        for c in range(groups):
            top = _channel(
                sums[c], points[b, bounds[c] : bounds[c + 1]], side, 0.5 / width**2, neglected, work
            )
            gain[c] = (255.0 if image.size else 1.0) / top
        if extra.size:
            for y in range(side):
                for x in range(side):
                    sums[groups, y, x] = extra[b, y, x]
        for y in range(side):
            for x in range(0, side, WIDTH):
                at, pixel, count = y * padded + x, (b * side + y) * side + x, side - x
                if planes.size:
                    for c in range(groups):
                        target = ((b * groups + c) * side + y) * side + x
                        store_rows(planes, target, count, (load(sums, c * area + at) * gain[c],))
                    continue
                three = _three(sums, gain, 0, area, at)
                if image.shape[3] == 3:
                    store_rows(image, pixel, count, three)
                elif image.shape[3] == 4:
                    store_rows(image, pixel, count, (three[0], three[1], three[2], load(sums, 3 * area + at)))
                else:
                    nine = three + _three(sums, gain, 3, area, at) + _three(sums, gain, 6, area, at)
                    store_rows(image, pixel, count, nine)


@inlined
def _three(sums: Array, gain: Array, c: int, area: int, at: int) -> Any:
    return (
        load(sums, c * area + at) * gain[c] + 0.5,
        load(sums, (c + 1) * area + at) * gain[c + 1] + 0.5,
        load(sums, (c + 2) * area + at) * gain[c + 2] + 0.5,
    )


@kernel
def peak(
    lo: int, hi: int, xy: Array, weight: Array, scale: Array, side: int, place: Array, score: Array
) -> None:
    padded = WIDTH * -(-side // WIDTH)
    pixels = _coordinates(side)
    values = scratch(side * padded // WIDTH).reshape(side * padded)
    for b in range(lo, hi):
        values[:] = 0.0
        for k in range(len(scale)):
            cx, cy = xy[b, k, 0] * (side - 1), xy[b, k, 1] * (side - 1)
            rate, height = splat(-1.0 / (scale[k] * (side - 1))), splat(weight[b, k])
            for x in range(0, padded, WIDTH):
                dx = load(pixels, x) - cx
                for y in range(side):
                    at = y * padded + x
                    store(
                        values,
                        at,
                        load(values, at) + height * exp(rate * sqrt(dx * dx + (y - cy) * (y - cy))),
                    )
        top = load(values, 0)
        for at in range(0, len(values), WIDTH):
            top = larger(top, load(values, at))
        score[b] = best = largest(top)
        cell = 0
        while cell < len(values) - 1 and values[cell] != best:
            cell += 1
        place[b, 0], place[b, 1] = cell % padded / (side - 1), cell // padded / (side - 1)
