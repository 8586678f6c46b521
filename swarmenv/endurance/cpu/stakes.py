"""Endurance's kernels: a round, and the parts of its observations that show the stakes and the stocks."""

import math
from typing import Any

import numpy as np

from swarmenv.backends.cpu.lanes import counting, greater, if_less, lesser, splat, to_lanes
from swarmenv.backends.cpu.memory import load, move, prefetch, store, zeros
from swarmenv.backends.cpu.observations import join_row
from swarmenv.backends.cpu.pixels import store_bytes
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel
from swarmenv.games import endurance, endurance_view
from swarmenv.games.endurance import MAX_ROUNDS

Array = np.ndarray

_AHEAD = 16
"""How many rows ahead memory is asked for. No processor foresees which part of a row is read."""

effort = inlined(endurance.effort)
played = inlined(endurance.played)
reward = inlined(endurance.reward)
bar = inlined(endurance_view.bar)
reserves = inlined(endurance_view.reserves)
shade = inlined(endurance_view.shade)


@kernel
def step(
    lo: int,
    hi: int,
    payoffs: Array,
    mean_payoff: Array,
    schedule: Array,
    round: Array,
    stocks: Array,
    defender: Array,
    attacker: Array,
    following: Array,
    left: Array,
    stance: Array,
    gain: Array,
) -> None:
    """`Kernels.step`, in either precision. Moves that are not in the matrix gain NaN."""
    (_, rows, columns), last = payoffs.shape, schedule.shape[1] - 1
    for row in range(lo, hi):
        b = np.uint64(row)
        r, c = played(defender[b], stocks[b, 0], rows // 2), played(attacker[b], stocks[b, 1], columns // 2)
        stance[b, 0], left[b, 0] = r, stocks[b, 0] - effort(r, rows // 2)
        stance[b, 1], left[b, 1] = c, stocks[b, 1] - effort(c, columns // 2)
        following[b] = round[b] + 1
    # In a short loop of their own, many rows wait for their memory at once.
    for row in range(lo, hi):
        b = np.uint64(row)
        r, c, now = stance[b, 0], stance[b, 1], round[b]
        if 0 <= r < rows and 0 <= c < columns:
            stake = schedule[b, np.uint64(now if 0 <= now < last else last)]
            gain[b] = reward(stake, payoffs[b, np.uint64(r), np.uint64(c)], mean_payoff[b])
        else:
            gain[b] = math.nan


@kernel
def stage(lo: int, hi: int, rewards: Array, following: Array, stocks: Array, out: Array) -> None:
    """`Kernels.stage`, in either precision."""
    (_, rows, columns), last = rewards.shape, following.shape[1] - 1
    for b in range(lo, hi):
        for chosen in range(rows):
            r = played(chosen, stocks[b, 0], rows // 2)
            left = lesser(greater(stocks[b, 0] - effort(r, rows // 2), 0), last)
            for reply in range(columns):
                c = played(reply, stocks[b, 1], columns // 2)
                other_left = lesser(greater(stocks[b, 1] - effort(c, columns // 2), 0), last)
                out[b, chosen, reply] = rewards[b, r, c] + following[b, left, other_left]


@inlined
def _shades(schedule: Array, b: int, first: int, end: int, spare: Array) -> Any:
    """Of row b's 16 stakes from round `first` on. Those from `end` on are dark, and nothing is fetched for them."""
    end = lesser(end, MAX_ROUNDS)
    at = b * MAX_ROUNDS + (first if 0 <= first < end else 0)
    prefetch(schedule, at + _AHEAD * MAX_ROUNDS)
    prefetch(schedule, at + _AHEAD * MAX_ROUNDS + WIDTH - 1)
    if at + WIDTH <= schedule.size:
        stakes = load(schedule, at)
    else:
        move(spare, 0, schedule, at, schedule.size - at)
        stakes = load(spare, 0)
    return shade(if_less(to_lanes(counting(first)), end, stakes, 0.0))


@kernel
def vector(
    lo: int, hi: int, scenario: Any, schedule: Array, round: Array, rounds: Array, stocks: Array, out: Array
) -> None:
    """`Kernels.vector`, for a tuple of parts (B, k)."""
    spare = zeros(WIDTH, np.float32)
    for b in range(lo, hi):
        at = join_row(scenario, b, hi, out)
        for k in range(0, MAX_ROUNDS, WIDTH):
            store(out, at + k, _shades(schedule, b, round[b] + k, rounds[b], spare))
        left = greater(rounds[b] - round[b], 0)
        out[b, -3], out[b, -2], out[b, -1] = reserves(stocks[b, 0], stocks[b, 1], left)


@kernel
def levels(lo: int, hi: int, schedule: Array, round: Array, rounds: Array, stocks: Array, out: Array) -> None:
    """`Kernels.levels`, for a side of 16 or more."""
    spare, side = zeros(WIDTH, np.float32), (out.shape[1] - MAX_ROUNDS) // 2
    for b in range(lo, hi):
        at = b * out.shape[1]
        for role in range(2):
            for block in range(0, side, WIDTH):
                x = lesser(block, side - WIDTH)
                filled = bar(splat(stocks[b, role]), to_lanes(counting(x)), side)
                store_bytes(out, at + MAX_ROUNDS + role * side + x, filled)
        for k in range(0, MAX_ROUNDS, WIDTH):
            store_bytes(out, at + k, _shades(schedule, b, round[b] + k, rounds[b], spare))
