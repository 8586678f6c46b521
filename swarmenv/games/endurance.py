"""Endurance, our extension: the formation game over many rounds, with a finite stock of full efforts.

A move is formation + (the side's number of formations) × effort.
Effort 1 is full and uses one stock; with none left it plays as effort 0.
"""

from swarmenv.arrays import Array, amax, as_float, cast, like, namespace, sigmoid
from swarmenv.games import formation

FORMATIONS = 4
MAX_ROUNDS = 64
MAX_STOCK = MAX_ROUNDS // 2
MAX_STAKE = 4
EFFORT_SHIFT = 0.6
"""What every matchup logit gains from the defender's full effort, and loses without it."""
LOW_PRESSURE = 0.35
"""The share of leakage that is left if the attacker makes no full effort."""
STOCK_SHARE = 0.375
"""The share of rounds for which an average swarm has a full effort."""
FULL = "-full"
"""What a formation's name ends in at full effort."""

_GRAIN = 2**24


def payoff_matrix(
    defenders: Array,
    attackers: Array,
    defender_xy: Array,
    attacker_xy: Array,
    asset: Array,
    effort_shift: float | None = None,
    low_pressure: float | None = None,
) -> Array:
    """The defender's payoffs U (..., 2 R, 2 C): each side's formations at low effort, and then at full effort.

    Args:
        defenders: capabilities (..., n_d, 5).
        attackers: capabilities (..., n_a, 5).
        defender_xy: the positions (..., R, n_d, 2) in each formation.
        attacker_xy: the positions (..., C, n_a, 2).
        asset: its place (..., 2).
        effort_shift: in place of `EFFORT_SHIFT`.
        low_pressure: in place of `LOW_PRESSURE`.

    Example:
        >>> import numpy as np
        >>> swarm, places = np.full((1, 5), 0.5), np.array([[[0.4, 0.5]], [[0.6, 0.5]]])
        >>> payoff_matrix(swarm, swarm, places, places[1:], [0.25, 0.5]).shape
        (4, 2)
    """
    shift = EFFORT_SHIFT if effort_shift is None else effort_shift
    low = LOW_PRESSURE if low_pressure is None else low_pressure
    defenders, attackers = as_float(defenders)[..., None, :, :], as_float(attackers)[..., None, :, :]
    xp, asset = namespace(defender_xy), like(asset, defender_xy)[..., None, :]
    best = xp.stack(
        [
            amax(formation.logits(defenders, attackers, defender_xy, attacker_xy[..., c : c + 1, :, :]), -2)
            for c in range(attacker_xy.shape[-3])
        ],
        -2,
    )
    weight = formation.leak_weights(attackers, attacker_xy, asset)[..., None, :, :]
    leakage = formation.leakage(sigmoid(xp.concatenate([best - shift, best + shift], -3)), weight)
    shape = (
        formation.defence_shape(defenders, defender_xy, asset)[..., :, None]
        + formation.attacker_shape(formation.spread(attacker_xy))[..., None, :]
    )
    return formation.payoff(xp.concatenate([low * leakage, leakage], -1), xp.tile(shape, (2, 2)))


def starting_stock(swarm: Array, rounds: int | Array, share: float | None = None) -> Array:
    """round(T (share + 2 (e - 0.5))) within T // 4 and T // 2, where e is the swarm's mean endurance.

    It is computed in integers from the float32 capabilities, so that every backend rounds alike; ties go to even.

    Args:
        swarm: capabilities (..., n, 5).
        rounds: T.
        share: in place of `STOCK_SHARE`.
    """
    short = round(8 * _GRAIN * (1 - (STOCK_SHARE if share is None else share))) * swarm.shape[-2]
    total = cast(cast(swarm[..., 3], "float32") * _GRAIN, "int64").sum(-1)
    one = swarm.shape[-2] * _GRAIN
    doubled, unit = rounds * (16 * total - short) + 4 * one, 8 * one
    stock = doubled // unit
    stock = stock - (doubled % unit == 0) * (stock % 2)
    return stock.clip(rounds // 4, rounds // 2)


def played(move: Array, stock: Array, formations: int | Array = FORMATIONS) -> Array:
    """The move that is made: the one chosen or, with no stock left, its formation at low effort."""
    return move - formations * ((stock <= 0) & (move >= formations))


def effort(move: Array, formations: int | Array = FORMATIONS) -> Array:
    """The stock that a played move uses."""
    return (move >= formations) * 1


def reward(stake: Array, payoff: Array, mean_payoff: Array) -> Array:
    """The defender's reward in a round, from the entry of U that was played and the mean of U."""
    return stake * (payoff - mean_payoff)


def folded(strategy: Array, stock: Array) -> Array:
    """The probabilities (..., moves) of the moves that are `played`, given those of the moves chosen."""
    formations = strategy.shape[-1] // 2
    low, full = strategy[..., :formations], strategy[..., formations:]
    kept = full * (stock > 0)[..., None]
    return namespace(strategy).concatenate([low + (full - kept), kept], -1)
