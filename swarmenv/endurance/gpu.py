"""Endurance's operations in Triton."""

from collections.abc import Sequence

import torch
import triton
import triton.language as tl

from swarmenv.arrays import Array
from swarmenv.backends.gpu.backend import falling_back_to
from swarmenv.backends.gpu.panels import ROWS, copy_parts, later, sources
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
from swarmenv.endurance import rules
from swarmenv.formation.gpu import payoffs
from swarmenv.games import endurance_view, raster

_or_rules = falling_back_to(rules.Kernels)
_quantize = traced(raster.quantize, ())
_reserves = traced(endurance_view.reserves, (), (), ())
_shade = traced(endurance_view.shade, ())
_bar = traced(endurance_view.bar, (), (), ())


class Kernels(rules.Kernels):
    """A step needs no kernel of its own, since the backend traces it."""

    @_or_rules
    def payoff_matrix(
        self,
        defenders: Array,
        attackers: Array,
        defender_xy: Array,
        attacker_xy: Array,
        asset: Array,
        efforts: rules.Efforts,
    ) -> Array:
        placed = self.backend.reals(defenders, attackers, defender_xy, attacker_xy, asset)
        return payoffs.matrix(*placed, efforts=efforts)

    @_or_rules
    def vector(
        self, scenario: Sequence[Array], schedule: Array, round: Array, rounds: Array, stocks: Array
    ) -> Array:
        (count, width), progress = schedule.shape, self._progress(schedule, round, rounds, stocks)
        parts = sources(self.backend.reals(*scenario))
        out = empty(progress[0], count, parts[2][-1] + width + 3)
        sizes = {"WIDTH": width, "STAKES": power_of_two(width), "COLUMNS": 32, "num_warps": 1}
        launch(_vector, count, ROWS, *parts, *progress, out, **sizes)
        return out

    @_or_rules
    def levels(self, schedule: Array, round: Array, rounds: Array, stocks: Array, side: int) -> Array:
        (count, width), progress = schedule.shape, self._progress(schedule, round, rounds, stocks)
        out = empty(progress[0], count, width + 2 * side, dtype=torch.uint8)
        launch(_levels, out.numel(), 4 * THREADS, *progress, out, WIDTH=width, SIDE=side)
        return out

    def _progress(self, schedule: Array, round: Array, rounds: Array, stocks: Array) -> tuple[Array, ...]:
        (count, width), integers = schedule.shape, self.backend.integers
        return (
            *operand(self.backend.floats(schedule), count, width),
            *operand(integers(round), count),
            *operand(integers(rounds), count),
            *operand(integers(stocks), count, 2),
        )


@triton.jit(do_not_specialize=["rows"])
def _vector(
    rows, parts, steps, starts, table, table_step, first, first_step, end, end_step, stocks, stocks_step, out,
    BLOCK: tl.constexpr, WIDTH: tl.constexpr, STAKES: tl.constexpr, COLUMNS: tl.constexpr,
):  # fmt: skip
    row, live = block_rows(tl.program_id(0), rows, BLOCK)
    row, live, k, start = row[:, None], live[:, None], tl.arange(0, STAKES)[None, :], starts[len(parts)]
    copy_parts(
        parts,
        steps,
        starts,
        tl.program_id(0).to(tl.int64) * BLOCK,
        rows,
        out,
        start + WIDTH + 3,
        BLOCK,
        COLUMNS,
    )
    first += row * first_step
    end += row * end_step
    stake = later(table + row * table_step, first, end, k, live, WIDTH)
    left = tl.maximum(tl.load(end, live, 0) - tl.load(first, live, 0), 0)
    defence, attack = load_columns(stocks + row * stocks_step, live, 2)
    reserves = _reserves(defence.to(tl.float32), attack.to(tl.float32), left.to(tl.float32))
    out += row * (start + WIDTH + 3)
    tl.store(out + start + k, _shade(stake), live & (k < WIDTH))
    store_columns(out + start + WIDTH, reserves, live, 3)


@triton.jit(do_not_specialize=["rows"])
def _levels(
    rows, table, table_step, first, first_step, end, end_step, stocks, stocks_step, out,
    BLOCK: tl.constexpr, WIDTH: tl.constexpr, SIDE: tl.constexpr,
):  # fmt: skip
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    row, k = item // (WIDTH + 2 * SIDE), item % (WIDTH + 2 * SIDE)
    stake = later(table + row * table_step, first + row * first_step, end + row * end_step, k, live, WIDTH)
    along = tl.maximum(k - WIDTH, 0)
    stock = tl.load(stocks + row * stocks_step + along // SIDE, live, 0).to(tl.float32)
    bar = _bar(stock, (along % SIDE).to(tl.float32), 1.0 * SIDE)
    tl.store(out + item, _quantize(tl.where(k < WIDTH, _shade(stake), bar)), live)
