"""CPU kernels for the two server audits that would otherwise write every grid to memory several times.

Each has a twin in plain array code, which other devices run and a parity test holds it to. Grid sides are
multiples of 16.
"""

from typing import Any

import numpy as np

from swarmenv.arrays import exp, log1p, sqrt
from swarmenv.backends.cpu.lanes import if_less, larger, splat
from swarmenv.backends.cpu.memory import clear, load, store, zeros
from swarmenv.backends.cpu.pixels import BAND, TILE
from swarmenv.backends.cpu.rasters import canvas, paint
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel
from swarmenv.backends.cpu.series import FINE
from swarmenv.games import raster

Array = np.ndarray

_score = inlined(raster.score)


@inlined
def _sum(lanes: Any, scratch: Array) -> float:
    store(scratch, 0, lanes)
    total = 0.0
    for lane in range(WIDTH):
        total += scratch[lane]
    return total


@inlined
def _place(top: Any, start: Any, side: int, scratch: Array, out: Array) -> None:
    """Write the first highest cell's (x, y), given each lane's highest value and where its vector starts."""
    store(scratch, 0, top)
    store(scratch, WIDTH, start)
    best, cell = -np.inf, 0
    for lane in range(WIDTH):
        here = int(scratch[WIDTH + lane]) + lane
        if scratch[lane] > best or (scratch[lane] == best and here < cell):
            best, cell = scratch[lane], here
    out[0], out[1] = cell % side / (side - 1), cell // side / (side - 1)


def tiled(planes: Array) -> Array:
    """Planes (K, side, side) as the raster's tiles (tiles, K, TILE), so that a kernel reads them in order."""
    count, side, _ = planes.shape
    cut = planes.reshape(count, side // BAND, BAND, side // WIDTH, WIDTH)
    return np.ascontiguousarray(cut.transpose(1, 3, 0, 2, 4), np.float32).reshape(-1, count, TILE)


@kernel
def read_rasters(
    lo: int,
    hi: int,
    points: Array,
    bounds: Array,
    side: int,
    brush: Any,
    fixed: Array,
    lit: Array,
    threshold: float,
    out: Array,
) -> None:
    """Rows of `out`: the three templates' products, the hotspot, the swarms' active cells, and Σ v and Σ v ln v.

    `fixed` is the asset's channel and the templates' six, `tiled`; `lit` marks the tiles that the asset reaches. A
    tile that nothing reaches adds nothing, and cannot hold the hotspot, whose score is positive.
    """
    count, across = len(fixed), side // WIDTH
    canvases = canvas(side, points.shape[1]), canvas(side, points.shape[1])
    slots, gains, scratch = zeros(2 * count, np.int64), zeros(2, np.float32), zeros(2 * WIDTH, np.float32)
    for b in range(lo, hi):
        clear(slots, 0, 2 * count)
        first = second = third = active = mass = information = start = top = splat(0.0)
        for c in range(2):
            tiles, corners = canvases[c][0], canvases[c][1]
            drawn, peak = paint(
                canvases[c], points, None, b, bounds[c], bounds[c + 1] - bounds[c], side, brush, FINE
            )
            gains[c] = gain = np.float32(1.0) / peak
            for k in range(drawn):
                tile = corners[2 * k] // BAND * across + corners[2 * k + 1] // WIDTH
                slots[2 * tile + c], template = k + 1, (7 * tile + 1 + c) * TILE
                for at in range(0, TILE, WIDTH):
                    value = load(tiles, k * TILE + at) * gain
                    first += value * load(fixed, template + at)
                    second += value * load(fixed, template + 2 * TILE + at)
                    third += value * load(fixed, template + 4 * TILE + at)
                    active += if_less(threshold, value, 1.0, 0.0)
        for tile in range(count):
            one, other = slots[2 * tile], slots[2 * tile + 1]
            if not (one or other or lit[tile]):
                continue
            # A channel that has no tile here reads its first one, times zero.
            d_at, d_gain = (one - (one > 0)) * TILE, splat(gains[0] * (one > 0))
            a_at, a_gain = (other - (other > 0)) * TILE, splat(gains[1] * (other > 0))
            cell = splat(tile // across * BAND * side + tile % across * WIDTH)
            for at in range(0, TILE, WIDTH):
                d, a = load(canvases[0][0], d_at + at) * d_gain, load(canvases[1][0], a_at + at) * a_gain
                o = load(fixed, 7 * tile * TILE + at)
                score, v = _score(d, a, o), d + a + o
                start, top, cell = if_less(top, score, cell, start), larger(top, score), cell + side
                mass += v
                information += v * log1p(larger(v, 1e-6) - 1.0)
        out[b, 0], out[b, 1], out[b, 2] = _sum(first, scratch), _sum(second, scratch), _sum(third, scratch)
        _place(top, start, side, scratch, out[b, 3:5])
        out[b, 5], out[b, 6], out[b, 7] = (
            _sum(active, scratch),
            _sum(mass, scratch),
            _sum(information, scratch),
        )


@kernel
def three_peaks(lo: int, hi: int, xy: Array, weights: Array, scale: Array, bases: Array, out: Array) -> None:
    """The maximisers `out` (B, 3, 2) of three fields that weigh (B, 3, K) the same terms, over `bases`."""
    side = bases.shape[1]
    area = side * side
    pixels = np.arange(side).astype(np.float32)
    rates = (-1.0 / (scale * (side - 1))).astype(np.float32)
    centres = np.empty((len(scale), 2), np.float32)
    values = np.empty_like(bases)
    scratch = np.empty(2 * WIDTH, np.float32)
    for b in range(lo, hi):
        weight = weights[b]
        for k in range(len(scale)):
            centres[k, 0], centres[k, 1] = xy[b, k, 0] * (side - 1), xy[b, k, 1] * (side - 1)
        for y in range(side):
            for x in range(0, side, WIDTH):
                at, across, down = y * side + x, load(pixels, x), splat(y)
                first, second, third = load(bases, at), load(bases, area + at), load(bases, 2 * area + at)
                for k in range(len(scale)):
                    dx, dy = across - centres[k, 0], down - centres[k, 1]
                    term = exp(rates[k] * sqrt(dx * dx + dy * dy))
                    first += weight[0, k] * term
                    second += weight[1, k] * term
                    third += weight[2, k] * term
                store(values, at, first)
                store(values, area + at, second)
                store(values, 2 * area + at, third)
        for f in range(3):
            top, start = splat(-np.inf), splat(0.0)
            for at in range(0, area, WIDTH):
                value = load(values, f * area + at)
                start, top = if_less(top, value, at, start), larger(top, value)
            _place(top, start, side, scratch, out[b, f])
