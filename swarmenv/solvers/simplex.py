"""Exact equilibria by the simplex method.

With payoffs rescaled to A in [1, 2], the column player maximises the sum of y subject to A y <= 1 and y >= 0,
and the row strategy is the dual solution. Bland's rule chooses the pivots, so degenerate games cannot cycle
(Bland, "New finite pivoting rules for the simplex method", 1977). Rounding can still mislead it, so every answer is
checked by `certificate`, and those that fail go to `careful`.
"""

import math

import numpy as np

from swarmenv.arrays import (
    Array,
    amax,
    amin,
    arange,
    cast,
    copy,
    like,
    namespace,
    on_host,
    positive,
    to_numpy,
    widest,
)
from swarmenv.backends import Fused
from swarmenv.solvers import careful, gradients
from swarmenv.solvers.certificate import TOLERANCE, excess, standard, without_dust
from swarmenv.solvers.equilibrium import Solution, checked, from_kernel, fusable, in_triton

_KERNEL_WORK, _ARRAY_WORK = 2**30, 2**27
"""Pivots times entries after which a large game is better left to `careful`."""


def exact(U: Array, *, fused: Fused = True) -> Solution:
    """An equilibrium of each game, computed in float64 where the device has it, and checked by its gap.

    The gap is judged on the scale of the payoffs that are played, so a move may be forbidden by a huge penalty. A
    game that fails is solved again on the host, by slower means. So on a GPU this waits for the device.

    Args:
        U: the row player's payoffs (..., rows, columns), as a NumPy array or a tensor. Results carry gradients.
        fused: whether to use the device's kernel, unless `U` needs gradients; "triton" insists on Triton's.

    Raises:
        ArithmeticError: if a game's equilibrium cannot be found in float64.

    Example:
        >>> found = exact([[0, -1, 1], [1, 0, -1], [-1, 1, 0], [-1e9, -1e9, -1e9]])
        >>> found.row.round(3).tolist()
        [0.333, 0.333, 0.333, 0.0]
    """
    U = checked(U)
    found = in_triton(U, fused, "exact", TOLERANCE["float64"], standard(U, lenient=True))
    if found is None and on_host(U):
        return _on_host(U, bool(fused))
    found = found or _or_nan(U, *_in_arrays(U))  # Triton's kernel checks its own answers.
    xp = namespace(U)
    if not (failed := xp.isnan(found.value)).any():
        return found
    if xp is np or U.ndim == 2 or gradients.wanted(U):  # A failed attempt would put NaN into the gradients.
        return Solution(*(like(x, U) for x in _on_host(checked(U if xp is np else U.cpu()), True)))
    for part, better in zip(found, _on_host(checked(U[failed].cpu()), True), strict=True):
        part[failed] = like(better, U)
    return found


def _on_host(U: Array, fused: bool) -> Solution:
    if fused and fusable(U):
        *parts, sure = _in_kernel(to_numpy(U).reshape(-1, *U.shape[-2:]))
        found = from_kernel(U, *parts)
        return found if sure.all() else _mended(U, found, np.flatnonzero(~sure), _in_kernel)
    with np.errstate(all="ignore"):
        found = gradients.scored(U, *_in_arrays(U))
    return _mended(U, found, np.arange(math.prod(U.shape[:-2])), _in_arrays)


def _or_nan(U: Array, row: Array, col: Array) -> Solution:
    """The strategies where they are an equilibrium, and NaN elsewhere."""
    row, col = without_dust(row), without_dust(col)
    sure = (excess(U, row, col, standard(U, lenient=True)) <= 1)[..., None]
    return gradients.scored(U, *(namespace(U).where(sure, strategy, math.nan) for strategy in (row, col)))


