"""Kernels that draw scenarios, in either precision: keys, words, swarms and tables."""

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import clip01
from swarmenv.backends.cpu.lanes import counting, greater, lesser, to_lanes
from swarmenv.backends.cpu.memory import load, store, store_rows, zeros
from swarmenv.backends.cpu.runtime import WIDTH, kernel, shared
from swarmenv.games.layouts import JITTER
from swarmenv.hashing import AGENT_STRIDE, JITTER_CHANNEL, word
from swarmenv.sketch.probes import PLACE_MASK, QUANTILES

Array = np.ndarray

_GROUP = 256
"""Agents whose words are hashed before any is looked up, so that the cache misses overlap."""


@kernel
def keys(lo: int, hi: int, seed: Array, episode: Array, out: Array) -> None:
    for b in range(lo, hi):
        out[b, 0], out[b, 1] = hashing.key(seed[b], episode[b])


@kernel
def words(lo: int, hi: int, key: Array, first: int, out: Array) -> None:
    for b in range(lo, hi):
        left, right = key[b, 0], key[b, 1]
        for k in range(out.shape[1]):
            out[b, k] = word(left, right, first + k)


@kernel
def sampled(lo: int, hi: int, table: Array, key: Array, first: int, out: Array) -> None:
    """For a table whose length is a power of two."""
    count, drawn = out.shape[1], zeros(out.shape[1] + WIDTH, np.uint32)
    for b in range(lo, hi):
        for k in range(0, count, WIDTH):
            store(drawn, k, word(key[b, 0], key[b, 1], counting(first + k)) & (len(table) - 1))
        for k in range(count):
            out[np.uint64(b), k] = table[drawn[k]]


@shared
def _probe(key: Array, first: int, rows: int, stream: int, n: int, windows: Array, drawn: Array) -> None:
    """Fill `drawn` with each row's and agent's five window sums, followed by the word for its jitter."""
    size = n * AGENT_STRIDE
    for row in range(rows):
        left, right = key[first + row, 0], key[first + row, 1]
        for k in range(0, size, WIDTH):
            store(drawn, row * size + k, word(left, right, counting(stream + k)))
    for agent in range(rows * n):
        for c in range(5):
            drawn[agent, c] = windows[drawn[agent, c] & PLACE_MASK]


@kernel
def swarm(
    lo: int,
    hi: int,
    key: Array,
    stream: int,
    windows: Array,
    levels: Array,
    normal: Array,
    capabilities: Array,
    jitter: Array,
) -> None:
    n = capabilities.shape[1]
    group = greater(1, _GROUP // n)
    drawn = np.empty((group * n + 1, AGENT_STRIDE), np.uint32)
    for first in range(lo, hi, group):
        rows = lesser(group, hi - first)
        _probe(key, first, rows, stream, n, windows, drawn)
        for row in range(rows):
            b = np.uint64(first + row)
            for i in range(n):
                agent = np.uint64(row * n + i)
                for c in range(5):
                    capabilities[b, i, c] = levels[drawn[agent, c]]
                last = drawn[agent, JITTER_CHANNEL]
                jitter[b, i, 0] = JITTER * normal[last % QUANTILES]
                jitter[b, i, 1] = JITTER * normal[last // QUANTILES % QUANTILES]


@kernel
def swarm_mean(
    lo: int, hi: int, key: Array, stream: int, n: int, windows: Array, levels: Array, out: Array
) -> None:
    group = greater(1, _GROUP // n)
    drawn = np.empty((group * n + 1, AGENT_STRIDE), np.uint32)
    for first in range(lo, hi, group):
        rows = lesser(group, hi - first)
        _probe(key, first, rows, stream, n, windows, drawn)
        for row in range(rows):
            t0 = t1 = t2 = t3 = t4 = 0.0
            for i in range(n):
                agent = np.uint64(row * n + i)
                t0, t1, t2 = (
                    t0 + levels[drawn[agent, 0]],
                    t1 + levels[drawn[agent, 1]],
                    t2 + levels[drawn[agent, 2]],
                )
                t3, t4 = t3 + levels[drawn[agent, 3]], t4 + levels[drawn[agent, 4]]
            for c, total in enumerate((t0, t1, t2, t3, t4)):
                out[c, first + row] = total * (1 / n)


@kernel
def perturbed(lo: int, hi: int, key: Array, first: int, centre: Array, spread: float, out: Array) -> None:
    """In float32. `centre` is (B or 1, K) and `out` (B, rows, K)."""
    _, rows, width = out.shape
    size = rows * width
    means = zeros(size + WIDTH, np.float32)
    for b in range(lo, hi):
        if b == lo or len(centre) > 1:
            for row in range(rows):
                for k in range(width):
                    means[np.uint64(row * width + k)] = centre[lesser(b, len(centre) - 1), k]
        for k in range(0, size, WIDTH):
            unit = (to_lanes(word(key[b, 0], key[b, 1], counting(first + k)) >> 9) + 0.5) * 2.0**-23
            values = clip01(load(means, k) + 2 * spread * (unit - 0.5))
            # What spills over is overwritten by the rows that follow.
            store_rows(out, b * size + k, (hi - b) * size - k, (values,))
