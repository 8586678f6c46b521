"""CPU kernels for the two server audits that would otherwise write every grid to memory several times.

Each has a twin in plain array code, which other devices run and a parity test holds it to. Grid sides are
multiples of 16.
"""

from typing import Any

import numpy as np

from swarmenv.arrays import exp, log1p, sqrt
from swarmenv.backends.cpu import fields
from swarmenv.backends.cpu.lanes import if_less, larger, splat
from swarmenv.backends.cpu.memory import load, store
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel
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


@kernel
def read_rasters(
    lo: int,
    hi: int,
    points: Array,
    bounds: Array,
    width: float,
    asset: Array,
    templates: Array,
    threshold: float,
    out: Array,
) -> None:
    """Rows of `out`: the three templates' products, the hotspot, active cells, and Σ v and Σ v ln v."""
    side = asset.shape[0]
    area = side * side
    planes = np.empty((1, 2, side, side), np.float32)
    no_extra, no_image = np.empty((0, 0, 0), np.uint8), np.empty((0, side, side, 0), np.uint8)
    scratch = np.empty(2 * WIDTH, np.float32)
    for b in range(lo, hi):
        fields.raster(0, 1, points[b : b + 1], bounds, width, no_extra, no_image, planes)
        first = second = third = active = mass = information = start = splat(0.0)
        top = splat(-np.inf)
        for at in range(0, area, WIDTH):
            d, a, o = load(planes, at), load(planes, area + at), load(asset, at)
            first += d * load(templates, at) + a * load(templates, area + at)
            second += d * load(templates, 2 * area + at) + a * load(templates, 3 * area + at)
            third += d * load(templates, 4 * area + at) + a * load(templates, 5 * area + at)
            score = _score(d, a, o)
            start, top = if_less(top, score, at, start), larger(top, score)
            active += if_less(threshold, d, 1.0, 0.0) + if_less(threshold, a, 1.0, 0.0)
            active += if_less(threshold, o, 1.0, 0.0)
            v = d + a + o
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
