"""The multiplicative-weights kernels: a fast one for 4x4 float32 games, and a plain one for any others.

The fast one runs 16 games side by side. Weights are relative to action 0, which leaves three exponentials a player,
and each is a short series, as its argument is at most η times the payoffs' range. Every BLOCK steps the weights
are rebuilt from their logarithms, so that neither rounding nor underflow builds up. A game for which the series
or float32 would not be enough is left to the plain one.
"""

import math
from typing import Any

import numpy as np

from swarmenv.arrays import exp
from swarmenv.backends.cpu.lanes import fused, greater, larger, lesser, smaller, splat
from swarmenv.backends.cpu.memory import load_rows, store, store_rows, zeros
from swarmenv.backends.cpu.runtime import WIDTH, dense, inlined, kernel, run
from swarmenv.backends.cpu.scoring import outputs, score

Array = np.ndarray

BLOCK = 64
MAX_RATE = 0.075
"""Of η times the range. Here the series is off by 2.3e-7, about what float32 rounds."""
MAX_DRIFT = 20.0
"""Of that rate squared times the steps: play spirals away from a mixed equilibrium, and errors grow with it."""
MAX_STEPS = 2**15
"""The most for which `solve` may be called."""
_ABREAST = 64


def solve(U: Array, steps: int, eta: float) -> tuple[Array, ...]:
    """Row strategies, column strategies, values and gaps of the games U (B, 4, 4). Those left out get NaN."""
    U = dense(U)
    results = outputs(U)
    run(_solve, len(U), 1.5 * steps, U, steps, eta, *results)
    return results


