"""The exact solver's kernel: the method of `solvers.simplex`, one game at a time, in float64."""

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.runtime import dense, inlined, kernel, run
from swarmenv.backends.cpu.scoring import outputs, score

Array = np.ndarray


def solve(U: Array, tolerance: float) -> tuple[Array, ...]:
    """Row strategies, column strategies, values and gaps of the games U (B, m, n)."""
    U = dense(U, U.dtype)
    results = outputs(U)
    run(_solve, len(U), 12 * U.shape[1] * U.shape[2], U, tolerance, *results)
    return results


@inlined
def _pivot(table: Array, basic: Array, free: Array, tolerance: float) -> bool:
    """One pivot by Bland's rule, on the tableau without its unit columns. False once the game is solved."""
    m, n = len(basic), len(free)
    entering = leaving = -1
    for c in range(n):
        if table[m, c] < -tolerance and (entering < 0 or free[c] < free[entering]):
            entering = c
    if entering < 0:
        return False
    least = np.inf
    for r in range(m):
        if table[r, entering] > tolerance:
            ratio = max(table[r, n], 0.0) / table[r, entering]
            if ratio < least or (ratio == least and basic[r] < basic[leaving]):
                least, leaving = ratio, r
    if leaving < 0:
        return False

    inverse = 1.0 / table[leaving, entering]
    table[leaving, entering] = 1.0
    for c in range(n + 1):
        table[leaving, c] *= inverse
    for r in range(m + 1):
        if r != leaving:
            factor, table[r, entering] = table[r, entering], 0.0
            for c in range(n + 1):
                table[r, c] -= factor * table[leaving, c]
    basic[leaving], free[entering] = free[entering], basic[leaving]
    return True


@inlined
def optimise(U: Array, table: Array, basic: Array, free: Array, tolerance: float) -> float:
    """Leave the optimal tableau of the game U[: len(basic), : len(free)] in `table`. Gives the game's value."""
    m, n = len(basic), len(free)
    low, high = np.inf, -np.inf
    for r in range(m):
        for c in range(n):
            low, high = lesser(low, U[r, c]), greater(high, U[r, c])
    span = high - low if high > low else 1.0
    for r in range(m):
        for c in range(n):
            table[r, c] = 1.0 + (U[r, c] - low) / span
        table[r, n], basic[r] = 1.0, n + r
    for c in range(n):
        table[m, c], free[c] = -1.0, c
    table[m, n] = 0.0

    for _ in range(100 * (m + n)):
        if not _pivot(table, basic, free, tolerance):
            break
    return low + span * (1.0 / table[m, n] - 1.0)


@kernel
def _solve(
    lo: int, hi: int, U: Array, tolerance: float, row: Array, col: Array, value: Array, gap: Array
) -> None:
    _, m, n = U.shape
    table, basic, free = np.empty((m + 1, n + 1)), np.empty(m, np.int64), np.empty(n, np.int64)
    shares = np.empty(n + m)
    for b in range(lo, hi):
        optimise(U[b], table, basic, free, tolerance)
        col_total = row_total = 0.0
        for r in range(m):
            shares[basic[r]] = share = max(table[r, n], 0.0) if basic[r] < n else 0.0
            col_total += share
        for c in range(n):
            shares[free[c]] = share = max(table[m, c], 0.0) if free[c] >= n else 0.0
            row_total += share
        for c in range(n):
            col[b, c] = shares[c] / col_total
        for r in range(m):
            row[b, r] = shares[n + r] / row_total
        value[b], gap[b] = score(U[b], row[b], col[b])
