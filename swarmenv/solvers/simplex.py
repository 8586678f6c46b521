"""Exact equilibria by the simplex method.

With payoffs rescaled to A in [1, 2], the column player maximises the sum of y subject to A y <= 1 and y >= 0,
and the row strategy is the dual solution. Bland's rule chooses the pivots, so degenerate games cannot cycle
(Bland, "New finite pivoting rules for the simplex method", 1977).
"""

import math

from swarmenv.arrays import (
    Array,
    amax,
    amin,
    arange,
    cast,
    like,
    namespace,
    on_host,
    positive,
    to_numpy,
    widest,
)
from swarmenv.backends import Fused
from swarmenv.solvers.equilibrium import Solution, checked, from_kernel, fusable, in_triton, solution

TOLERANCE = {"float64": 1e-9, "float32": 1e-5}
"""Tableau entries below this count as zero."""


def exact(U: Array, *, fused: Fused = True) -> Solution:
    """An equilibrium of each game (..., rows, columns), computed in float64 where the device has it.

    Nothing waits for a GPU. Without its kernel the number of pivots is therefore fixed. It covers every basis of
    a 4x4 game; for larger games, `gap` shows whether it was enough.

    Args:
        U: the row player's payoffs.
        fused: whether to use the device's kernel, unless `U` needs gradients; "triton" insists on Triton's.
    """
    U = checked(U)
    m, n = U.shape[-2:]
    if (found := in_triton(U, fused, "exact", TOLERANCE["float64"])) is not None:
        return found
    if fused and fusable(U):
        from swarmenv.backends.cpu import simplex

        return from_kernel(U, *simplex.solve(to_numpy(U).reshape(-1, m, n), TOLERANCE["float64"]))

    xp, dtype = namespace(U), widest(U)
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
    for _ in range(100 * (m + n) if host else min(math.comb(m + n, m), 10 * (m + n))):
        if host and not (cost < -TOLERANCE[dtype]).any():
            break
        body, cost, basis = _pivot(body, cost, basis, TOLERANCE[dtype])

    row = positive(cost[..., n:-1])
    col = positive(((basis[..., None] == arange(n, A)) * body[..., -1:]).sum(-2))
    return solution(U, like(row / row.sum(-1)[..., None], U), like(col / col.sum(-1)[..., None], U))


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
