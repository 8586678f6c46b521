"""The Triton twin of `kernels.read_rasters`: the rasters are read without leaving the registers."""

import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.fields import brightest, least_energy, light, pixels
from swarmenv.backends.gpu.runtime import empty, launch, operand, store_columns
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
    launch(_read, count, None, *points, side, float(width), *fixed, threshold, out, TILE=32, num_warps=8)
    return out


@triton.jit(do_not_specialize=["rows", "n_d", "n_a", "side"])
def _read(
    rows, defenders, defenders_step, n_d, attackers, attackers_step, n_a, side, width, asset, templates,
    threshold, out, TILE: tl.constexpr,
):  # fmt: skip
    row, area, across = tl.program_id(0).to(tl.int64), side * side, (side + TILE - 1) // TILE
    defenders += row * defenders_step
    attackers += row * attackers_step
    least_d = least_energy(defenders, 0, n_d, side, width)
    least_a = least_energy(attackers, 0, n_a, side, width)
    scale_d = 1.0 / brightest(defenders, least_d, 0, n_d, side, width, TILE)
    scale_a = 1.0 / brightest(attackers, least_a, 0, n_a, side, width, TILE)

    # Each sum is kept for every pixel of a tile, so that the threads have to meet only at the end.
    zero = tl.zeros((TILE, TILE), tl.float32)
    first, second, third, active, mass, information = zero, zero, zero, zero, zero, zero
    best, where = zero - float("inf"), tl.zeros((TILE, TILE), tl.int32)
    for tile in range(across * across):
        down, right, inside = pixels(tile, side, TILE)
        cell = down * side + right
        d = tl.where(inside, light(defenders, least_d, 0, n_d, down, right, side, width) * scale_d, 0.0)
        a = tl.where(inside, light(attackers, least_a, 0, n_a, down, right, side, width) * scale_a, 0.0)
        o, at = tl.load(asset + cell, inside, 0.0), templates + cell
        first += d * tl.load(at, inside, 0.0) + a * tl.load(at + area, inside, 0.0)
        second += d * tl.load(at + 2 * area, inside, 0.0) + a * tl.load(at + 3 * area, inside, 0.0)
        third += d * tl.load(at + 4 * area, inside, 0.0) + a * tl.load(at + 5 * area, inside, 0.0)
        active += (d > threshold).to(tl.float32) + (a > threshold) + (o > threshold)
        v = d + a + o
        mass += v
        information += v * tl.log(tl.maximum(v, 1e-6))
        score = tl.where(inside, _score(d, a, o), -float("inf"))
        best, where = tl.maximum(best, score), tl.where(score > best, cell, where)
    x, y = cell_xy(tl.min(tl.where(best == tl.max(best), where, area)), side)
    sums = (
        tl.sum(first),
        tl.sum(second),
        tl.sum(third),
        x,
        y,
        tl.sum(active),
        tl.sum(mass),
        tl.sum(information),
    )
    store_columns(out + row * 8, sums, row < rows, 8)
