"""Payoffs for the single environments: one scenario at a time, in float64.

The kernel gives the same bits when Python runs it, which is why it turns NumPy's numbers into its own.
"""

import math
from typing import Any

import numpy as np

from swarmenv.arrays import sigmoid
from swarmenv.backends.cpu.runtime import inlined, kernel, shared
from swarmenv.formation.cpu import payoffs as terms
from swarmenv.games.formation import DISTANCE_COST

Array = np.ndarray


@inlined
def _agent(capabilities: Array, i: int) -> Any:
    return (
        float(capabilities[5 * i]),
        float(capabilities[5 * i + 1]),
        float(capabilities[5 * i + 2]),
        float(capabilities[5 * i + 3]),
        float(capabilities[5 * i + 4]),
    )


@inlined
def _distance(a: Array, i: int, b: Array, j: int) -> float:
    dx, dy = a[2 * i] - b[2 * j], a[2 * i + 1] - b[2 * j + 1]
    return math.sqrt(dx * dx + dy * dy)


@shared
def _spread(xy: Array, first: int, n: int) -> float:
    total = 0.0
    for i in range(first, first + n):
        for j in range(first, i):
            total += _distance(xy, i, xy, j)
    return 2 * total / max(n * (n - 1), 1)


@kernel
def payoffs(
    lo: int,
    hi: int,
    defenders: Array,
    attackers: Array,
    defender_xy: Array,
    attacker_xy: Array,
    asset: Array,
    matrix: Array,
    interception: Array,
    readouts: Array,
    efforts: Any,
) -> None:
    """The arguments are those of the float32 kernel."""
    n_d, n_a = defenders.shape[1] // 5, attackers.shape[1] // 5
    n_rows, n_columns = defender_xy.shape[1] // (2 * n_d), attacker_xy.shape[1] // (2 * n_a)
    for b in range(lo, hi):
        d, a, x, y, home = defenders[b], attackers[b], defender_xy[b], attacker_xy[b], asset[b]
        leakage = mean_weight = average = 0.0
        for r in range(n_rows):
            radius = endurance = 0.0
            for i in range(n_d):
                radius, endurance = radius + _distance(x, r * n_d + i, home, 0), endurance + _agent(d, i)[3]
            shape = terms.defender_shape(_spread(x, r * n_d, n_d), radius / n_d, endurance / n_d)
            for c in range(n_columns):
                leakage = mean_weight = average = at_low = at_full = 0.0
                for j in range(n_a):
                    best = -math.inf
                    for i in range(n_d):
                        gap = _distance(x, r * n_d + i, y, c * n_a + j)
                        best = max(best, terms.defender_term(_agent(d, i)) - DISTANCE_COST * gap)
                    logit = best - terms.attacker_term(_agent(a, j))
                    caught = sigmoid(logit)
                    weight = terms.leak_weight(_agent(a, j), _distance(y, c * n_a + j, home, 0)) / n_a
                    leakage, mean_weight, average = (
                        leakage + (1 - caught) * weight,
                        mean_weight + weight,
                        average + caught / n_a,
                    )
                    if interception.size:
                        interception[b, j] = caught
                    if efforts is not None:
                        at_low += (1 - sigmoid(logit - efforts[0])) * weight
                        at_full += (1 - sigmoid(logit + efforts[0])) * weight
                shapes = shape + terms.attacker_shape(_spread(y, c * n_a, n_a))
                if efforts is None:
                    matrix[b, r, c] = terms.payoff(leakage, shapes)
                else:
                    for row, leaked in ((r, at_low), (n_rows + r, at_full)):
                        matrix[b, row, c] = terms.payoff(efforts[1] * leaked, shapes)
                        matrix[b, row, n_columns + c] = terms.payoff(leaked, shapes)
        if interception.size:
            variance = 0.0
            for j in range(n_a):
                offset = interception[b, j] - average
                variance += offset * offset / n_a
            bound = terms.certificate(mean_weight, average, math.sqrt(variance), math.sqrt(n_a - 1))
            readouts[0, b], readouts[1, b] = leakage, bound
            readouts[2, b], readouts[3, b] = average, math.sqrt(variance) / average
