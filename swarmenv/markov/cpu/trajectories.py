"""Markov kernels: `markov.advance` itself, compiled for 16 games side by side."""

from typing import Any

import numpy as np

from swarmenv.backends.cpu.lanes import ENTRIES, greater, if_less, lesser, lookup, smaller, splat, to_lanes
from swarmenv.backends.cpu.memory import load, load_rows, prefetch, scratch, store, store_rows, transpose
from swarmenv.backends.cpu.runtime import WIDTH, inlined, kernel, shared
from swarmenv.games import markov
from swarmenv.hashing import MOVES, choice, word

Array = np.ndarray

inlined(markov.security)
advance = inlined(markov.advance)
margin = inlined(markov.margin)


@shared
def _table(rows: Array, width: int) -> Array:
    """Room for tables (B or 1, K width). A table that all games share is filled in, with entry k in lane k."""
    table = scratch(rows.shape[1])
    for entry in range(rows.shape[1]):
        if _common(rows, width):
            table[entry % width, entry // width] = rows[0, entry]
        else:
            store(table, entry * WIDTH, splat(rows[0, entry]))
    return table


@inlined
def _common(rows: Array, width: int) -> int:
    """The entries of a table that all games share and that fits in the lanes; otherwise zero."""
    return rows.shape[1] // width if len(rows) == 1 and rows.shape[1] <= width * WIDTH else 0


@inlined
def _parameter(table: Array, width: int, k: int, index: Any, common: int) -> Any:
    """Column k of the table's row `index`."""
    value = load(table, k * WIDTH)
    if common > ENTRIES:
        low, high = (index & (ENTRIES - 1)), load(table, k * WIDTH + ENTRIES)
        return if_less(to_lanes(index), ENTRIES, lookup(value, low), lookup(high, low))
    if common:
        return lookup(value, index)
    for option in range(1, len(table) // width):
        value = if_less(to_lanes(index), option, value, load(table, (option * width + k) * WIDTH))
    return value


@inlined
def _five(table: Array, width: int, index: Any, common: int) -> Any:
    """The last five columns of the table's row `index`."""
    return (
        _parameter(table, width, width - 5, index, common),
        _parameter(table, width, width - 4, index, common),
        _parameter(table, width, width - 3, index, common),
        _parameter(table, width, width - 2, index, common),
        _parameter(table, width, width - 1, index, common),
    )


@inlined
def _chosen(table: Array, tables: Array, index: Array, first: int, rows: int) -> None:
    """Fill a table of one row with each game's chosen row of `tables` (B or 1, K width)."""
    width, size = len(table), tables.shape[1]
    last = size // width - 1
    for lane in range(rows):
        b = first + lane
        coming = lesser(b + 2 * WIDTH, len(index) - 1)  # No processor can foresee which row is read.
        prefetch(tables, size * coming + width * index[coming])
        prefetch(tables, size * coming + width * (index[coming] + 1) - 1)
        source = np.uint64(lesser(b, len(tables) - 1))
        start = width * lesser(greater(index[np.uint64(b)], 0), last)
        for k in range(width):
            table[k, lane] = tables[source, np.uint64(start + k)]


@kernel
def step(
    lo: int,
    hi: int,
    state: Array,
    edge: Array,
    policies: Array,
    modes: Array,
    policy: Array,
    mode: Array,
    following: Array,
    utility: Array,
    twin: Array,
) -> None:
    """`policies` is (B or 1, 6 P) and `modes` (B or 1, 5 M). `twin`, unless empty, gets a copy of `following`."""
    common_policies, common_modes = _common(policies, 6), _common(modes, 5)
    policy_table = _table(policies, 6) if common_policies else scratch(6)
    mode_table = _table(modes, 5) if common_modes else scratch(5)
    for first in range(lo, hi, WIDTH):
        rows = lesser(WIDTH, hi - first)
        if not common_policies:
            _chosen(policy_table, policies, policy, first, rows)
        if not common_modes:
            _chosen(mode_table, modes, mode, first, rows)
        r, c = load_rows(policy, first, rows, 1)[0], load_rows(mode, first, rows, 1)[0]
        base = _parameter(policy_table, 6, 0, r, common_policies) + load_rows(edge, first, rows, 1)[0]
        intensity, exposure, error, entropy, capture = _five(policy_table, 6, r, common_policies)
        held = (base, intensity, exposure, error, entropy, capture)
        after, gain = advance(load_rows(state, first, rows, 11), held, _five(mode_table, 5, c, common_modes))
        store_rows(following, first, rows, after)
        store_rows(utility, first, rows, (gain,))
        for k in range(
            11 * rows if twin.size else 0
        ):  # Cheapest now, while the rows are in the nearest cache.
            twin[np.uint64(11 * first + k)] = following[np.uint64(11 * first + k)]


@inlined
def _begun(inputs: Any, first: int, rows: int, count: int) -> Any:
    """Sixteen trajectories: their keys and policies, then the state, value, least margin and coming mode."""
    state, edge, policy, key = inputs
    left, right = load_rows(key, first, rows, 2)
    now = load_rows(state, first, rows, 11)
    b, intensity, r, error, h, c = load_rows(policy, first if len(policy) > WIDTH else 0, rows, 6)
    held = (b + load_rows(edge, first, rows, 1)[0], intensity, r, error, h, c)
    index = choice(word(left, right, MOVES + 1), count)
    return (left, right, held), (now, splat(0.0), smaller(*margin(now)), index)


@inlined
def _played(fixed: Any, moving: Any, table: Array, common: int, count: int, t: int, weight: float) -> Any:
    """The moving part after round t. A mode is drawn a round ahead, so that the hash overlaps with the rule."""
    (left, right, held), (now, total, least, index) = fixed, moving
    coming = choice(word(left, right, MOVES + 2 * t + 3), count)
    now, gain = advance(now, held, _five(table, 5, index, common))
    return now, total + gain * weight, smaller(least, smaller(*margin(now))), coming


@kernel
def rollout(
    lo: int,
    hi: int,
    state: Array,
    edge: Array,
    policy: Array,
    modes: Array,
    key: Array,
    weights: Array,
    value: Array,
    closest: Array,
    final: Array,
) -> None:
    """`policy` is (B or 16, 6) and `modes` (B or 1, 5 K). `closest` gets the least survival margin along the way."""
    count, common, inputs = modes.shape[1] // 5, _common(modes, 5), (state, edge, policy, key)
    table, other_table = _table(modes, 5), _table(modes, 5)
    # A round must wait for the one before it, so two sets of trajectories take turns. The second may be empty.
    for first in range(lo, hi, 2 * WIDTH):
        second = lesser(first + WIDTH, hi)
        rows, other_rows = second - first, lesser(WIDTH, hi - second)
        if len(modes) > 1:
            transpose(table, modes, first, rows)
            transpose(other_table, modes, second, other_rows)
        fixed, moving = _begun(inputs, first, rows, count)
        other_fixed, other = _begun(inputs, second, other_rows, count)
        for t in range(len(weights)):
            moving = _played(fixed, moving, table, common, count, t, weights[t])
            other = _played(other_fixed, other, other_table, common, count, t, weights[t])
        for at, size, (now, total, least, _) in ((first, rows, moving), (second, other_rows, other)):
            store_rows(value, at, size, (total,))
            store_rows(closest, at, size, (least,))
            store_rows(final, at, size, now)
