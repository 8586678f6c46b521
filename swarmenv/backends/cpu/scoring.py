"""What the solver kernels share: their outputs, and the value and gap of a pair of strategies."""

import numpy as np

from swarmenv.backends.cpu.runtime import inlined

Array = np.ndarray


def outputs(U: Array) -> tuple[Array, ...]:
    """Empty row strategies, column strategies, values and gaps for the games U (B, m, n)."""
    count, m, n = U.shape
    return np.empty((count, m), U.dtype), np.empty((count, n), U.dtype), *np.empty((2, count), U.dtype)


@inlined
def score(U: Array, row: Array, col: Array) -> tuple[float, float]:
    """The value and the gap in one game."""
    value, best, worst = 0.0, -np.inf, np.inf
    for r in range(len(row)):
        payoff = 0.0
        for c in range(len(col)):
            payoff += np.float64(U[r, c]) * col[c]
        value, best = value + payoff * row[r], max(best, payoff)
    for c in range(len(col)):
        payoff = 0.0
        for r in range(len(row)):
            payoff += np.float64(U[r, c]) * row[r]
        worst = min(worst, payoff)
    return value, best - worst
