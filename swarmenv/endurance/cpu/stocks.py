"""Endurance's backward induction: the method of `solving.values`, one scenario at a time, in float64."""

import numpy as np

from swarmenv.backends.cpu.lanes import lesser
from swarmenv.backends.cpu.runtime import dense, inlined, kernel, run, too_soon
from swarmenv.backends.cpu.simplex import Standard, begin, certified, pivot, read
from swarmenv.games import endurance

Array = np.ndarray

_LEAST_GAIN = 1e-14
"""Of a pivot. Stock that is plentiful is worth next to nothing, so stage games have very near ties."""

effort = inlined(endurance.effort)


def unneeded(reward: Array, rounds: int, most: int) -> bool:
    """Whether NumPy would solve these float32 scenarios before the kernel is compiled."""
    entries = reward.size * rounds * (min(most, rounds) + 1) ** 2
    return reward.dtype == np.float32 and too_soon(_values, 250 * entries)


def values(
    reward: Array, stakes: Array, most: int, tolerance: float, *standard: float
) -> tuple[list[Array], Array]:
    """For n = 0, 1, ... rounds left, the returns (B, S, S), where S is min(n, most) + 1.

    The second result tells the scenarios in which every stage game met the standard. The others are unfinished.
    """
    (count, rounds), (m, n) = stakes.shape, reward.shape[1:]
    sizes = np.minimum(np.arange(rounds + 1), most) + 1
    starts = np.concatenate([[0], np.cumsum(sizes**2)])
    out, sure = np.zeros((count, starts[-1])), np.empty(count, bool)
    inputs = dense(reward, np.float64).reshape(count, m, n), dense(stakes, np.float64)
    run(_values, count, 4 * m * n * int(starts[-1]), *inputs, sizes, starts, tolerance, standard, out, sure)
    out = out.astype(reward.dtype, copy=False)
    layers = zip(starts, sizes, strict=False)
    return [out[:, at : at + size**2].reshape(count, size, size) for at, size in layers], sure


@inlined
def _balanced(game: Array, moves: Array, chances: Array, k: int, side: int) -> bool:
    """Give one side's k <= 3 `moves` the `chances` that make the other's equally good. False if there are none."""
    a, b, c = 1.0, 0.0, 0.0
    if k == 2:
        a, b = _lead(game, moves, side, 1, 1), -_lead(game, moves, side, 0, 1)
    elif k == 3:
        p = _lead(game, moves, side, 0, 1), _lead(game, moves, side, 1, 1), _lead(game, moves, side, 2, 1)
        q = _lead(game, moves, side, 0, 2), _lead(game, moves, side, 1, 2), _lead(game, moves, side, 2, 2)
        a, b, c = p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]
    scale = 1.0 / (a + b + c)
    chances[side, 0], chances[side, 1], chances[side, 2] = a * scale, b * scale, c * scale
    return (a * scale >= 0) & (b * scale >= 0) & (c * scale >= 0) & (scale != 0)


@inlined
def _lead(game: Array, moves: Array, side: int, own: int, other: int) -> float:
    """How the payoff of a side's move in use changes from the other side's first move in use to another."""
    if side == 0:
        return game[moves[0, own], moves[1, other]] - game[moves[0, own], moves[1, 0]]
    return game[moves[0, other], moves[1, own]] - game[moves[0, 0], moves[1, own]]


@inlined
def _optimised(game: Array, table: Array, basic: Array, free: Array, tolerance: float) -> bool:
    """Leave the optimal tableau in `table`. Any equilibrium gives the value, so the column that gains most enters."""
    m, n = len(basic), len(free)
    fits = begin(game, table, basic, free)
    for _ in range(10 * (m + n)):
        entering, least = -1, -_LEAST_GAIN
        for c in range(n):
            if table[m, c] < least:
                entering, least = c, table[m, c]
        if not pivot(table, basic, free, entering, tolerance):
            break
    return fits


@kernel
def _values(
    lo: int,
    hi: int,
    reward: Array,
    stakes: Array,
    sizes: Array,
    starts: Array,
    tolerance: float,
    standard: Standard,
    out: Array,
    sure: Array,
) -> None:
    _, rows, columns = reward.shape
    game, table = np.empty((rows, columns)), np.empty((rows + 1, columns + 1))
    basic, free = np.empty(rows, np.int64), np.empty(columns, np.int64)
    moves, chances = np.empty((2, rows + 1), np.int64), np.empty((2, rows + 1))
    row_uses, column_uses = np.empty(rows, np.int64), np.empty(columns, np.int64)
    for r in range(rows):
        row_uses[r] = effort(r, rows // 2)
    for c in range(columns):
        column_uses[c] = effort(c, columns // 2)
    for b in range(lo, hi):
        sure[b], k = True, 0
        for left in range(1, len(sizes)):
            size, later = sizes[left], sizes[left - 1]
            for d in range(size):
                for a in range(size):
                    # With no stock, the full efforts only repeat the other moves.
                    m, n = rows if d else rows // 2, columns if a else columns // 2
                    for r in range(m):
                        row = starts[left - 1] + later * lesser(d - row_uses[r], later - 1)
                        for c in range(n):
                            rest = out[b, np.uint64(row + lesser(a - column_uses[c], later - 1))]
                            game[r, c] = stakes[b, left - 1] * reward[b, r, c] + rest
                    # Nine in ten games use the same moves as the one before, whose moves are all open here.
                    value = np.nan
                    if (
                        a
                        and 0 < k <= 3
                        and _balanced(game, moves, chances, k, 0)
                        and _balanced(game, moves, chances, k, 1)
                    ):
                        value = certified(game, m, n, moves, chances, k, standard)
                    if np.isnan(value) and _optimised(game, table, basic[:m], free[:n], tolerance):
                        k = read(table, basic[:m], free[:n], moves, chances)
                        value = certified(game, m, n, moves, chances, k, standard)
                    out[b, starts[left] + d * size + a] = value
                    sure[b] &= not np.isnan(value)
