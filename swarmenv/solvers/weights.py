"""Multiplicative weights (Freund and Schapire, "Adaptive game playing using multiplicative weights", 1999)."""

import math
from collections.abc import Callable, Hashable
from functools import cache

import numpy as np

from swarmenv.arrays import Array, cast, like, namespace, softmax, to_numpy, widest
from swarmenv.backends import Fused
from swarmenv.checks import check_int, check_number
from swarmenv.solvers.equilibrium import (
    Solution,
    checked,
    col_payoffs,
    from_kernel,
    fusable,
    in_triton,
    row_payoffs,
    solution,
)

_BLOCK = 8
_KERNEL_ENTRIES = 1024
"""In a larger game, array code is as fast as the CPU's kernel."""


def multiplicative_weights(
    U: Array, steps: int = 4000, eta: float = 0.07, *, fused: Fused = True, compile: bool = False
) -> Solution:
    """Both players' average strategies after `steps` simultaneous updates from uniform play.

    Args:
        U: the row player's payoffs (..., rows, columns).
        steps: the number of updates. The loop never waits for a GPU.
        eta: the learning rate.
        fused: whether to use the device's kernel, unless `U` needs gradients; "triton" insists on Triton's. The
            CPU's is fastest on 4x4 float32 games.
        compile: whether tensors go through `torch.compile` instead.

    Example:
        >>> bool(multiplicative_weights([[1.0, 0.0], [0.0, 0.5]]).gap < envelope(rows=2, columns=2))
        True
    """
    U = checked(U)
    steps, eta = check_int("steps", steps, 1, 2**31), check_number("eta", eta, 0.0, 1e6)
    if compile and namespace(U) is np:
        raise ValueError("compile=True needs a torch tensor, not a NumPy array")
    if compile and fused == "triton":
        raise ValueError('fused="triton" needs compile=False')
    if not compile and (found := in_triton(U, fused, "multiplicative_weights", steps, eta)) is not None:
        return found
    if fused and not compile and fusable(U) and math.prod(U.shape[-2:]) <= _KERNEL_ENTRIES:
        return from_kernel(U, *_in_kernels(to_numpy(U).reshape(-1, *U.shape[-2:]), steps, eta))

    # A player's log-weights are η U times the other's summed strategies, so those sums are the whole state.
    wide = cast(U, widest(U))
    scaled = eta * wide
    rows, cols = 0.0 * wide[..., :, 0], 0.0 * wide[..., 0, :]
    block = _compiled((U.ndim, *U.shape[-2:], U.device, U.requires_grad)) if compile else _play
    for _ in range(steps // _BLOCK):
        rows, cols = block(scaled, rows, cols, _BLOCK)
    rows, cols = _play(scaled, rows, cols, steps % _BLOCK)
    return solution(U, like(rows / steps, U), like(cols / steps, U))


def envelope(steps: int = 4000, eta: float = 0.07, rows: int = 4, columns: int = 4) -> float:
    """The theorem's bound on the gap, for payoffs in [0, 1].

    Args:
        steps: the number of updates of `multiplicative_weights`.
        eta: its learning rate.
        rows: the row player's number of moves.
        columns: the column player's.

    Example:
        >>> round(envelope(), 4)
        0.0274
    """
    return math.log(rows * columns) / (eta * steps) + eta / 4


def _in_kernels(U: np.ndarray, steps: int, eta: float) -> tuple[Array, ...]:
    """The fast kernel's solutions of games (B, m, n), and the plain kernel's of those that it leaves out."""
    from swarmenv.backends.cpu import weights

    def plainly(games: np.ndarray) -> Solution:
        return solution(games, *(like(total / steps, games) for total in weights.summed(games, steps, eta)))

    if U.shape[1:] != (4, 4) or U.dtype != np.float32 or steps > weights.MAX_STEPS:
        return plainly(U)
    found = weights.solve(U, steps, eta)
    if (left := np.isnan(found[2])).any():
        for part, better in zip(found, plainly(U[left]), strict=True):
            part[left] = better
    return found


def _play(scaled: Array, rows: Array, cols: Array, steps: int) -> tuple[Array, Array]:
    for _ in range(steps):
        rows, cols = rows + softmax(row_payoffs(scaled, cols)), cols + softmax(-col_payoffs(scaled, rows))
    return rows, cols


@cache
def _compiled(form: Hashable) -> Callable[..., tuple[Array, Array]]:
    """Each form of input gets its own share of torch's limit on variants."""
    from swarmenv.backends.device import compiled

    return compiled(_play)
