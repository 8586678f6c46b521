"""Endurance's operations in Triton."""

import torch
import triton
import triton.language as tl

from swarmenv.arrays import Array
from swarmenv.backends.gpu.backend import falling_back_to
from swarmenv.backends.gpu.fields import quantize
from swarmenv.backends.gpu.panels import later
from swarmenv.backends.gpu.runtime import THREADS, block_rows, empty, launch, operand
from swarmenv.backends.gpu.tracing import traced
from swarmenv.endurance import rules
from swarmenv.formation.gpu import payoffs
from swarmenv.games import endurance_view

_or_rules = falling_back_to(rules.Kernels)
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
    def levels(self, schedule: Array, round: Array, rounds: Array, stocks: Array, side: int) -> Array:
        schedule, (count, width) = self.backend.floats(schedule), schedule.shape
        round, rounds, stocks = map(self.backend.integers, (round, rounds, stocks))
        inputs = *operand(schedule, count, width), *operand(round, count), *operand(rounds, count)
        out = empty(schedule, count, width + 2 * side, dtype=torch.uint8)
        launch(
            _levels,
            out.numel(),
            4 * THREADS,
            *inputs,
            *operand(stocks, count, 2),
            out,
            WIDTH=width,
            SIDE=side,
        )
        return out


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
    tl.store(out + item, quantize(tl.where(k < WIDTH, _shade(stake), bar)), live)
