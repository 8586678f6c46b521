"""The kernel that places a swarm on the field, in each of its formations."""

import numpy as np
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.arrays import Array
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


def place(offsets: Tensor, jitter: Tensor, asset: Tensor, angle: Tensor | None) -> Tensor:
    """Positions (B, F, n, 2)."""
    count, (formations, n) = jitter.shape[0], offsets.shape[-3:-1]
    out, agents = empty(jitter, count, formations, n, 2), min(power_of_two(n), 32)
    inputs = (
        *operand(offsets, count, formations, n, 2),
        *operand(jitter, count, n, 2),
        *operand(asset, count, 2),
        *((None, 0) if angle is None else operand(angle, count, formations)),
    )
    launch(_place, count * formations, 2 * THREADS // agents, *inputs, formations, n, out, AGENTS=agents)
    return out


def _slid(xy: Array, low: Array, high: Array) -> Array:
    """A formation slides as the corners of its bounding box do."""
    return layouts.place_inside(np.stack([xy, low, high])[None], np.zeros((3, 2)), np.zeros(2))[0, 0]


_turn = traced(layouts.turn, (1, 1, 2), (1,))
_clipped = traced(layouts.place, (1, 1, 2), (1, 2), (2,))
_inside = traced(_slid, (2,), (2,), (2,))


@triton.jit
def _turned(offsets, jitter, asset, angle, agent, mask):
    x, y = _turn(load_columns(offsets + 2 * agent, mask, 2), (angle,))
    dx, dy = load_columns(jitter + 2 * agent, mask, 2)
    return x + (dx + asset[0]), y + (dy + asset[1])


@triton.jit(do_not_specialize=["rows", "formations", "n"])
def _place(
    rows, offsets, offsets_step, jitter, jitter_step, asset, asset_step, angles, angles_step,
    formations, n, out, BLOCK: tl.constexpr, AGENTS: tl.constexpr,
):  # fmt: skip
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    item, live = item[:, None], live[:, None]
    row, formation = item // formations, item % formations
    shape, shaken = offsets + row * offsets_step + formation * n * 2, jitter + row * jitter_step
    centre = load_columns(asset + row * asset_step, live, 2)
    lanes = tl.arange(0, AGENTS)[None, :]
    if angles is None:
        for first in range(0, n, AGENTS):
            agent = lanes + first
            mask = live & (agent < n)
            offset, shake = (
                load_columns(shape + 2 * agent, mask, 2),
                load_columns(shaken + 2 * agent, mask, 2),
            )
            store_columns(out + (item * n + agent) * 2, _clipped(offset, shake, centre), mask, 2)
    else:
        angle = tl.load(angles + row * angles_step + formation, live, 0.0)
        left = tl.full((BLOCK, AGENTS), float("inf"), tl.float32)
        top, right, bottom = left, -left, -left
        for first in range(0, n, AGENTS):
            mask = live & (lanes + first < n)
            x, y = _turned(shape, shaken, centre, angle, lanes + first, mask)
            left, right = tl.where(mask & (x < left), x, left), tl.where(mask & (x > right), x, right)
            top, bottom = tl.where(mask & (y < top), y, top), tl.where(mask & (y > bottom), y, bottom)
        low = tl.min(left, 1)[:, None], tl.min(top, 1)[:, None]
        high = tl.max(right, 1)[:, None], tl.max(bottom, 1)[:, None]
        for first in range(0, n, AGENTS):
            agent = lanes + first
            mask = live & (agent < n)
            xy = _inside(_turned(shape, shaken, centre, angle, agent, mask), low, high)
            store_columns(out + (item * n + agent) * 2, xy, mask, 2)
