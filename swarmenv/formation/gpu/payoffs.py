"""The formation game's payoffs. No array of pairs of agents leaves the registers.

A block holds several pairs of formations, each with a tile of defenders by attackers. Swarms larger than a tile
are walked tile by tile.
"""

from typing import Any

import triton
import triton.language as tl
from torch import Tensor

from swarmenv.arrays import distances, sigmoid
from swarmenv.backends.gpu.runtime import (
    THREADS,
    block_rows,
    empty,
    launch,
    load_columns,
    operand,
    power_of_two,
)
from swarmenv.backends.gpu.tracing import traced
from swarmenv.games import formation

_PAIRS = 8 * THREADS
"""Of agents, in a block."""

distance = traced(distances, (1, 2), (1, 2))
_logit = traced(formation.logits, (1, 5), (1, 5), (1, 2), (1, 2))
_sigmoid = traced(sigmoid, ())
_leak_weight = traced(formation.leak_weights, (1, 5), (1, 2), (2,))
_leak = traced(formation.leakage, (1,), (1,))
_defender_shape = traced(formation.defender_shape, (), (), ())
_attacker_shape = traced(formation.attacker_shape, ())
_payoff = traced(formation.payoff, (), ())
_certificate = traced(formation.certificate, (), (), (), ())


def outcome(
    defenders: Tensor, attackers: Tensor, defender_xy: Tensor, attacker_xy: Tensor, asset: Tensor
) -> formation.Outcome:
    """`formation.outcome`, in one launch."""
    interception, readouts = empty(asset, *attackers.shape[:2]), empty(asset, 4, attackers.shape[0])
    payoff = _run(
        defenders,
        attackers,
        defender_xy.unsqueeze(1),
        attacker_xy.unsqueeze(1),
        asset,
        interception,
        readouts,
    )
    leakage, *others = readouts.unbind()
    return formation.Outcome(payoff.view(-1), leakage, interception, *others)


def matrix(*placed: Tensor, efforts: tuple[float, float] | None = None) -> Tensor:
    """`formation.payoff_matrix`, or with `efforts`, a shift and a low pressure, `endurance.payoff_matrix`."""
    return _run(*placed, None, None, efforts=efforts)


