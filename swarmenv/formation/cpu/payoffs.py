"""The formation payoff kernel: 16 scenarios side by side, with the rules' own terms."""

from typing import Any

import numpy as np

from swarmenv.arrays import sigmoid, sqrt
from swarmenv.backends.cpu.lanes import fused, greater, larger, lesser, splat
from swarmenv.backends.cpu.memory import load, scratch, store, store_rows, transpose
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel
from swarmenv.backends.cpu.series import other_sqrt
from swarmenv.games import formation
from swarmenv.games.formation import DISTANCE_COST

Array = np.ndarray

attacker_shape = inlined(formation.attacker_shape)
attacker_term = inlined(formation.attacker_term)
certificate = inlined(formation.certificate)
defender_shape = inlined(formation.defender_shape)
defender_term = inlined(formation.defender_term)
leak_weight = inlined(formation.leak_weight)
payoff = inlined(formation.payoff)


@inlined
def _agent(capabilities: Array, i: int) -> Any:
    at = 5 * WIDTH * i
    return (
        load(capabilities, at),
        load(capabilities, at + WIDTH),
        load(capabilities, at + 2 * WIDTH),
        load(capabilities, at + 3 * WIDTH),
        load(capabilities, at + 4 * WIDTH),
    )


@inlined
def _point(xy: Array, i: int) -> Any:
    return load(xy, 2 * WIDTH * i), load(xy, 2 * WIDTH * i + WIDTH)


@inlined
def _squared(a: Any, b: Any) -> Any:
    """The squared distance, kept above zero for `other_sqrt`."""
    dx, dy = a[0] - b[0], a[1] - b[1]
    return fused(dx, dx, fused(dy, dy, 2.0**-100))


@inlined
def _distance(a: Any, b: Any) -> Any:
    return sqrt(_squared(a, b))


@inlined
def _four_distances(xy: Array, i: int, target: Any) -> Any:
    """From four points in a row. One in four is enough to keep the processor's own slow square root busy."""
    return (
        _distance(_point(xy, i), target),
        other_sqrt(_squared(_point(xy, i + 1), target)),
        other_sqrt(_squared(_point(xy, i + 2), target)),
        other_sqrt(_squared(_point(xy, i + 3), target)),
    )


@inlined
def _best_logit(skill: Array, xy: Array, first: int, target: Any) -> Any:
    """The largest of the defenders' terms less the cost of their distance from `target`."""
    n, best = len(skill), splat(-np.inf)
    for i in range(0, n - 3, 4):
        apart = _four_distances(xy, first + i, target)
        one = load(skill, WIDTH * i) - DISTANCE_COST * apart[0]
        two = load(skill, WIDTH * (i + 1)) - DISTANCE_COST * apart[1]
        three = load(skill, WIDTH * (i + 2)) - DISTANCE_COST * apart[2]
        four = load(skill, WIDTH * (i + 3)) - DISTANCE_COST * apart[3]
        best = larger(larger(larger(one, two), larger(three, four)), best)
    for i in range(n - n % 4, n):
        best = larger(load(skill, WIDTH * i) - DISTANCE_COST * _distance(_point(xy, first + i), target), best)
    return best


@inlined
def _spread(xy: Array, first: int, n: int) -> Any:
    total = splat(0.0)
    for i in range(1, n):
        here, partial = _point(xy, first + i), splat(0.0)
        for j in range(0, i - 3, 4):
            one, two, three, four = _four_distances(xy, first + j, here)
            partial += one + two + three + four
        for j in range(i - i % 4, i):
            partial += _distance(here, _point(xy, first + j))
        total += partial
    return total * (2 / greater(n * (n - 1), 1))


@inlined
def _leakage(logits: Array, shift: float, weight: Array, caught: Array) -> Any:
    """Also fills in `caught`. The sigmoid is monotone, so it can follow the maximum over the defenders."""
    total = splat(0.0)
    for j in range(len(logits)):
        chance = sigmoid(load(logits, WIDTH * j) + shift)
        store(caught, WIDTH * j, chance)
        total += (1.0 - chance) * load(weight, WIDTH * j)
    return total / len(logits)