def summed(U: Array, steps: int, eta: float) -> tuple[Array, Array]:
    """Both players' strategies in games U (B, m, n) of any size, added up over the steps in float64."""
    (count, m, n), size = U.shape, min(max(len(U), 1), _ABREAST)
    blocks = np.resize(eta * U.astype(np.float64), (-(-count // size), size, m, n))
    scaled, cost = dense(np.moveaxis(blocks, 1, -1), np.float64), (m + 4) * (n + 4) * (1 + size / 4)
    rows, cols = (np.zeros((len(blocks), moves, size)) for moves in (m, n))
    for done in range(0, steps, at_once := int(5e6 / cost) + 1):  # Ctrl-C takes effect between the calls.
        some = min(at_once, steps - done)
        run(_plain, len(blocks), some * cost, scaled, some, rows, cols)
    return rows.mT.reshape(-1, m)[:count], cols.mT.reshape(-1, n)[:count]


@inlined
def _relative(base: Any, line: Any, eta: float) -> Any:
    """η (line - base) · s as a constant and the slopes in s1, s2, s3, for a strategy s that sums to one."""
    first = eta * (line[0] - base[0])
    return (
        first,
        eta * (line[1] - base[1]) - first,
        eta * (line[2] - base[2]) - first,
        eta * (line[3] - base[3]) - first,
    )


@inlined
def _gains(lines: Any, count: Any, s: Any) -> Any:
    a, b, c = lines
    return (
        a[0] * count + a[1] * s[1] + a[2] * s[2] + a[3] * s[3],
        b[0] * count + b[1] * s[1] + b[2] * s[2] + b[3] * s[3],
        c[0] * count + c[1] * s[1] + c[2] * s[2] + c[3] * s[3],
    )


@inlined
def _grown(weight: Any, line: Any, other: Any, scale: Any, square: Any) -> Any:
    """A weight times the exponential of its gain against the strategy `other` * `scale`."""
    x = fused(scale, line[1] * other[1] + line[2] * other[2] + line[3] * other[3], line[0])
    return fused(weight * x, 1.0 + x * (square + x * (1 / 6)), weight)


@inlined
def _scale(w: Any) -> Any:
    return 1.0 / ((w[0] + w[1]) + (w[2] + w[3]))


@inlined
def _times(w: Any, scale: Any) -> Any:
    return w[0] * scale, w[1] * scale, w[2] * scale, w[3] * scale


@inlined
def _updated(own: Any, lines: Any, other: Any, scale: Any, square: Any) -> Any:
    return (
        own[0],
        _grown(own[1], lines[0], other, scale, square),
        _grown(own[2], lines[1], other, scale, square),
        _grown(own[3], lines[2], other, scale, square),
    )


@inlined
def _rebuilt(logs: Any) -> Any:
    """Weights are held above exp(-50), which a block cannot lift to anything that counts."""
    top = larger(larger(logs[0], logs[1]), larger(logs[2], 0.0))
    return (
        exp(larger(-top, -50.0)),
        exp(larger(logs[0] - top, -50.0)),
        exp(larger(logs[1] - top, -50.0)),
        exp(larger(logs[2] - top, -50.0)),
    )


@inlined
def _add(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inlined
def _add_logs(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def _rules(U: Array, first: int, rows: int, eta: float) -> Any:
    """Sixteen games: each player's lines, the series' square term, and η times the payoffs' range."""
    u = load_rows(U, first, rows, 16)
    row_lines = _relative(u[:4], u[4:8], eta), _relative(u[:4], u[8:12], eta), _relative(u[:4], u[12:], eta)
    col_lines = (
        _relative(u[::4], u[1::4], -eta),
        _relative(u[::4], u[2::4], -eta),
        _relative(u[::4], u[3::4], -eta),
    )
    top = bottom = u[0]
    for entry in u:
        top, bottom = larger(top, entry), smaller(bottom, entry)
    rate = eta * (top - bottom)
    # The cubic's square term stands in for the quartic one, as well as it can for arguments up to `rate`.
    return row_lines, col_lines, 0.5 + (0.828 / 24) * rate * rate, rate


@inlined
def _stepped(rules: Any, play: Any) -> Any:
    """Both players' weights and summed strategies, a step on."""
    (row_lines, col_lines, square, _), (p, q, p_sum, q_sum) = rules, play
    # The weights stay unnormalised, so that the divisions overlap with the products.
    p_scale, q_scale = _scale(p), _scale(q)
    return (
        _updated(p, row_lines, q, q_scale, square),
        _updated(q, col_lines, p, p_scale, square),
        _add(p_sum, _times(p, p_scale)),
        _add(q_sum, _times(q, q_scale)),
    )


@inlined
def _recorded(rules: Any, record: Any, play: Any, length: float) -> Any:
    """Both players' log weights and summed strategies, with a block's play added."""
    return (
        _add_logs(record[0], _gains(rules[0], length, play[3])),
        _add_logs(record[1], _gains(rules[1], length, play[2])),
        _add(record[2], play[2]),
        _add(record[3], play[3]),
    )


@kernel
def _solve(
    lo: int, hi: int, U: Array, steps: int, eta: float, row: Array, col: Array, value: Array, gap: Array
) -> None:
    rates = zeros(2 * WIDTH, np.float32)
    zero = splat(0.0)
    nothing = (zero, zero, zero, zero)
    limit = lesser(MAX_RATE, math.sqrt(MAX_DRIFT / steps))
    # A step must wait for the one before it, so two sets of games take turns. The second may be empty.
    for first in range(lo, hi, 2 * WIDTH):
        second, end = lesser(first + WIDTH, hi), lesser(first + 2 * WIDTH, hi)
        rules, other_rules = _rules(U, first, second - first, eta), _rules(U, second, end - second, eta)
        store(rates, 0, rules[3])
        store(rates, WIDTH, other_rules[3])
        record = other_record = (nothing[:3], nothing[:3], nothing, nothing)
        for start in range(0, steps, BLOCK):
            length = lesser(BLOCK, steps - start)
            play = (_rebuilt(record[0]), _rebuilt(record[1]), nothing, nothing)
            other = (_rebuilt(other_record[0]), _rebuilt(other_record[1]), nothing, nothing)
            for _ in range(length):
                play, other = _stepped(rules, play), _stepped(other_rules, other)
            record = _recorded(rules, record, play, float(length))
            other_record = _recorded(other_rules, other_record, other, float(length))
        for at, rows, (_, _, p, q) in ((first, second - first, record), (second, end - second, other_record)):
            store_rows(row, at, rows, _times(p, _scale(p)))
            store_rows(col, at, rows, _times(q, _scale(q)))

        for b in range(first, end):
            value[b], gap[b] = score(U[b], row[b], col[b]) if rates[b - first] <= limit else (np.nan, np.nan)


@inlined
def _exp(x: float) -> float:
    """e to the power x <= 0, within 1e-13 of it or 1e-17 of zero. LLVM cannot vectorise the library's own."""
    x = greater(x, -40.0) * (1 / 256)
    y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    y = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for _ in range(8):
        y = y * (2.0 + y)
    return 1.0 + y


@inlined
def _add_softmax(logs: Array, sums: Array, level: Array) -> None:
    """For arrays (moves, games). It uses up `logs`, and leaves zeros there."""
    moves, games = logs.shape
    for g in range(games):
        level[0, g], level[1, g] = -np.inf, 0.0
    for k in range(moves):
        for g in range(games):
            level[0, g] = greater(level[0, g], logs[k, g])
    for k in range(moves):
        for g in range(games):
            logs[k, g] = _exp(logs[k, g] - level[0, g])
            level[1, g] += logs[k, g]
    for k in range(moves):
        for g in range(games):
            sums[k, g], logs[k, g] = sums[k, g] + logs[k, g] / level[1, g], 0.0


@kernel
def _plain(lo: int, hi: int, scaled: Array, steps: int, rows: Array, cols: Array) -> None:
    """Each row of the arguments is a block of games, which lie side by side along the last axis."""
    _, m, n, games = scaled.shape
    gains, losses, level = np.zeros((m, games)), np.zeros((n, games)), np.zeros((2, games))
    for b in range(lo, hi):
        U, row, col = scaled[b], rows[b], cols[b]
        for _ in range(steps):
            for r in range(m):
                for c in range(n):
                    for g in range(games):
                        gains[r, g] += U[r, c, g] * col[c, g]
                        losses[c, g] -= U[r, c, g] * row[r, g]
            _add_softmax(gains, row, level)
            _add_softmax(losses, col, level)
