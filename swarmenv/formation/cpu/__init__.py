"""The formation game's operations on the Numba kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends.cpu import rasters, recycling
from swarmenv.backends.cpu.arguments import NO_EXTRA, grouped_points, same_rows
from swarmenv.backends.cpu.runtime import dense, run, run_lazily
from swarmenv.formation import rules
from swarmenv.formation.cpu import fields, payoffs, placing, single
from swarmenv.games import formation, hotspot


class Kernels(rules.Kernels):
    """All but `peak` serve both precisions."""

    def place(self, offsets: Array, jitter: Array, asset: Array, angle: Array | None = None) -> Array:
        real = self.backend.dtype
        count, (sources, formations, n, _) = len(jitter), offsets.shape
        offsets = dense(offsets, real)
        jitter, asset = dense(jitter, real).reshape(count, n, 2), dense(asset, real).reshape(count, 2)
        if sources != 1:
            same_rows(offsets, jitter)
        if angle is None:
            out = np.empty((count, formations, 2 * n), real)
            flat = offsets.reshape(sources, formations, 2 * n), jitter.reshape(count, 2 * n)
            _runner(real)(placing.place, count, 2 * formations * n, *flat, asset, out)
            return out.reshape(count, formations, n, 2)
        turned = np.empty((count, formations, n, 2), real)
        angle = dense(angle, real).reshape(count, formations)
        _runner(real)(
            placing.place_turned, count, formations * (20 + 5 * n), offsets, jitter, asset, angle, turned
        )
        return turned

    def outcome(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> formation.Outcome:
        real = self.backend.dtype
        interception, readouts = np.empty(attackers.shape[:2], real), np.empty((4, len(asset)), real)
        placed = defenders, attackers, defender_xy[:, None], attacker_xy[:, None], asset
        payoff = matrix(self.backend, placed, (interception, readouts))[:, 0, 0]
        return formation.Outcome(payoff, readouts[0], interception, *readouts[1:])

    def payoff_matrix(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> Array:
        return matrix(self.backend, (defenders, attackers, defender_xy, attacker_xy, asset))

    def peak(self, terms: hotspot.Sources, side: int = hotspot.GRID) -> hotspot.Hotspot:
        if self.backend.dtype != "float32":
            return super().peak(terms, side)
        count, n = len(terms.xy), len(terms.scale)
        out = hotspot.Hotspot(np.empty((count, 2), np.float32), np.empty(count, np.float32))
        inputs = (
            dense(terms.xy).reshape(count, n, 2),
            dense(terms.weight).reshape(count, n),
            dense(terms.scale),
        )
        run(fields.peak, count, 0.4 * n * side**2, *inputs, side, *out)
        return out

    def lit_image(self, groups: Sequence[Array], weights: Sequence[Array], side: int, width: float) -> Array:
        points, bounds, cost = grouped_points(groups, side)
        heights = dense(np.concatenate(weights, 1)).reshape(points.shape[:2])
        out = recycling.empty(self.backend, (len(points), side, side, len(groups)), np.uint8)
        # The bound on the tails is a share of the highest sum, which may be above the cut at one.
        brush = rasters.brush(side, float(width), rasters.NEGLECTED_IN_BYTES / 4)
        run(rasters.image, len(out), cost, points, heights, bounds, brush, NO_EXTRA, out)
        return out


def _runner(dtype: str) -> Any:
    """Python gives the kernels' bits in float64 alone."""
    return run_lazily if dtype == "float64" else run


def matrix(
    backend: Any,
    placed: Sequence[Array],
    details: Sequence[Array] = (),
    efforts: tuple[float, ...] | None = None,
) -> Array:
    """The payoffs for the arguments of `payoff_matrix`. `payoffs.payoffs` explains the other two."""
    (defenders, attackers, defender_xy, attacker_xy, _), real = placed, backend.dtype
    (count, n_d, _), n_a = defenders.shape, attackers.shape[1]
    rows, columns = defender_xy.shape[1], attacker_xy.shape[1]
    sizes = (5 * n_d, 5 * n_a, 2 * rows * n_d, 2 * columns * n_a, 2)
    inputs = [dense(x, real).reshape(count, size) for x, size in zip(placed, sizes, strict=True)]
    scale = 1 if efforts is None else 2
    out = np.empty((count, scale * rows, scale * columns), real)
    cost, details = 0.3 * rows * columns * (n_d + 8) * (n_a + 8), details or [np.empty((0, 0), real)] * 2
    _runner(real)(
        payoffs.payoffs if real == "float32" else single.payoffs, count, cost, *inputs, out, *details, efforts
    )
    return out
