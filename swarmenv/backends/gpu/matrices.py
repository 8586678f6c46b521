"""The solvers' kernels. A block of games stays in registers from its load to its score.

`exact` is the method of `solvers.simplex` on the tableau without its unit columns, always in float64: with
float32 pivots, near-ties end in a wrong basis. `multiplicative_weights` works in the precision of its input.

The game is the last axis, which is the one that Triton spreads over threads. So a thread holds a whole 4x4 game,
and its sums need no other thread.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.runtime import block_rows, empty, launch, power_of_two

_NONE = tl.constexpr(2**30)


def exact(U: Tensor, tolerance: float) -> tuple[Tensor, ...]:
    """Row strategies, column strategies, values and gaps of the games U (B, m, n)."""
    return _solve(_simplex, U, TOLERANCE=tolerance)


def multiplicative_weights(U: Tensor, steps: int, eta: float) -> tuple[Tensor, ...]:
    """The same, of the average strategies."""
    return _solve(_weights, U, steps, eta)


def _solve(kernel: Any, U: Tensor, *arguments: Any, **constants: Any) -> tuple[Tensor, ...]:
    count, m, n = U.shape
    games = U.permute(1, 2, 0).to(torch.promote_types(U.dtype, torch.float32)).contiguous()
    out = empty(U, m + n + 2, count, dtype=U.dtype)
    M, N = max(power_of_two(m), 2), max(power_of_two(n), 2)
    # A warp takes 32 games of up to 16 entries. Larger games give a thread 4 entries.
    block, warps = (32, 1) if M * N <= 16 else (max(1, 128 // (M * N)), min(max(1, M * N // 128), 8))
    launch(kernel, count, block, games, m, n, out, *arguments, M=M, N=N, num_warps=warps, **constants)
    return out[:m].T.contiguous(), out[m:-2].T.contiguous(), out[-2], out[-1]


@triton.jit
def _games(rows, games, m, n, BLOCK: tl.constexpr, M: tl.constexpr, N: tl.constexpr):
    """A block's games (M, N, BLOCK), padded with zeros; their numbers; which rows and which columns exist."""
    game, live = block_rows(tl.program_id(0), rows, BLOCK)
    game, live = game[None, None, :], live[None, None, :]
    r, c = tl.arange(0, M)[:, None, None], tl.arange(0, N)[None, :, None]
    has_row, has_column = live & (r < m), live & (c < n)
    U = tl.load(games + (r * n + c).to(tl.int64) * rows + game, has_row & has_column, 0.0)
    return U, game, has_row, has_column


@triton.jit
def _sum(x, AXIS: tl.constexpr):
    return tl.expand_dims(tl.sum(x, AXIS), AXIS)


@triton.jit
def _min(x, AXIS: tl.constexpr):
    return tl.expand_dims(tl.min(x, AXIS), AXIS)


@triton.jit
def _report(row, col, rows, games, m, n, out):
    """Store weights (M, 1, BLOCK) and (1, N, BLOCK) as strategies, with their value and gap."""
    U, game, has_row, has_column = _games(rows, games, m, n, row.shape[2], row.shape[0], col.shape[1])
    row, col = (row / _sum(row, 0)).to(U.dtype), (col / _sum(col, 1)).to(U.dtype)
    gains, losses = _sum(U * col, 1), _sum(U * row, 0)
    value = _sum(row * gains, 0)
    gap = -_min(tl.where(has_row, -gains, float("inf")), 0) - _min(
        tl.where(has_column, losses, float("inf")), 1
    )
    step = rows.to(tl.int64)
    tl.store(out + tl.arange(0, row.shape[0])[:, None, None] * step + game, row, has_row)
    tl.store(out + (tl.arange(0, col.shape[1])[None, :, None] + m) * step + game, col, has_column)
    tl.store(out + (m + n) * step + game, value, game < rows)
    tl.store(out + (m + n + 1) * step + game, gap + 0.0 * value, game < rows)  # A minimum drops NaN.