def _run(
    defenders: Tensor,
    attackers: Tensor,
    defender_xy: Tensor,
    attacker_xy: Tensor,
    asset: Tensor,
    *details: Any,
    efforts: tuple[float, float] | None = None,
) -> Tensor:
    (count, n_a, _), n_d = attackers.shape, defenders.shape[1]
    R, C = defender_xy.shape[1], attacker_xy.shape[1]
    if defender_xy.shape[2:] != (n_d, 2) or attacker_xy.shape[2:] != (n_a, 2):
        shapes = f"{tuple(defender_xy.shape[2:])} and {tuple(attacker_xy.shape[2:])}"
        raise ValueError(f"the positions must have the shapes ({n_d}, 2) and ({n_a}, 2), not {shapes}")
    defence, attack = operand(defender_xy, count, R, n_d, 2), operand(attacker_xy, count, C, n_a, 2)
    swarms = *operand(defenders, count, n_d, 5), *operand(attackers, count, n_a, 5)
    # In a matrix, a formation's spread serves a whole row or column.
    spreads = (None, None) if R * C == 1 else (_spreads(*defence), _spreads(*attack))
    levels, (shift, low) = (1, (None, None)) if efforts is None else (2, map(float, efforts))
    out, D, A = empty(asset, count, levels * R, levels * C), _tile(n_d), _tile(n_a)
    inputs = *swarms, *defence, *attack, *operand(asset, count, 2), *spreads, R, C, n_d, n_a, shift, low
    block = min(THREADS, _PAIRS // max(D, A) ** 2)
    launch(_payoffs, count * R * C, block, *inputs, out, *details, D=D, A=A)
    return out


def _tile(n: int) -> int:
    return min(max(power_of_two(n), 8), 32)


def _spreads(xy: Tensor, step: int) -> Tensor:
    count, formations, n, _ = xy.shape
    out = empty(xy, count, formations)
    launch(_spread_each, out.numel(), _PAIRS // _tile(n) ** 2, xy, step, formations, n, out, TILE=_tile(n))
    return out


@triton.jit
def _spread(xy, live, n, BLOCK: tl.constexpr, TILE: tl.constexpr):
    """`formation.spread` of the points at each pointer."""
    xy, live = xy[:, None, None], live[:, None, None]
    total = tl.full((BLOCK,), 0.0, tl.float32)
    for first in range(0, n, TILE):
        i = tl.arange(0, TILE)[None, :, None] + first
        one = load_columns(xy + 2 * i, live & (i < n), 2)
        part = tl.full((BLOCK, TILE, TILE), 0.0, tl.float32)
        for second in range(0, n, TILE):
            j = tl.arange(0, TILE)[None, None, :] + second
            part += tl.where(
                (i < n) & (j < n), distance(one, load_columns(xy + 2 * j, live & (j < n), 2)), 0.0
            )
        total += tl.sum(tl.sum(part, 1), 1)
    return total / tl.maximum(n * (n - 1), 1)


@triton.jit(do_not_specialize=["rows", "formations", "n"])
def _spread_each(rows, xy, xy_step, formations, n, out, BLOCK: tl.constexpr, TILE: tl.constexpr):
    item, live = block_rows(tl.program_id(0), rows, BLOCK)
    points = xy + item // formations * xy_step + item % formations * n * 2
    tl.store(out + item, _spread(points, live, n, BLOCK, TILE), live)


@triton.jit
def _total(values, mask):
    return tl.sum(tl.where(mask, values, 0.0), 2)


@triton.jit(do_not_specialize=["rows", "R", "C", "n_d", "n_a"])
def _payoffs(
    rows, defenders, defenders_step, attackers, attackers_step, defence, defence_step, attack, attack_step,
    assets, assets_step, defence_spreads, attack_spreads, R, C, n_d, n_a, effort_shift, low_pressure,
    out, interceptions, readouts, BLOCK: tl.constexpr, D: tl.constexpr, A: tl.constexpr,
):  # fmt: skip
    items, exist = block_rows(tl.program_id(0), rows, BLOCK)
    game, r, c = items // C // R, items // C % R, items % C
    defence += game * defence_step + r * n_d * 2
    attack += game * attack_step + c * n_a * 2
    if defence_spreads is None:
        spreads = _spread(defence, exist, n_d, BLOCK, D), _spread(attack, exist, n_a, BLOCK, A)
    else:
        spreads = (
            tl.load(defence_spreads + game * R + r, exist, 0.0),
            tl.load(attack_spreads + game * C + c, exist, 0.0),
        )

    # Axis 0 is the pair of formations, 1 the defender and 2 the attacker. Sums over attackers are (BLOCK, 1).
    live, defence, attack = exist[:, None, None], defence[:, None, None], attack[:, None, None]
    defenders += game[:, None, None] * defenders_step
    attackers += game[:, None, None] * attackers_step
    asset = load_columns(assets + game[:, None, None] * assets_step, live, 2)
    zero = tl.full((BLOCK, 1), 0.0, tl.float32)

    radius, stamina = zero, zero
    for first in range(0, n_d, D):
        k = tl.arange(0, D)[None, None, :] + first
        counted = live & (k < n_d)
        radius += _total(distance(load_columns(defence + 2 * k, counted, 2), asset), counted)
        stamina += _total(tl.load(defenders + 5 * k + 3, counted, 0.0), counted)
    shape = _defender_shape(spreads[0][:, None], radius / n_d, stamina / n_d) + _attacker_shape(
        spreads[1][:, None]
    )

    leakage, full_leakage, weights, average, squares = zero, zero, zero, zero, zero
    for second in range(0, n_a, A):
        j = tl.arange(0, A)[None, None, :] + second
        attacking = live & (j < n_a)
        attacker, there = (
            load_columns(attackers + 5 * j, attacking, 5),
            load_columns(attack + 2 * j, attacking, 2),
        )
        logits = tl.full((BLOCK, D, A), -float("inf"), tl.float32)
        for first in range(0, n_d, D):
            i = tl.arange(0, D)[None, :, None] + first
            present = live & (i < n_d)
            defender, here = (
                load_columns(defenders + 5 * i, present, 5),
                load_columns(defence + 2 * i, present, 2),
            )
            logits = tl.where(i < n_d, tl.maximum(logits, _logit(defender, attacker, here, there)), logits)
        best, weight = tl.max(logits, 1)[:, None, :], _leak_weight(attacker, there, asset)
        if effort_shift is not None:
            full_leakage += _total(_leak((_sigmoid(best + effort_shift),), (weight,)), attacking)
            best -= effort_shift
        interception = _sigmoid(best)
        leakage += _total(_leak((interception,), (weight,)), attacking)
        if interceptions is not None:
            tl.store(interceptions + items[:, None, None] * n_a + j, interception, attacking)
            weights += _total(weight, attacking)
            # Chan's update of a mean and its squared deviations, which does not cancel in float32.
            added = tl.minimum(n_a - second, A).to(tl.float32)
            share, mean = added / (added + second), _total(interception, attacking) / added
            apart = interception - mean[:, :, None]
            squares += _total(apart * apart, attacking) + (mean - average) * (mean - average) * share * second
            average += (mean - average) * share

    leakage, keep = leakage / n_a, exist[:, None]
    if effort_shift is not None:
        low = out + ((game * 2 * R + r) * 2 * C + c)[:, None]
        full, full_leakage = low + R * 2 * C, full_leakage / n_a
        tl.store(low, _payoff(leakage * low_pressure, shape), keep)
        tl.store(low + C, _payoff(leakage, shape), keep)
        tl.store(full, _payoff(full_leakage * low_pressure, shape), keep)
        tl.store(full + C, _payoff(full_leakage, shape), keep)
    else:
        tl.store(out + items[:, None], _payoff(leakage, shape), keep)
    if readouts is not None:
        deviation, step = tl.sqrt(squares / n_a), rows.to(tl.int64)
        bound = _certificate(weights / n_a, average, deviation, tl.sqrt(n_a - 1.0))
        values = leakage, bound, average, deviation / average
        for place in tl.static_range(4):
            tl.store(readouts + place * step + items[:, None], values[place], keep)
