"""Reading a state from its raster: the regime by nearest centroid, the hotspot, and how full the picture is."""

import math
from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, cast, namespace, to_numpy
from swarmenv.backends import Backend
from swarmenv.backends.cpu import rasters, runtime
from swarmenv.backends.cpu.backend import FusedBackend
from swarmenv.games import hotspot, raster
from swarmenv.lazy import lazy
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv_audits.experiments import kernels

REGIMES = ("attacker-leaks", "contested", "defender-holds")
ACTIVE = 0.05
"""τ: a cell above this is active."""
_LEAST_DEVIATION = 1e-6
_PIXELS = 2**19
"""Cells a channel in the rasters that training holds at once."""
_TORCH_PIXELS = 2**22
"""The same where each piece costs launches."""


class Encoder(NamedTuple):
    """A raster's side and λ; λ = 0 is the fixed-pixel encoder."""

    side: int
    bandwidth: float
    sigma_pixels: float = raster.SIGMA_PIXELS
    standardised: bool = False
    """Whether the classifier divides each cell by its standard deviation over the training states."""

    @property
    def width(self) -> float:
        return raster.sigma(self.side, self.bandwidth, self.sigma_pixels)


class Sample(NamedTuple):
    """States of preset `paper`, in which the asset never moves."""

    defender_xy: Array
    attacker_xy: Array
    asset: Array
    payoff: Array

    @classmethod
    def of(cls, game: FormationGame, state: FormationState) -> "Sample":
        return cls(*game.positions(state), game.outcome(state).payoff)

    def terciles(self) -> tuple[float, float]:
        """The payoffs at which the regime changes."""
        low, high = np.quantile(to_numpy(self.payoff), [1 / 3, 2 / 3])
        return float(low), float(high)

    def regime(self, terciles: tuple[float, float]) -> Array:
        return cast(self.payoff > terciles[0], "int64") + cast(self.payoff > terciles[1], "int64")


class Readout(NamedTuple):
    """What the rasters of a sample show."""

    regime: Array
    hotspot: Array
    active: Array
    """The share of active cells, over the three channels."""
    entropy: Array
    """Of the channels' sum taken as a distribution over cells, divided by its greatest possible value."""


def in_kernel(backend: Backend, side: int) -> bool:
    """Whether a kernel reads rasters of this side without storing them. The CPU's needs a multiple of 16."""
    return backend.kind == "gpu" or (isinstance(backend, FusedBackend) and side % runtime.WIDTH == 0)


class Reader:
    """A nearest-centroid classifier on one encoder's rasters.

    The asset's channel is the same in every raster, so it cancels in the distances and is drawn only once.
    """

    def __init__(self, backend: Backend, encoder: Encoder, training: Sample) -> None:
        self.backend, self.encoder = backend, encoder
        self.asset = self._planes(training.asset[:1, None])[0, 0]
        regime = training.regime(training.terciles())
        centroids = np.stack([self._mean(training, regime == r) for r in range(len(REGIMES))])
        # The nearest centroid has the largest x·t + bias. Centring keeps float32 products from cancelling.
        centre = centroids.mean(0)
        templates = centroids - centre
        if encoder.standardised:
            mean, square = (self._mean(training, regime >= 0, power) for power in (1, 2))
            templates /= (np.sqrt((square - mean**2).clip(0)) + _LEAST_DEVIATION) ** 2
        self.templates = backend.floats(templates)
        self.bias = backend.floats(-(templates * (centre + centroids) / 2).sum((1, 2, 3)))

    def read(self, sample: Sample) -> Readout:
        """Read every state of a sample."""
        kernel = self._in_triton if self.backend.kind == "gpu" else self._in_numba
        compute = kernel if in_kernel(self.backend, self.encoder.side) else self._as_written
        products, xy, active, mass, information = compute(sample)
        cells = self.encoder.side**2
        entropy = (namespace(mass).log(mass) - information / mass) / math.log(cells)
        return Readout((products + self.bias).argmax(-1), xy, active / (3 * cells), entropy)

    def _planes(self, *groups: Array) -> Array:
        return self.backend.planes(groups, self.encoder.side, self.encoder.width)

    def _mean(self, training: Sample, members: Array, power: int = 1) -> np.ndarray:
        """The mean of some states' rasters, or of a power of their cells."""
        defender_xy, attacker_xy = training.defender_xy[members], training.attacker_xy[members]
        step = (_PIXELS if isinstance(self.backend, FusedBackend) else _TORCH_PIXELS) // self.encoder.side**2
        total = np.zeros((2, self.encoder.side, self.encoder.side))
        for at in range(0, len(defender_xy), step):
            planes = self._planes(defender_xy[at : at + step], attacker_xy[at : at + step])
            total += to_numpy((planes if power == 1 else planes**power).sum(0))
        return total / max(len(defender_xy), 1)

    def _as_written(self, sample: Sample) -> tuple[Array, ...]:
        planes = self._planes(sample.defender_xy, sample.attacker_xy)
        occupancy = planes.sum(1) + self.asset
        return (
            planes.reshape(len(planes), -1) @ self.templates.reshape(len(REGIMES), -1).T,
            hotspot.peak(raster.score(planes[:, 0], planes[:, 1], self.asset)).xy,
            (planes > ACTIVE).sum((1, 2, 3)) + (self.asset > ACTIVE).sum(),
            occupancy.sum((1, 2)),
            (occupancy * namespace(planes).log(occupancy.clip(1e-6))).sum((1, 2)),
        )

    def _in_triton(self, sample: Sample) -> tuple[Array, ...]:
        from swarmenv_audits.experiments.gpu_kernels import read_rasters

        backend: Any = self.backend
        inputs = (
            sample.defender_xy,
            sample.attacker_xy,
            self.encoder.width,
            self.asset,
            self.templates,
            ACTIVE,
        )
        out = backend.attempt(lambda: read_rasters(*inputs), inputs)
        return self._as_written(sample) if out is None else (out[:, :3], out[:, 3:5], *out[:, 5:].T)

    @lazy
    def _tiles(self) -> tuple[Array, Array]:
        fixed = kernels.tiled(np.stack([self.asset, *self.templates.reshape(-1, *self.asset.shape)]))
        return fixed, fixed[:, 0].any(-1)

    def _in_numba(self, sample: Sample) -> tuple[Array, ...]:
        points = runtime.dense(np.concatenate([sample.defender_xy, sample.attacker_xy], 1))
        bounds = np.array([0, sample.defender_xy.shape[1], points.shape[1]])
        out = np.empty((len(points), 8), np.float32)
        side = self.encoder.side
        brush = rasters.brush(side, self.encoder.width, rasters.NEGLECTED_IN_FLOATS)
        runtime.run(
            kernels.read_rasters,
            len(out),
            1.5 * side**2,
            points,
            bounds,
            side,
            brush,
            *self._tiles,
            ACTIVE,
            out,
        )
        out[:, 5] += (self.asset > ACTIVE).sum()
        return out[:, :3], out[:, 3:5], *out[:, 5:].T
