"""The quantal response's kernel: the method of `solvers.quantal`, one game at a time, in float64."""

import math

import numpy as np

from swarmenv.backends.cpu.lanes import greater, lesser
from swarmenv.backends.cpu.runtime import dense, inlined, kernel, run_lazily, shared
from swarmenv.backends.cpu.scoring import outputs, score

Array = np.ndarray

_NEAR, _THERE = 0.1, 1e-7
"""The length of a Newton step at which a stride is over, and the last one. The error is about its square."""


def solve(U: Array, strength: float, strides: int) -> tuple[Array, ...]:
    """Row strategies, column strategies, values and gaps of the games U (B, m, n). Those left unsolved get NaN."""
    U = dense(U, U.dtype)
    (count, m, n), results = U.shape, outputs(U)
    run_lazily(_solve, count, m * (m + 4) * (m + n), U, strength, strides, *results)
    return results


@inlined
def _softmax(logits: Array, side: int, count: int, mixes: Array) -> None:
    top, total = -np.inf, 0.0
    for k in range(count):
        top = greater(top, logits[side, k])
    for k in range(count):
        mixes[side, k] = math.exp(logits[side, k] - top)
        total += mixes[side, k]
    for k in range(count):
        mixes[side, k] /= total


@shared
def _newton(A: Array, level: float, logits: Array, mixes: Array, slopes: Array, system: Array) -> float:
    """Step towards the `logits` x = level A softmax(y) and y = -level softmax(x) A. Gives the step's length."""
    m, n = A.shape
    _softmax(logits, 0, m, mixes)
    _softmax(logits, 1, n, mixes)
    # slopes[0] is how x follows y, slopes[1] how y follows x, and slopes[1, m] how far y is off.
    for c in range(n):
        loss = 0.0
        for r in range(m):
            loss += A[r, c] * mixes[0, r]
        for r in range(m):
            slopes[1, r, c] = level * (loss - A[r, c]) * mixes[0, r]
        slopes[1, m, c] = -level * loss - logits[1, c]
    for r in range(m):
        gain = 0.0
        for c in range(n):
            gain += A[r, c] * mixes[1, c]
        for c in range(n):
            slopes[0, r, c] = level * (A[r, c] - gain) * mixes[1, c]
        for k in range(m + 1):
            total = 0.0
            for c in range(n):
                total += slopes[0, r, c] * slopes[1, k, c]
            system[r, k] = (k == r) - total if k < m else total + level * gain - logits[0, r]

    for k in range(m):  # Gauss-Jordan elimination, with the largest pivot of each column.
        best = k
        for r in range(k + 1, m):
            best = r if abs(system[r, k]) > abs(system[best, k]) else best
        inverse = 1.0 / system[best, k]
        for c in range(k, m + 1):
            system[best, c], system[k, c] = system[k, c], system[best, c] * inverse
        for r in range(m):
            for c in range(k + 1, m + 1 if r != k else 0):
                system[r, c] -= system[r, k] * system[k, c]

    length = 0.0
    for c in range(n):
        for r in range(m):
            slopes[1, m, c] += slopes[1, r, c] * system[r, m]
        logits[1, c] += slopes[1, m, c]
        length += abs(slopes[1, m, c] - slopes[1, m, 0])  # A shift of all logits changes nothing.
    for r in range(m):
        logits[0, r] += system[r, m]
        length += abs(system[r, m] - system[0, m])
    return length


@kernel
def _solve(
    lo: int,
    hi: int,
    U: Array,
    strength: float,
    strides: int,
    row: Array,
    col: Array,
    value: Array,
    gap: Array,
) -> None:
    _, m, n = U.shape
    A, slopes, system = np.empty((m, n)), np.empty((2, m + 1, n)), np.empty((m, m + 1))
    logits, kept, mixes = np.empty((2, m + n)), np.empty((2, m + n)), np.empty((2, m + n))
    for b in range(lo, hi):
        low, high = np.inf, -np.inf
        for r in range(m):
            for c in range(n):
                A[r, c] = np.float64(U[b, r, c]) - np.float64(U[b, 0, 0])
                low, high = lesser(low, A[r, c]), greater(high, A[r, c])
        for k in range(m + n):
            kept[0, k] = kept[1, k] = 0.0
        reached, stride, level = -1.0, 8.0 / greater(high - low, 1e-9), 0.0
        for _ in range(strides):
            level = lesser(greater(reached, 0.0) + stride, strength)
            for k in range(m + n):
                logits[0, k], logits[1, k] = kept[0, k], kept[1, k]
            length = np.inf
            for step in range(7):
                length = _newton(A, level, logits, mixes, slopes, system)
                if length < (_THERE if level == strength else _NEAR) or (step >= 3 and not length < _NEAR):
                    break
            stride = (2.5 if length < _NEAR else 0.3) * (level - greater(reached, 0.0))
            if length < _NEAR:
                reached, kept, logits = level, logits, kept
            if reached == strength:
                break
        _softmax(kept, 0, m, mixes)
        _softmax(kept, 1, n, mixes)
        for r in range(m):
            row[b, r] = mixes[0, r] if reached == strength else np.nan
        for c in range(n):
            col[b, c] = mixes[1, c] if reached == strength else np.nan
        value[b], gap[b] = score(U[b], row[b], col[b])