@inlined
def _put(matrix: Array, first: int, rows: int, r: int, c: int, values: Any, cell: Array) -> None:
    store(cell, 0, values)
    for lane in range(rows):
        matrix[first + lane, r, c] = cell[0, lane]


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
    """Inputs are (B, everything else). Unless they are empty, `interception` (B, n_a) and `readouts` (4, B)
    get the last cell's details: leakage, certificate, mean interception and dispersion.

    `efforts` is None, or for Endurance's matrix of twice the size, the shift of the logits and the low pressure.
    """
    n_d, n_a = defenders.shape[1] // 5, attackers.shape[1] // 5
    n_rows, n_columns = defender_xy.shape[1] // (2 * n_d), attacker_xy.shape[1] // (2 * n_a)
    d = scratch(5 * n_d)
    a = scratch(5 * n_a)
    d_xy = scratch(2 * n_rows * n_d)
    a_xy = scratch(2 * n_columns * n_a)
    centre = scratch(2)
    skill = scratch(n_d)
    evasion = scratch(n_a)
    weight = scratch(n_a)
    score = scratch(n_a)
    caught = scratch(n_a)
    row_shape = scratch(n_rows)
    cell = scratch(1)

    for first in range(lo, hi, WIDTH):
        rows = lesser(WIDTH, hi - first)
        transpose(d, defenders, first, rows)
        transpose(a, attackers, first, rows)
        transpose(d_xy, defender_xy, first, rows)
        transpose(a_xy, attacker_xy, first, rows)
        transpose(centre, asset, first, rows)
        home = _point(centre, 0)

        endurance = splat(0.0)
        for i in range(n_d):
            agent = _agent(d, i)
            store(skill, WIDTH * i, defender_term(agent))
            endurance += agent[3]
        for j in range(n_a):
            store(evasion, WIDTH * j, attacker_term(_agent(a, j)))
        for r in range(n_rows):
            radius = splat(0.0)
            for i in range(n_d):
                radius += _distance(_point(d_xy, r * n_d + i), home)
            spread = _spread(d_xy, r * n_d, n_d)
            store(row_shape, WIDTH * r, defender_shape(spread, radius / n_d, endurance / n_d))

        leakage = splat(0.0)
        for c in range(n_columns):
            column_shape = attacker_shape(_spread(a_xy, c * n_a, n_a))
            for j in range(n_a):
                store(
                    weight, WIDTH * j, leak_weight(_agent(a, j), _distance(_point(a_xy, c * n_a + j), home))
                )
            for r in range(n_rows):
                for j in range(n_a):
                    best = _best_logit(skill, d_xy, r * n_d, _point(a_xy, c * n_a + j))
                    store(score, WIDTH * j, best - load(evasion, WIDTH * j))
                shape = load(row_shape, WIDTH * r) + column_shape
                if efforts is None:
                    leakage = _leakage(score, 0.0, weight, caught)
                    _put(matrix, first, rows, r, c, payoff(leakage, shape), cell)
                else:
                    for full in range(2):
                        leakage, row = (
                            _leakage(score, (2 * full - 1) * efforts[0], weight, caught),
                            full * n_rows + r,
                        )
                        _put(matrix, first, rows, row, c, payoff(efforts[1] * leakage, shape), cell)
                        _put(matrix, first, rows, row, n_columns + c, payoff(leakage, shape), cell)

        if efforts is None and interception.size:
            average, mean_weight, variance = splat(0.0), splat(0.0), splat(0.0)
            for j in range(n_a):
                average += load(caught, WIDTH * j)
                mean_weight += load(weight, WIDTH * j)
                for lane in range(rows):
                    interception[first + lane, j] = caught[j, lane]
            average = average / n_a
            for j in range(n_a):
                offset = load(caught, WIDTH * j) - average
                variance += offset * offset
            deviation = sqrt(variance / n_a)
            bound = certificate(mean_weight / n_a, average, deviation, np.sqrt(n_a - 1))
            for k, readout in enumerate((leakage, bound, average, deviation / average)):
                store_rows(readouts, k * len(matrix) + first, rows, (readout,))