@np.errstate(all="ignore")
def _mended(U: Array, found: Solution, suspects: np.ndarray, quick: careful.Method) -> Solution:
    """`found`, with other solutions for those `suspects`, by their flat numbers, that fail the check."""
    xp, flat = namespace(U), U.reshape(-1, *U.shape[-2:])
    parts = [part.reshape(len(flat), *part.shape[U.ndim - 2 :]) for part in found]
    games, row, col, value = (to_numpy(cast(x[suspects], "float64")) for x in (flat, *parts[:3]))
    failed = (excess(games, row, col, standard(U)) > 1) | ~np.isfinite(value)
    if not failed.any():
        return found
    row, col = careful.solve(games[failed], (row[failed], col[failed]), quick, standard(U), standard(U, True))
    wrong = suspects[failed]
    if gradients.wanted(U):
        # Even unused, a failed attempt could put NaN into the gradients.
        others = flat.index_fill(0, xp.as_tensor(wrong), 0.0)
        parts, (row, col) = (
            list(gradients.scored(others, *_in_arrays(others))),
            gradients.following(flat[wrong], row, col),
        )
    half = gradients.scored(
        0.5 * flat[wrong], like(row, U), like(col, U)
    )  # A penalty may be the largest float.
    parts = list(map(copy, parts))
    for part, better in zip(parts, (half.row, half.col, 2 * half.value, 2 * half.gap), strict=True):
        part[wrong] = better
    return from_kernel(U, *parts)


def _pivots(m: int, n: int, work: int) -> int:
    return min(100 * (m + n), work // (m * n))


def _in_kernel(U: np.ndarray) -> tuple[np.ndarray, ...]:
    """The strategies, values and gaps of games (B, m, n), and which of them are certainly right."""
    from swarmenv.backends.cpu import simplex

    return simplex.solve(U, TOLERANCE["float64"], _pivots(U.shape[1], U.shape[2], _KERNEL_WORK), *standard(U))


def _in_arrays(U: Array) -> tuple[Array, Array]:
    """Both strategies, unchecked. Off the host the number of pivots is fixed; it covers every basis of a 4x4 game."""
    xp, dtype, (m, n) = namespace(U), widest(U), U.shape[-2:]
    A = cast(U, dtype)
    A = A - amin(A, (-2, -1))[..., None, None]
    scale = amax(A, (-2, -1))[..., None, None]
    A = 1.0 + A / xp.where(scale > 0, scale, 1.0)

    ones = xp.ones_like(A[..., :1])
    slack = ones * like(arange(m, A)[:, None] == arange(m, A), A)
    body = xp.concatenate([A, slack, ones], -1)
    cost = like(arange(n + m + 1, A) < n, A) * -ones[..., 0, :]
    basis = xp.broadcast_to(arange(m, A) + n, A.shape[:-1])

    host = on_host(U)
    for _ in range(_pivots(m, m + n, _ARRAY_WORK) if host else min(math.comb(m + n, m), 10 * (m + n))):
        if host and not (cost < -TOLERANCE[dtype]).any():
            break
        body, cost, basis = _pivot(body, cost, basis, TOLERANCE[dtype])

    row = positive(cost[..., n:-1])
    col = positive(((basis[..., None] == arange(n, A)) * body[..., -1:]).sum(-2))
    return like(row / row.sum(-1)[..., None], U), like(col / col.sum(-1)[..., None], U)


def _pivot(body: Array, cost: Array, basis: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """One pivot in every game. In a game that is already solved, no column enters and nothing changes."""
    xp = namespace(body)
    width = cost.shape[-1]
    labels = arange(width, body)
    entering = amin(xp.where(cost < -tolerance, labels, width))[..., None]
    column = (body * (labels == entering)[..., None, :]).sum(-1)

    usable = column > tolerance
    divisor = xp.where(usable, column, 1.0)
    ratio = xp.where(usable, positive(body[..., -1]) / divisor, math.inf)
    tied = usable & (ratio <= amin(ratio)[..., None])
    leaving = basis == amin(xp.where(tied, basis, width))[..., None]

    pivot_row = (body * (leaving / divisor)[..., None]).sum(-2)[..., None, :]
    body = xp.where(leaving[..., None], pivot_row, body - column[..., None] * pivot_row)
    cost = cost - (cost * (labels == entering)).sum(-1)[..., None] * pivot_row[..., 0, :]
    return body, cost, xp.where(leaving, entering, basis)