@triton.jit(do_not_specialize=["rows", "m", "n"])
def _simplex(
    rows, games, m, n, out, TOLERANCE: tl.constexpr, BLOCK: tl.constexpr, M: tl.constexpr, N: tl.constexpr
):
    U, game, has_row, has_column = _games(rows, games, m, n, BLOCK, M, N)
    real = has_row & has_column
    low = _min(_min(tl.where(real, U, float("inf")), 0), 1).to(tl.float64)
    high = -_min(_min(tl.where(real, -U, float("inf")), 0), 1).to(tl.float64)
    body = tl.where(real, 1.0 + (U.to(tl.float64) - low) / tl.where(high > low, high - low, 1.0), 0.0)
    bound, cost = has_row.to(tl.float64), -has_column.to(tl.float64)
    # The labels of the columns' variables, and from N on those of the rows' slacks.
    columns, slacks = tl.arange(0, N)[None, :, None], tl.arange(0, M)[:, None, None] + N
    free, basic = tl.broadcast_to(columns, (1, N, BLOCK)), tl.broadcast_to(slacks, (M, 1, BLOCK))

    entering, pivots = tl.where(game < rows, 0, _NONE), 0
    while (tl.min(tl.min(tl.min(entering, 0), 0), 0) < _NONE) & (pivots < 100 * (m + n)):
        enters = free == entering
        column = _sum(tl.where(enters, body, 0.0), 1)
        usable = column > TOLERANCE
        ratio = tl.where(usable, tl.maximum(bound, 0.0) / tl.where(usable, column, 1.0), float("inf"))
        leaving = _min(tl.where(usable & (ratio <= _min(ratio, 0)), basic, _NONE), 0)
        # In a game that is solved nothing leaves, the pivot row is zero, and nothing changes.
        leaves, moves = basic == leaving, leaving < _NONE
        enters &= moves
        inverse = 1.0 / tl.where(moves, _sum(tl.where(leaves, column, 0.0), 0), 1.0)
        pivot_row = tl.where(enters, 1.0, _sum(tl.where(leaves, body, 0.0), 0)) * inverse
        pivot_bound = _sum(tl.where(leaves, bound, 0.0), 0) * inverse

        body = tl.where(leaves, pivot_row, tl.where(enters, 0.0, body) - column * pivot_row)
        bound = tl.where(leaves, pivot_bound, bound - column * pivot_bound)
        cost = tl.where(enters, 0.0, cost) - _sum(tl.where(enters, cost, 0.0), 1) * pivot_row
        basic, free = tl.where(leaves, entering, basic), tl.where(enters, leaving, free)
        entering = _min(tl.where(moves & (cost < -TOLERANCE), free, _NONE), 1)
        pivots += 1

    row = _sum(tl.where(free == slacks, tl.maximum(cost, 0.0), 0.0), 1)
    col = _sum(tl.where(basic == columns, tl.maximum(bound, 0.0), 0.0), 0)
    _report(row, col, rows, games, m, n, out)


@triton.jit
def _played(regrets, total, lost, AXIS: tl.constexpr):
    """A player's strategy, minus their logits with the least at zero, and Kahan's sum of their strategies."""
    regrets -= tl.expand_dims(tl.min(regrets, AXIS), AXIS)
    weights = tl.exp(-regrets)
    strategy = weights * (1.0 / tl.expand_dims(tl.sum(weights, AXIS), AXIS))
    added = strategy - lost
    grown = total + added
    return strategy, regrets, grown, (grown - total) - added


@triton.jit(do_not_specialize=["rows", "m", "n", "steps"])
def _weights(
    rows, games, m, n, out, steps, eta: tl.float64, BLOCK: tl.constexpr, M: tl.constexpr, N: tl.constexpr
):
    U, _game, has_row, has_column = _games(rows, games, m, n, BLOCK, M, N)
    # A constant changes no strategy, and without it float32 keeps more of the differences.
    scaled = ((U - _sum(_sum(U, 0), 1) / (m * n)).to(tl.float64) * eta).to(U.dtype)
    x, y = (
        tl.where(has_row, 0.0, float("inf")).to(U.dtype),
        tl.where(has_column, 0.0, float("inf")).to(U.dtype),
    )
    row_total, col_total = tl.full((M, 1, BLOCK), 0.0, U.dtype), tl.full((1, N, BLOCK), 0.0, U.dtype)
    row_lost, col_lost = row_total, col_total
    for _ in range(steps):
        row, x, row_total, row_lost = _played(x, row_total, row_lost, 0)
        col, y, col_total, col_lost = _played(y, col_total, col_lost, 1)
        x -= tl.expand_dims(tl.sum(scaled * col, 1), 1)
        y += tl.expand_dims(tl.sum(scaled * row, 0), 0)
    _report(row_total, col_total, rows, games, m, n, out)
