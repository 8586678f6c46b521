"""The exact solver's kernel: the method of `solvers.simplex`, one game at a time, in float64.

Python gives the same bits, and solves a program's first few games.
"""

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.runtime import dense, inlined, kernel, run_lazily
from swarmenv.backends.cpu.scoring import outputs, score

Array = np.ndarray
Standard = tuple[float, ...]
"""A `solvers.certificate.Standard`."""


def solve(U: Array, tolerance: float, pivots: int, *standard: float) -> tuple[Array, ...]:
    """Row strategies, column strategies, values and gaps of the games U (B, m, n), and which meet the standard."""
    U = dense(U, U.dtype)
    results = *outputs(U), np.empty(len(U), bool)
    run_lazily(_solve, len(U), 12 * U.shape[1] * U.shape[2], U, tolerance, pivots, standard, *results)
    return results


@inlined
def begin(U: Array, table: Array, basic: Array, free: Array) -> bool:
    """Put the first tableau of the game U[: len(basic), : len(free)] in `table`. False if its range overflows."""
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
    return span < np.inf


@inlined
def pivot(table: Array, basic: Array, free: Array, entering: int, tolerance: float) -> bool:
    """One pivot on the tableau without its unit columns. False if there is none to make."""
    m, n = len(basic), len(free)
    if entering < 0:
        return False
    least, leaving = np.inf, -1
    for r in range(m):
        if table[r, entering] > tolerance:
            ratio = greater(0.0, table[r, n]) / table[r, entering]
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
def read(table: Array, basic: Array, free: Array, moves: Array, chances: Array) -> int:
    """Put a tableau's rows and columns in use in `moves` (2, K), and their `chances` (2, K). Gives their number."""
    m, n = len(basic), len(free)
    row_total = col_total = 0.0
    k = 0
    for c in range(n):  # Written in any case, and kept if in use: a branch here is hard to predict.
        moves[0, k], chances[0, k] = free[c] - n, greater(0.0, table[m, c])
        k += free[c] >= n
    k = 0
    for r in range(m):
        moves[1, k], chances[1, k] = basic[r], greater(0.0, table[r, n])
        k += basic[r] < n
    for i in range(k):
        row_total, col_total = row_total + chances[0, i], col_total + chances[1, i]
    for i in range(k):
        chances[0, i], chances[1, i] = chances[0, i] / row_total, chances[1, i] / col_total
    return k


@inlined
def certified(U: Array, m: int, n: int, moves: Array, chances: Array, k: int, standard: Standard) -> float:
    """The value in U[:m, :n] of strategies as `read` gives them, if they meet the standard; otherwise NaN.

    This is `solvers.certificate.excess` without `rounding` and `floor`, so what passes here passes there.
    """
    value = spread = 0.0
    for i in range(k):
        for j in range(k):
            value += chances[0, i] * chances[1, j] * U[np.uint64(moves[0, i]), np.uint64(moves[1, j])]
    for i in range(k):
        for j in range(k):
            spread += (
                chances[0, i] * chances[1, j] * abs(U[np.uint64(moves[0, i]), np.uint64(moves[1, j])] - value)
            )
    best, worst = -np.inf, np.inf
    for r in range(m):
        gain = 0.0
        for j in range(k):
            gain += (U[r, np.uint64(moves[1, j])] - value) * chances[1, j]
        best = greater(best, gain)
    for c in range(n):
        loss = 0.0
        for i in range(k):
            loss += (U[np.uint64(moves[0, i]), c] - value) * chances[0, i]
        worst = lesser(worst, loss)
    return value if k and best - worst <= standard[0] * spread + standard[2] * abs(value) < np.inf else np.nan


@inlined
def _saddle(game: Array, moves: Array) -> bool:
    """Whether one entry is below all others of its row and above all others of its column. It goes in `moves`."""
    (m, n), value, row, column = game.shape, -np.inf, 0, 0
    for r in range(m):
        least = np.inf
        for c in range(n):
            least = lesser(least, game[r, c])
        row, value = r if least > value else row, greater(least, value)
    rivals = 0
    for c in range(n):
        column, rivals = c if game[row, c] == value else column, rivals + (game[row, c] == value)
    for r in range(m):
        rivals += game[r, column] >= value
    moves[0, 0], moves[1, 0] = row, column
    return rivals == 2


@kernel
def _solve(
    lo: int,
    hi: int,
    U: Array,
    tolerance: float,
    pivots: int,
    standard: Standard,
    row: Array,
    col: Array,
    value: Array,
    gap: Array,
    sure: Array,
) -> None:
    _, m, n = U.shape
    game, table, chances = np.empty((m, n)), np.empty((m + 1, n + 1)), np.empty((2, n + 1))
    basic, free, moves = np.empty(m, np.int64), np.empty(n, np.int64), np.empty((2, n + 1), np.int64)
    for b in range(lo, hi):
        for r in range(m):
            for c in range(n):
                game[r, c] = U[b, r, c]
        if _saddle(game, moves):
            fits, k, chances[0, 0], chances[1, 0] = True, 1, 1.0, 1.0
        else:
            fits = begin(game, table, basic, free)
            for _ in range(pivots):
                entering = -1
                for c in range(n):  # By Bland's rule, the column of the least label that gains.
                    if table[m, c] < -tolerance and (entering < 0 or free[c] < free[entering]):
                        entering = c
                if not pivot(table, basic, free, entering, tolerance):
                    break
            k = read(table, basic, free, moves, chances)
        for i in range(k):
            row[b, moves[0, i]], col[b, moves[1, i]] = chances[0, i], chances[1, i]
        value[b], gap[b] = score(game, row[b], col[b])
        sure[b] = fits and abs(value[b] + certified(game, m, n, moves, chances, k, standard)) < np.inf
