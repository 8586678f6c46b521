"""Kernels that draw scenarios: random words and swarms."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv import hashing
from swarmenv.backends.gpu.runtime import (
    THREADS,
    block_rows,
    empty,
    launch,
    load_columns,
    operand,
    power_of_two,
    store_columns,
)
from swarmenv.backends.gpu.tracing import traced
from swarmenv.games import layouts
from swarmenv.sketch import probes

_AGENT_STRIDE = tl.constexpr(hashing.AGENT_STRIDE)
_JITTER_CHANNEL = tl.constexpr(hashing.JITTER_CHANNEL)
_CHANNELS = tl.constexpr(power_of_two(hashing.JITTER_CHANNEL + 1))
_PLACE_MASK = tl.constexpr(probes.PLACE_MASK)
_QUANTILES = tl.constexpr(probes.QUANTILES)
_JITTER = tl.constexpr(layouts.JITTER)


def words(key: Tensor, first: int, count: int, dtype: torch.dtype) -> Tensor:
    """Random words (B, count), or with a real `dtype` their uniform numbers."""
    rows = key.shape[0]
    out = empty(key, rows, count, dtype=dtype)
    launch(_words, rows * count, 4 * THREADS, *operand(key, rows, 2), first, count, out)
    return out


def swarm(tables: probes.ProbeTables, key: Tensor, stream: int, n: int) -> tuple[Tensor, Tensor]:
    """Capabilities (B, n, 5) and jitter (B, n, 2)."""
    rows = key.shape[0]
    out = empty(key, rows, n, 5), empty(key, rows, n, 2)
    launch(_swarm, rows * n, THREADS, *operand(key, rows, 2), stream, n, *tables[:3], *out)
    return out


def swarm_mean(tables: probes.ProbeTables, key: Tensor, stream: int, n: int) -> Tensor:
    """Mean capabilities (B, 5)."""
    rows = key.shape[0]
    out = empty(key, rows, 5)
    launch(_swarm_mean, rows, THREADS // 2, *operand(key, rows, 2), stream, n, *tables[:2], out)
    return out


word = traced(hashing.word, (), (), (), dtype="int64")
_unit = traced(lambda word: hashing.unit(word, "float32"), (), dtype="int64")


@triton.jit(do_not_specialize=["rows", "first", "count"])
def _words(rows, key, key_step, first, count, out, BLOCK: tl.constexpr):
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    left, right = load_columns(key + item // count * key_step, live, 2)
    value = word(left, right, item % count + first)
    if out.dtype.element_ty == tl.int64:
        tl.store(out + item, value, live)
    else:
        tl.store(out + item, _unit(value), live)


@triton.jit
def _capability(words, windows, levels, mask):
    return tl.load(levels + tl.load(windows + (words & _PLACE_MASK), mask, 0).to(tl.int32), mask, 0.0)


@triton.jit(do_not_specialize=["rows", "stream", "n"])
def _swarm(
    rows, key, key_step, stream, n, windows, levels, normal, capabilities, jitter, BLOCK: tl.constexpr
):
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    left, right = load_columns(key + item // n * key_step, live, 2)
    first = item % n * _AGENT_STRIDE + stream
    channel = tl.arange(0, _CHANNELS)[None, :]
    mask = live[:, None] & (channel < 5)
    words = word(left[:, None], right[:, None], first[:, None] + channel)
    tl.store(capabilities + item[:, None] * 5 + channel, _capability(words, windows, levels, mask), mask)
    last = word(left, right, first + _JITTER_CHANNEL)
    x = tl.load(normal + last % _QUANTILES, live, 0.0)
    y = tl.load(normal + last // _QUANTILES % _QUANTILES, live, 0.0)
    store_columns(jitter + item * 2, (x * _JITTER, y * _JITTER), live, 2)


@triton.jit(do_not_specialize=["rows", "stream", "n"])
def _swarm_mean(rows, key, key_step, stream, n, windows, levels, out, BLOCK: tl.constexpr):
    row, live = block_rows(tl.program_id(0), rows, BLOCK)
    left, right = load_columns(key + row * key_step, live, 2)
    channel = tl.arange(0, _CHANNELS)[None, :].to(tl.int64)
    mask = live[:, None] & (channel < 5)
    total = tl.full((BLOCK, _CHANNELS), 0.0, tl.float32)
    for agent in range(n):
        words = word(left[:, None], right[:, None], channel + stream + agent * _AGENT_STRIDE)
        total += _capability(words, windows, levels, mask) - 0.5  # Centred, the sum keeps more digits.
    tl.store(out + row[:, None] * 5 + channel, total / n + 0.5, mask)
