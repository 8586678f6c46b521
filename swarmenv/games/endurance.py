"""Endurance, our extension: the formation game over many rounds, with a finite stock of full efforts.

A move is formation + 4 × effort. Effort 1 is full and uses one stock; with none left it plays as effort 0.
"""

from swarmenv.arrays import Array, amax, as_float, cast, like, namespace, sigmoid
from swarmenv.games import formation

FORMATIONS = 4
MOVES = 2 * FORMATIONS
MAX_ROUNDS = 64
MAX_STOCK = MAX_ROUNDS // 2
MAX_STAKE = 4
EFFORT_SHIFT = 0.6
"""What every matchup logit gains from the defender's full effort, and loses without it."""
LOW_PRESSURE = 0.35
"""The share of leakage that is left if the attacker makes no full effort."""

_GRAIN = 2**24


def payoff_matrix(
    defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
) -> Array:
    """U (..., 8, 8), from the arguments of `formation.payoff_matrix`."""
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
    leakage = formation.leakage(
        sigmoid(xp.concatenate([best - EFFORT_SHIFT, best + EFFORT_SHIFT], -3)), weight
    )
    shape = (
        formation.defence_shape(defenders, defender_xy, asset)[..., :, None]
        + formation.attacker_shape(formation.spread(attacker_xy))[..., None, :]
    )
    return formation.payoff(xp.concatenate([LOW_PRESSURE * leakage, leakage], -1), xp.tile(shape, (2, 2)))


def starting_stock(swarm: Array, rounds: int | Array) -> Array:
    """round(T (0.375 + 2 (e - 0.5))) within T // 4 and T // 2, where e is a swarm's (..., n, 5) mean endurance.

    It is computed in integers from the float32 capabilities, so that every backend rounds alike; ties go to even.
    """
    total = cast(cast(swarm[..., 3], "float32") * _GRAIN, "int64").sum(-1)
    one = swarm.shape[-2] * _GRAIN
    doubled, unit = rounds * (16 * total - 5 * one) + 4 * one, 8 * one
    stock = doubled // unit
    stock = stock - (doubled % unit == 0) * (stock % 2)
    return stock.clip(rounds // 4, rounds // 2)


def played(move: Array, stock: Array) -> Array:
    """The move that is made: the one chosen or, with no stock left, its formation at low effort."""
    return namespace(move).where(stock > 0, move, move % FORMATIONS)


def effort(move: Array) -> Array:
    """The stock that a played move uses."""
    return move // FORMATIONS


def folded(strategy: Array, stock: Array) -> Array:
    """The probabilities (..., 8) of the moves that are `played`, given those of the moves chosen."""
    low, full = strategy[..., :FORMATIONS], strategy[..., FORMATIONS:]
    kept = full * (stock > 0)[..., None]
    return namespace(strategy).concatenate([low + (full - kept), kept], -1)
