"""Multiplicative weights."""

import math
from collections.abc import Callable

import numpy as np

from swarmenv.arrays import Array, cast, like, namespace, softmax, to_numpy, widest
from swarmenv.checks import check_int, check_number
from swarmenv.solvers.equilibrium import (
    Solution,
    checked,
    col_payoffs,
    from_kernel,
    fusable,
    row_payoffs,
    solution,
)

_BLOCK = 8


def multiplicative_weights(
    U: Array, steps: int = 4000, eta: float = 0.07, *, fused: bool = True, compile: bool = False
) -> Solution:
    """Both players' average strategies after `steps` simultaneous updates from uniform play.

    4x4 float32 games on the CPU run in a kernel, unless they carry gradients or `fused` is false. With
    `compile`, tensors go through `torch.compile` instead. The loop never waits for a GPU.
    """
    U = checked(U)
    steps, eta = check_int("steps", steps, 1, 2**31), check_number("eta", eta, 0.0, 1e6)
    if compile and namespace(U) is np:
        raise ValueError("compile=True needs a torch tensor, not a NumPy array")
    if fused and not compile and fusable(U) and U.shape[-2:] == (4, 4) and U.dtype.itemsize == 4:
        from swarmenv.backends.cpu import weights

        return from_kernel(U, *weights.solve(to_numpy(U).reshape(-1, 4, 4), steps, eta))

    # A player's log-weights are η U times the other's summed strategies, so those sums are the whole state.
    wide = cast(U, widest(U))
    scaled = eta * wide
    rows, cols = 0.0 * wide[..., :, 0], 0.0 * wide[..., 0, :]
    block = _compiled() if compile else _play
    for _ in range(steps // _BLOCK):
        rows, cols = block(scaled, rows, cols, _BLOCK)
    rows, cols = _play(scaled, rows, cols, steps % _BLOCK)
    return solution(U, like(rows / steps, U), like(cols / steps, U))


def envelope(steps: int = 4000, eta: float = 0.07, rows: int = 4, columns: int = 4) -> float:
    """The theorem's bound on the gap, for payoffs in [0, 1]."""
    return math.log(rows * columns) / (eta * steps) + eta / 4


def _play(scaled: Array, rows: Array, cols: Array, steps: int) -> tuple[Array, Array]:
    for _ in range(steps):
        rows, cols = rows + softmax(row_payoffs(scaled, cols)), cols + softmax(-col_payoffs(scaled, rows))
    return rows, cols


def _compiled() -> Callable[..., tuple[Array, Array]]:
    import torch

    return torch.compile(_play, fullgraph=True)
