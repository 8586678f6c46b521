"""The hotspot's kernel. A field is summed in registers, and only its highest point is written."""

import triton
import triton.language as tl
from torch import Tensor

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
from swarmenv.formation.gpu.payoffs import distance
from swarmenv.games import hotspot

_term = traced(hotspot.term, (), (), ())


def peaks(
    xy: Tensor, weights: Tensor, scales: Tensor, side: int, bases: Tensor | None = None
) -> hotspot.Hotspot:
    """The maximisers (B, F, 2) of F fields that weigh (B, F, K) the same terms, over `bases` (F, side, side)."""
    (count, fields, _), terms = weights.shape, len(scales)
    inputs = *operand(xy, count, terms, 2), *operand(weights, count, fields, terms), scales
    bases = None if bases is None else bases.expand(fields, side, side).contiguous()
    out = hotspot.Hotspot(empty(xy, count, fields, 2), empty(xy, count, fields))
    launch(
        _peaks, count, 1, *inputs, bases, fields, terms, side, *out, F=power_of_two(fields), CELLS=4 * THREADS
    )
    return out


@triton.jit
def cell_xy(cell, side):
    """The point of the unit square that a cell of the grid stands for."""
    return (cell % side) / (side - 1.0), (cell // side) / (side - 1.0)


@triton.jit(do_not_specialize=["rows", "fields", "terms", "side"])
def _peaks(
    rows, xy, xy_step, weights, weights_step, scales, bases, fields, terms, side, out, scores,
    BLOCK: tl.constexpr, F: tl.constexpr, CELLS: tl.constexpr,
):  # fmt: skip
    row, live = block_rows(tl.program_id(0), rows, BLOCK)
    field = tl.arange(0, F)[None, :]
    wanted = live[:, None] & (field < fields)
    xy += row[:, None, None] * xy_step
    weights += (row[:, None] * weights_step + field * terms)[:, :, None]
    best, where = (
        tl.full((BLOCK, F, CELLS), -float("inf"), tl.float32),
        tl.full((BLOCK, F, CELLS), 0, tl.int32),
    )
    for start in range(0, side * side, CELLS):
        cell = tl.arange(0, CELLS)[None, None, :] + start
        point, inside = cell_xy(cell, side), cell < side * side
        total = tl.full((BLOCK, F, CELLS), 0.0, tl.float32)
        for k in range(terms):
            apart = distance(load_columns(xy + 2 * k, live[:, None, None], 2), point)
            total += _term(tl.load(weights + k, wanted[:, :, None], 0.0), apart, tl.load(scales + k))
        if bases is not None:
            total += tl.load(
                bases + field[:, :, None] * side * side + cell, inside & (field < fields)[:, :, None], 0.0
            )
        higher = inside & (total > best)
        best, where = tl.where(higher, total, best), tl.where(higher, cell, where)
    score = tl.max(best, 2)
    first = tl.min(tl.where(best == score[:, :, None], where, side * side), 2)
    store_columns(out + (row[:, None] * fields + field) * 2, cell_xy(first, side), wanted, 2)
    tl.store(scores + row[:, None] * fields + field, score, wanted)
