"""Backends that run on the CPU kernels. They work on NumPy arrays and need no torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends import edits
from swarmenv.backends.base import Backend
from swarmenv.backends.cpu import draws, observations, rasters, recycling
from swarmenv.backends.cpu.arguments import NO_EXTRA, WHOLE, flattened, grouped_points, same_rows
from swarmenv.backends.cpu.runtime import COMPILES, IN_NUMPY, WIDTH, dense, run, too_soon
from swarmenv.sketch.probes import ProbeTables

_JOINED_ROWS = 1024
"""With fewer rows NumPy joins an observation's parts about as fast, and nothing need be compiled."""


class KernelBackend(Backend):
    """The kernels that serve both precisions: scenarios and images."""

    pairwise = False
    kind = "cpu"

    def __new__(cls, dtype: str = "float64") -> Any:
        """With Numba switched off this gives the plain backend, to a pickle too."""
        if COMPILES:
            edits.check()
            return super().__new__(cls)
        return Backend("float32" if issubclass(cls, FusedBackend) else dtype)

    def key(self, seed: Array, episode: Array) -> Array:
        out = np.empty((len(seed), 2), WHOLE)
        same_rows(seed, episode)
        if too_soon(draws.keys, IN_NUMPY * 5 * len(out)):
            return super().key(dense(seed, WHOLE), dense(episode, WHOLE))
        run(draws.keys, len(out), 5, dense(seed, WHOLE), dense(episode, WHOLE), out)
        return out

    def words(self, key: Array, first: int, count: int) -> Array:
        if too_soon(draws.words, IN_NUMPY * len(key) * count):
            return super().words(dense(key, WHOLE), first, count)
        out = np.empty((len(key), count), WHOLE)
        run(draws.words, len(out), 2 * count, dense(key, WHOLE), first, out)
        return out

    def swarm(self, tables: ProbeTables, key: Array, stream: int, n: int) -> tuple[Array, Array]:
        if too_soon(draws.swarm, IN_NUMPY * 10 * n * len(key)):
            wide = tables._replace(normal=tables.normal.astype(np.float64))  # The kernel rounds only once.
            capabilities, jitter = super().swarm(wide, dense(key, WHOLE), stream, n)
            return capabilities, self.floats(jitter)
        out = np.empty((len(key), n, 5), self.dtype), np.empty((len(key), n, 2), self.dtype)
        run(draws.swarm, len(key), 10 * n, dense(key, WHOLE), stream, *tables[:3], *out)
        return out

    def swarm_mean(self, tables: ProbeTables, key: Array, stream: int, n: int) -> Array:
        out = np.empty((5, len(key)), self.dtype)
        run(draws.swarm_mean, len(key), 8 * n, dense(key, WHOLE), stream, n, *tables[:2], out)
        return out.T

    def image(self, groups: Sequence[Array], side: int, width: float, extra: Array | None = None) -> Array:
        points, bounds, cost = grouped_points(groups, side)
        count, channels = len(points), len(groups) + (extra is not None)
        out = recycling.empty(self, (count, side, side, channels), np.uint8)
        if extra is None:
            extra = NO_EXTRA
        else:
            extra, bounds = dense(extra, np.uint8).reshape(count, side, side), (*bounds, bounds[-1])
        brush = rasters.brush(side, float(width), rasters.NEGLECTED_IN_BYTES)
        run(rasters.image, count, cost, points, None, bounds, brush, extra, out)
        return out

    def with_channel(self, image: Array, levels: Array, layout: Array) -> Array:
        count, height, width, channels = image.shape
        places, known = dense(layout, WHOLE).reshape(height * width), levels.shape[1]
        wrapped = places.view(np.uint64)
        unusual = min(len(places), known) < WIDTH or not channels or wrapped.item(wrapped.argmax()) >= known
        if unusual or too_soon(observations.with_channel, 2 * image.size):
            return super().with_channel(image, levels, layout)
        same_rows(image, levels)
        out = recycling.empty(self, (count, height, width, channels + 1), np.uint8)
        inputs = dense(image, np.uint8), dense(levels, np.uint8), places, (0,) * channels
        run(observations.with_channel, count, 0.03 * len(places) * (channels + 1), *inputs, out)
        return out


class SingleBackend(KernelBackend):
    """For one game at a time, in float64."""


class FusedBackend(KernelBackend):
    """Kernels for everything, in float32: the default for batches on the CPU."""

    def __init__(self) -> None:
        super().__init__("float32")

    def copy(self, x: Array) -> Array:
        out = recycling.empty(self, x.shape, x.dtype)
        run(_copy_rows, len(x), 0.06 * x[:1].nbytes, x, out)
        return out

    def joined(self, parts: Sequence[Array]) -> Array:
        if len(parts[0]) < _JOINED_ROWS:
            return super().joined(parts)
        flat, size = flattened(parts, len(parts[0]))
        out = recycling.empty(self, (len(parts[0]), size), np.float32)
        run(observations.joined, len(out), 0.25 * out.shape[1], flat, out)
        return out

    def shifted(self, table: Array, first: Array, end: Array) -> Array:
        same_rows(table, first, end)
        if too_soon(observations.shifted, 10 * table.size):
            return super().shifted(dense(table), dense(first, WHOLE), dense(end, WHOLE))
        out = recycling.empty(self, table.shape, np.float32)
        bounds = dense(first, WHOLE), dense(end, WHOLE)
        run(observations.shifted, len(out), 0.3 * out.shape[1], dense(table), *bounds, out)
        return out

    def sampled(self, table: Array, key: Array, first: int, count: int) -> Array:
        if len(table).bit_count() != 1 or too_soon(draws.sampled, IN_NUMPY * len(key) * count):
            return super().sampled(dense(table), key, first, count)
        out = np.empty((len(key), count), np.float32)
        run(draws.sampled, len(out), count, dense(table), dense(key, WHOLE), first, out)
        return out

    def perturbed(self, key: Array, first: int, centre: Array, rows: int, spread: float) -> Array:
        if len(centre) != 1:
            same_rows(key, centre)
        if too_soon(draws.perturbed, IN_NUMPY * len(key) * rows * centre.shape[1]):
            return super().perturbed(key, first, dense(centre), rows, spread)
        out = np.empty((len(key), rows, centre.shape[1]), np.float32)
        run(
            draws.perturbed,
            len(out),
            rows * centre.shape[1],
            dense(key, WHOLE),
            first,
            dense(centre),
            float(spread),
            out,
        )
        return out

    def planes(self, groups: Sequence[Array], side: int, width: float) -> Array:
        out = np.empty((len(groups[0]), len(groups), side, side), np.float32)
        points, bounds, cost = grouped_points(groups, side)
        brush = rasters.brush(side, float(width), rasters.NEGLECTED_IN_FLOATS)
        run(rasters.planes, len(out), cost, points, np.array(bounds), brush, out)
        return out


edits.follow(KernelBackend, SingleBackend, FusedBackend)


def _copy_rows(lo: int, hi: int, x: Array, out: Array) -> None:
    out[lo:hi] = x[lo:hi]
