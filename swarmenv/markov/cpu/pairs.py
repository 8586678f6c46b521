"""The kernel that plays every pair of moves from each state, for payoff matrices and searches."""

from typing import Any

import numpy as np

from swarmenv.backends.cpu.lanes import lesser, splat
from swarmenv.backends.cpu.memory import load, load_rows, move, scratch, store_rows, transpose
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel
from swarmenv.markov.cpu.trajectories import advance

Array = np.ndarray


@inlined
def _five(table: Array, k: int) -> Any:
    at = k * WIDTH
    return (
        load(table, at),
        load(table, at + WIDTH),
        load(table, at + 2 * WIDTH),
        load(table, at + 3 * WIDTH),
        load(table, at + 4 * WIDTH),
    )


@inlined
def _played(table: Array, policies: int, modes: int, pair: int, state: Any) -> Any:
    r, c = pair // modes, pair % modes
    intensity, exposure, error, entropy, capture = _five(table, 6 * r + 1)
    policy = load(table, 6 * r * WIDTH), intensity, exposure, error, entropy, capture
    return advance(state, policy, _five(table, 6 * policies + 5 * c))


@kernel
def held(
    lo: int, hi: int, states: Array, scenarios: Array, policies: int, modes: int, weights: Array, out: Array
) -> None:
    """Hold each pair of moves for a round for each of the `weights`, and add a linear value of the last state.

    `states` is (B N, 11) and `out` (P M, B N). A row of `scenarios` (B, K) holds the policies, the modes, and then
    any 11 slopes and P M offsets of that value.
    """
    (count, size), pairs = scenarios.shape, policies * modes
    slopes, width = 6 * policies + 5 * modes, len(states) // count
    block, table = scratch(size).reshape(WIDTH, size), scratch(size)
    for first in range(lo, hi, WIDTH):
        rows = lesser(WIDTH, hi - first)
        for lane in range(rows):
            move(block, lane * size, scenarios, (first + lane) // width * size, size)
        transpose(table, block, 0, WIDTH)
        start = load_rows(states, first, rows, 11)
        # A round must wait for the one before it, so two pairs of moves take turns.
        for pair in range(0, pairs, 2):
            other_pair, state, other = lesser(pair + 1, pairs - 1), start, start
            total = other_total = splat(0.0)
            for weight in weights:
                state, gain = _played(table, policies, modes, pair, state)
                other, other_gain = _played(table, policies, modes, other_pair, other)
                total, other_total = total + weight * gain, other_total + weight * other_gain
            if size > slopes:
                for k in range(11):
                    slope = load(table, (slopes + k) * WIDTH)
                    total, other_total = total + slope * state[k], other_total + slope * other[k]
                total += load(table, (slopes + 11 + pair) * WIDTH)
                other_total += load(table, (slopes + 11 + other_pair) * WIDTH)
            store_rows(out, pair * len(states) + first, rows, (total,))
            store_rows(out, other_pair * len(states) + first, rows, (other_total,))
