"""The Triton twin of `kernels.read_rasters`: the rasters are read without leaving the registers."""

import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.fields import brightest, least_energy, light, pixels
from swarmenv.backends.gpu.runtime import block_rows, empty, launch, operand, store_columns
from swarmenv.backends.gpu.tracing import traced
from swarmenv.formation.gpu.peaks import cell_xy
from swarmenv.games import raster

_score = traced(raster.score, (), (), ())


def read_rasters(
    defender_xy: Tensor, attacker_xy: Tensor, width: float, asset: Tensor, templates: Tensor, threshold: float
) -> Tensor:
    """Rows (B, 8): the three templates' products, the hotspot, active cells, and Σ v and Σ v ln v."""
    (count, n_d, _), n_a, side = defender_xy.shape, attacker_xy.shape[1], len(asset)
    points = *operand(defender_xy, count, n_d, 2), n_d, *operand(attacker_xy, count, n_a, 2), n_a
    fixed = asset.expand(side, side).contiguous(), templates.expand(3, 2, side, side).contiguous()
    out = empty(asset, count, 8)
    launch(_read, count, 1, *points, side, float(width), *fixed, threshold, out, TILE=32, num_warps=16)
    return out


@triton.jit
def _sum(values, inside):
    return tl.sum(tl.sum(tl.where(inside, values, 0.0), 1), 1)


@triton.jit(do_not_specialize=["rows", "n_d", "n_a", "side"])
def _read(
    rows, defenders, defenders_step, n_d, attackers, attackers_step, n_a, side, width, asset, templates,
    threshold, out, BLOCK: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    row, exist = block_rows(tl.program_id(0), rows, BLOCK)
    live, area, across = exist[:, None, None], side * side, (side + TILE - 1) // TILE
    defenders += row[:, None, None] * defenders_step
    attackers += row[:, None, None] * attackers_step
    least_d = least_energy(defenders, live, 0, n_d, side, width, BLOCK)
    least_a = least_energy(attackers, live, 0, n_a, side, width, BLOCK)
    scale_d = 1.0 / brightest(defenders, least_d, live, 0, n_d, side, width, TILE)
    scale_a = 1.0 / brightest(attackers, least_a, live, 0, n_a, side, width, TILE)

    zero = tl.full((BLOCK,), 0.0, tl.float32)
    first, second, third, active, mass, information = zero, zero, zero, zero, zero, zero
    best, where = zero - float("inf"), tl.full((BLOCK,), 0, tl.int32)
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        cell = down * side + right
        d = light(defenders, None, least_d, live, 0, n_d, down, right, side, width) * scale_d
        a = light(attackers, None, least_a, live, 0, n_a, down, right, side, width) * scale_a
        o, at = tl.load(asset + cell, inside, 0.0), templates + cell
        first += _sum(d * tl.load(at, inside, 0.0) + a * tl.load(at + area, inside, 0.0), inside)
        second += _sum(
            d * tl.load(at + 2 * area, inside, 0.0) + a * tl.load(at + 3 * area, inside, 0.0), inside
        )
        third += _sum(
            d * tl.load(at + 4 * area, inside, 0.0) + a * tl.load(at + 5 * area, inside, 0.0), inside
        )
        active += _sum((d > threshold).to(tl.float32) + (a > threshold) + (o > threshold), inside)
        v = d + a + o
        mass += _sum(v, inside)
        information += _sum(v * tl.log(tl.maximum(v, 1e-6)), inside)

        score = tl.where(inside, _score(d, a, o), -float("inf"))
        top = tl.max(tl.max(score, 1), 1)
        earliest = tl.min(tl.min(tl.where(score == top[:, None, None], cell, area), 1), 1)
        where = tl.where((top > best) | ((top == best) & (earliest < where)), earliest, where)
        best = tl.maximum(best, top)
    x, y = cell_xy(where, side)
    store_columns(out + row * 8, (first, second, third, x, y, active, mass, information), exist, 8)
