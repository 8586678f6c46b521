"""Each operation of a backend beside the rules, on a small batch whose size is no multiple of any block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, cast, to_numpy
from swarmenv.backends.base import Backend, Kernels
from swarmenv.backends.nested import leaves
from swarmenv.games import raster
from swarmenv.sketch import load_sketch

TOLERANCE = 2e-5
"""For real numbers; above 1 it is relative. Integers must be equal, and an image's bytes may differ by one."""


class Agreement(NamedTuple):
    """How far a kernel is from the rules."""

    difference: float
    agrees: bool


class Case(NamedTuple):
    """The same computation, in a kernel and by the rules."""

    kernel: Callable[[], Any]
    rules: Callable[[], Any]

    def run(self, tolerance: float = TOLERANCE) -> Agreement:
        """Compute both. This waits for the device."""
        worst, agrees = 0.0, True
        for pair in zip(leaves(self.kernel()), leaves(self.rules()), strict=True):
            found, expected = map(to_numpy, pair)
            allowed = tolerance if expected.dtype.kind == "f" else int(expected.dtype == np.uint8)
            difference = _difference(found, expected) if found.shape == expected.shape else np.inf
            worst, agrees = float(np.maximum(worst, difference)), agrees and difference <= allowed
        return Agreement(worst, agrees)


@dataclass
class Draw:
    """Random arrays of a backend, with a row for each game, and the sizes of those games."""

    backend: Backend
    rows: int = 5
    n_d: int = 6
    n_a: int = 5
    side: int = 20
    moves: tuple[int, int] = (3, 4)

    def __post_init__(self) -> None:
        self._rng, self.width = np.random.default_rng(0), raster.sigma(self.side, 1.5)

    def real(self, *shape: int) -> Array:
        """Numbers (rows, *shape) from 0 to 1."""
        return self.backend.floats(self._rng.random((self.rows, *shape)))

    def whole(self, low: int, high: int, *shape: int) -> Array:
        """Integers (rows, *shape) from `low` up to `high`, which is left out."""
        return self.backend.integers(self._rng.integers(low, high, (self.rows, *shape)))


def cases(
    ours: Backend, rules: Backend, kernels: type[Kernels] | None = None, **sizes: Any
) -> dict[str, Case]:
    """A case for each of the backend's own methods, or for each of a game's `kernels`. `sizes` are `Draw`'s."""

    @cache
    def inputs(backend: Backend) -> dict[str, tuple[Any, ...]]:
        draw = Draw(backend, **sizes)
        return _samples(draw) if kernels is None else kernels(backend).samples(draw)

    def call(backend: Backend, name: str) -> Any:
        owner = backend if kernels is None else backend.kernels(kernels)
        return getattr(owner, name.split(",")[0])(*inputs(backend)[name])

    return {name: Case(partial(call, ours, name), partial(call, rules, name)) for name in inputs(rules)}


def all_cases(ours: Backend, rules: Backend, **sizes: Any) -> dict[str, Case]:
    """The backend's own cases, and under their packages' names those of every game that has been imported."""
    found = cases(ours, rules, **sizes)
    for kernels in Kernels.__subclasses__():
        game = kernels.__module__.split(".")[-2]
        found |= {f"{game}: {name}": case for name, case in cases(ours, rules, kernels, **sizes).items()}
    return found


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    differ = (found != expected) & ~(np.isnan(found) & np.isnan(expected))
    scale = np.maximum(abs(expected[differ]), 1) if expected.dtype.kind == "f" else 1
    return float(np.max(abs(found[differ].astype(float) - expected[differ]) / scale, initial=0))


def _samples(draw: Draw) -> dict[str, tuple[Any, ...]]:
    """Arguments for the backend's own methods."""
    real, whole, side = draw.real, draw.whole, draw.side
    key, tables = whole(0, 2**32, 2), draw.backend.tables(load_sketch("default"))
    groups = [real(draw.n_d, 2), real(draw.n_a, 2)]
    extra, image, levels = (
        cast(whole(0, 256, *shape), "uint8") for shape in ((side, side), (side, side, 9), (7,))
    )
    return {
        "key": (whole(-(2**63), 2**63), whole(0, 2**32)),
        "words": (key, hashing.MOVES, 3),
        "uniform": (key, hashing.USER, 3),
        "perturbed": (key, hashing.TABLES, real(3), 2, 0.25),
        "swarm": (tables, key, hashing.ATTACKERS, draw.n_a),
        "swarm_mean": (tables, key, hashing.DEFENDERS, draw.n_d),
        "planes": (groups, side, draw.width),
        "image": ([*groups, real(1, 2)], side, draw.width, extra),
        "shifted": (real(7), whole(0, 9), whole(0, 10)),
        "with_channel": (image, levels, whole(0, 7, side, side)[0]),
    }
