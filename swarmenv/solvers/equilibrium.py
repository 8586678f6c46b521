"""What the solvers share: the result, its exact quality, and the checks on a payoff matrix."""

from importlib import import_module
from typing import Any, Generic, NamedTuple

import numpy as np

from swarmenv.arrays import (
    Array,
    ArrayT,
    NumberT,
    amax,
    amin,
    as_float,
    cast,
    like,
    namespace,
    on_host,
    to_numpy,
)
from swarmenv.backends import Fused, edits
from swarmenv.backends.gpu import availability
from swarmenv.extras import require

_ROUNDING = 1e-5
"""How far from one the probabilities of a strategy may sum, and be taken as they are."""


class Solution(NamedTuple, Generic[ArrayT, NumberT]):
    """A pair of mixed strategies for each game of a batch."""

    row: ArrayT
    """The row player's probabilities (..., rows)."""
    col: ArrayT
    """The column player's probabilities (..., columns)."""
    value: NumberT
    """The payoff of the pair."""
    gap: NumberT
    """What the two players together would gain by best-responding; zero at an equilibrium."""


def row_payoffs(U: Array, col: Array) -> Array:
    """Each row's payoff against a mixed column strategy."""
    return namespace(U).einsum("...rc,...c->...r", U, like(col, U))


def col_payoffs(U: Array, row: Array) -> Array:
    """The row player's payoff against each column."""
    return namespace(U).einsum("...rc,...r->...c", U, like(row, U))


def nash_conv(U: Array, row: Array, col: Array) -> Array:
    """The sum of both players' exploitabilities: the saddle gap.

    Args:
        U: the row player's payoffs (..., rows, columns).
        row: a row strategy (..., rows), as probabilities or counts.
        col: a column strategy (..., columns).

    Example:
        >>> float(nash_conv([[1, -1], [-1, 1]], [1, 0], [0.5, 0.5]))
        1.0
    """
    U = real("U", U)
    return amax(row_payoffs(U, _shares("col", col, U, -1))) - amin(col_payoffs(U, _shares("row", row, U, -2)))


def exploitability(U: Array, value: Array, *, row: Array | None = None, col: Array | None = None) -> Array:
    """How much worse than the game's `value` a row or a column strategy does against a best response.

    Args:
        U: the row player's payoffs (..., rows, columns).
        value: the game's value (...), as `exact` gives it.
        row: a row strategy (..., rows), as probabilities or counts.
        col: a column strategy (..., columns), in place of `row`.

    Example:
        >>> float(exploitability([[1, -1], [-1, 1]], 0.0, row=[0.75, 0.25]))
        0.5
    """
    U = real("U", U)
    if (row is None) == (col is None):
        raise ValueError("give exactly one of row and col; for a pair, use nash_conv")
    if row is None:
        return amax(row_payoffs(U, _shares("col", col, U, -1))) - value
    return value - amin(col_payoffs(U, _shares("row", row, U, -2)))


def _shares(name: str, strategy: Any, U: Array, axis: int) -> Array:
    """A user's strategy for an axis of `U`, as probabilities. Counts or other weights are divided by their sum."""
    strategy = like(real(name, strategy), U)
    if U.ndim < 2 or strategy.shape[-1:] != (U.shape[axis],):
        shapes = f"it has shape {tuple(strategy.shape)}, and U {tuple(U.shape)}"
        raise ValueError(f"{name} must have a probability for each of its player's moves, but {shapes}")
    total = strategy.sum(-1)[..., None]
    if on_host(strategy) and ((total <= 0) | (strategy < -_ROUNDING * total)).any():
        raise ValueError(f"{name} must hold probabilities or counts: none below zero, and not all zero")
    return strategy / namespace(U).where(abs(total - 1) > _ROUNDING, total, 1.0)


def solution(U: Array, row: Array, col: Array) -> Solution:
    """Score a pair of strategies."""
    gains = row_payoffs(U, col)
    return Solution(row, col, (row * gains).sum(-1), amax(gains) - amin(col_payoffs(U, row)))


def fusable(U: Array) -> bool:
    """Whether a CPU kernel may take `U`."""
    suits = on_host(U) and not getattr(U, "requires_grad", False) and U.dtype.itemsize in (4, 8)
    return suits and not edits.changed and import_module("swarmenv.backends.cpu.runtime").COMPILES


def in_triton(U: Array, fused: Fused, solver: str, *arguments: Any) -> Solution | None:
    """The solution from a kernel of `backends.gpu.matrices`, or None if `U` is to take another path."""
    insist, given = availability.check_fused(fused) == "triton", U
    if not (insist or (fused and namespace(U) is not np and U.device.type == "cuda")):
        return None
    if namespace(U) is np:
        require("batch", 'fused="triton"')
        U = import_module("torch").tensor(U.copy())
    m, n = U.shape[-2:]
    if 1 << (max(m - 1, 1).bit_length() + max(n - 1, 1).bit_length()) > availability.MAX_ENTRIES:
        if insist:
            raise ValueError(f'fused="triton" solves games up to the size of 64x64, not {m}x{n}')
        return None
    if availability.needs_rules([U]) or not availability.usable(U.device, fused):
        return None
    kernel = getattr(import_module("swarmenv.backends.gpu.matrices"), solver)
    parts = availability.attempt(U.device, fused, lambda: kernel(U.reshape(-1, m, n), *arguments))
    return None if parts is None else from_kernel(given, *parts)


def real(name: str, x: Any) -> Array:
    """`x` as a plain array of floats, in this machine's byte order."""
    if (xp := namespace(x)) is not np:
        if x.is_complex():
            raise ValueError(f"{name} must hold real numbers, not {x.dtype}")
        return as_float(
            x[...] if isinstance(x, xp.nn.Parameter) else x.to_dense() if x.layout != xp.strided else x
        )
    if type(x) is not np.ndarray and np.any(getattr(x, "_mask", False)):
        raise ValueError(f"{name} has masked entries; remove those moves, or fill the entries with a penalty")
    x = np.asarray(x)
    if x.dtype.kind not in "fiubO":
        raise ValueError(f"{name} must hold real numbers, not {x.dtype}")
    return as_float(x if x.dtype.isnative else x.astype(x.dtype.newbyteorder("=")))


def checked(U: Any) -> Array:
    """`U` as a plain array of matrices of floats. On the host, it must be finite."""
    U = real("U", U)
    if U.ndim < 2 or 0 in U.shape[-2:]:
        raise ValueError(f"U must have shape (..., rows, columns), not {tuple(U.shape)}")
    if on_host(U) and not np.isfinite(to_numpy(U if U.dtype.itemsize > 2 else cast(U, "float32"))).all():
        raise ValueError("U holds NaN or infinity; payoffs must be finite")
    return U


def from_kernel(U: Array, *parts: Array) -> Solution:
    """A kernel's flat results, in the kind and batch shape of `U`."""
    xp = namespace(U)
    shaped = (part.reshape((*U.shape[:-2], *part.shape[1:])) for part in parts)
    return Solution(*(part if namespace(part) is xp else xp.asarray(part) for part in shaped))
