"""What the solver kernels share: their outputs, and the value and gap of a pair of strategies."""

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.runtime import inlined

Array = np.ndarray


def outputs(U: Array) -> tuple[Array, ...]:
    """Row strategies and column strategies of zeros, and empty values and gaps for the games U (B, m, n)."""
    count, m, n = U.shape
    return np.zeros((count, m), U.dtype), np.zeros((count, n), U.dtype), *np.empty((2, count), U.dtype)


@inlined
def score(U: Array, row: Array, col: Array) -> tuple[float, float]:
    """The value and the gap in one game."""
    value, best, worst = 0.0, -np.inf, np.inf
    for r in range(len(row)):
        payoff = 0.0
        for c in range(len(col)):
            payoff += np.float64(U[r, c]) * col[c]
        value, best = value + payoff * row[r], greater(payoff, best)
    for c in range(len(col)):
        payoff = 0.0
        for r in range(len(row)):
            payoff += np.float64(U[r, c]) * row[r]
        worst = lesser(payoff, worst)
    return value, best - worst
