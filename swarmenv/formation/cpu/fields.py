"""The hotspot's kernel, with 16 pixels side by side."""

import numpy as np

from swarmenv.arrays import exp, sqrt
from swarmenv.backends.cpu.lanes import larger, splat
from swarmenv.backends.cpu.memory import largest, load, scratch, store
from swarmenv.backends.cpu.runtime import WIDTH, kernel, shared

Array = np.ndarray


@shared
def _coordinates(side: int) -> Array:
    """Pixel coordinates. The padding repeats the last one, so it never holds a new maximum."""
    out = np.empty(WIDTH * -(-side // WIDTH), np.float32)
    for x in range(len(out)):
        out[x] = min(x, side - 1)
    return out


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
