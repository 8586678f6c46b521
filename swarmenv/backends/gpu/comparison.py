"""Each kernel beside the torch rules, on a small batch whose size is no multiple of a block."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch

from swarmenv import hashing
from swarmenv.arrays import to_numpy
from swarmenv.backends.base import Backend
from swarmenv.backends.device import TorchBackend
from swarmenv.backends.gpu import matrices
from swarmenv.backends.gpu.backend import TritonBackend
from swarmenv.backends.gpu.tracing import leaves
from swarmenv.games import hotspot, raster
from swarmenv.sketch.probes import PLACE_MASK, QUANTILES, ProbeTables

TOLERANCE = 2e-5
"""For real numbers. Integers must be equal, and the bytes of an image may differ by one."""
_STEPS, _ETA = 12, 0.5


class Case(NamedTuple):
    """The same computation, in a kernel and as the rules on the CPU."""

    kernel: Callable[[], Any]
    rules: Callable[[], Any]


class Agreement(NamedTuple):
    """How far a kernel is from the rules."""

    name: str
    difference: float
    agrees: bool


def compare(device: torch.device, group: str) -> Iterator[Agreement]:
    """Run a group's kernels, "games" or "solvers". This waits for the device."""
    for name, case in cases(device, group).items():
        yield agreement(name, case)


def agreement(name: str, case: Case) -> Agreement:
    """Run one case."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        pairs = list(zip(leaves(case.kernel()), leaves(case.rules()), strict=True))
    worst, agrees = 0.0, True
    for found, expected in pairs:
        allowed = TOLERANCE if expected.is_floating_point() else int(expected.dtype == torch.uint8)
        difference = float(np.abs(to_numpy(found).astype(float) - to_numpy(expected)).max())
        worst, agrees = float(np.maximum(worst, difference)), agrees and difference <= allowed
    return Agreement(name, worst, agrees)


def cases(
    device: torch.device, group: str, rows: int = 5, n_d: int = 6, n_a: int = 5, side: int = 20
) -> dict[str, Case]:
    """A group's kernels, on random inputs of these sizes."""
    ours, plain = TritonBackend(device, "triton"), TorchBackend(torch.device("cpu"))
    if group == "solvers":
        U = np.random.default_rng(0).random((rows, 4, 4))
        return _solver_cases(ours.floats(U), plain.floats(U))
    inputs = cache(lambda backend: _game_inputs(backend, rows, n_d, n_a, side))

    def call(backend: Backend, name: str) -> Any:
        return getattr(backend, name.split(",")[0])(*inputs(backend)[name])

    return {name: Case(partial(call, ours, name), partial(call, plain, name)) for name in inputs(plain)}


def _game_inputs(backend: Backend, rows: int, n_d: int, n_a: int, side: int) -> dict[str, tuple[Any, ...]]:
    """The arguments of the backend's methods. A name is a method's, with any remark after a comma."""
    rng = np.random.default_rng(0)

    def real(*shape: int) -> Any:
        return backend.floats(rng.random(shape))

    def whole(low: int, high: int, *shape: int) -> Any:
        return backend.integers(rng.integers(low, high, shape))

    key, width = whole(0, 2**32, rows, 2), raster.sigma(side, 1.5)
    tables = ProbeTables(whole(0, 100, PLACE_MASK + 1), real(100), real(QUANTILES), None)
    swarms, asset = (real(rows, n_d, 5), real(rows, n_a, 5)), real(rows, 2)
    standing, options = (
        (real(rows, n_d, 2), real(rows, n_a, 2)),
        (real(rows, 3, n_d, 2), real(rows, 4, n_a, 2)),
    )
    placing = 0.6 * real(1, 3, n_d, 2) - 0.3, 0.01 * real(rows, n_d, 2), asset
    state, edge, modes = real(rows, 11), 0.1 * real(rows), real(rows, 6, 5)
    moves = whole(0, 6, rows), whole(0, 6, rows)
    extra = whole(0, 256, rows, side, side).to(torch.uint8)
    return {
        "key": (whole(-(2**63), 2**63, rows), whole(0, 2**32, rows)),
        "words": (key, hashing.MOVES, 3),
        "uniform": (key, hashing.USER, 3),
        "swarm": (tables, key, hashing.ATTACKERS, n_a),
        "swarm_mean": (tables, key, hashing.DEFENDERS, n_d),
        "place": placing,
        "place, turned": (*placing, 14 * real(rows, 3) - 7),
        "outcome": (*swarms, *standing, asset),
        "payoff_matrix": (*swarms, *options, asset),
        "endurance_matrix": (*swarms, *options, asset),
        "peak": (hotspot.sources(*swarms, *standing, asset), side),
        "planes": (standing, side, width),
        "image": ([*standing, asset[:, None]], side, width, extra),
        "lit_image": (standing, (real(rows, n_d), real(rows, n_a)), side, width),
        "markov_step_observed": (state, edge, real(1, 6, 6), modes, *moves),
        "rollout": (state, real(1, 6), modes, key, 3, edge),
    }


def _solver_cases(U: torch.Tensor, host: torch.Tensor) -> dict[str, Case]:
    """The solvers lie above this package, so these stand on the definitions."""

    def scored(row: Any, col: Any) -> tuple[Any, ...]:
        gains, losses = (host * col[:, None]).sum(2), (host * row[:, :, None]).sum(1)
        return row, col, (row * gains).sum(1), gains.amax(1) - losses.amin(1)

    def exact() -> tuple[Any, ...]:
        """The true gap of the kernel's strategies, the errors of its own scores, and their distance from sum 1."""
        row, col, value, gap = (x.cpu() for x in matrices.exact(U, 1e-9))
        *_, true_value, true_gap = scored(row, col)
        return true_gap, value - true_value, gap - true_gap, row.abs().sum(1) - 1, col.abs().sum(1) - 1

    def weights() -> tuple[Any, ...]:
        rows = cols = 0.0 * host[:, 0]
        for _ in range(_STEPS):
            gains, losses = (host * cols[:, None]).sum(2), (host * rows[:, :, None]).sum(1)
            rows, cols = rows + (_ETA * gains).softmax(1), cols + (-_ETA * losses).softmax(1)
        return scored(rows / _STEPS, cols / _STEPS)

    return {
        "exact": Case(exact, lambda: (0.0 * host[:, 0, 0],) * 5),
        "multiplicative_weights": Case(lambda: matrices.multiplicative_weights(U, _STEPS, _ETA), weights),
    }
