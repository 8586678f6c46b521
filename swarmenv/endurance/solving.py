"""The exact solution of Endurance, by backward induction over (rounds left, both stocks).

Each state is a matrix game of this round's reward plus the value of what follows: Shapley, "Stochastic Games",
PNAS 39(10), 1953, with a finite horizon.
"""

import numpy as np

from swarmenv.arrays import Array, arange, cast, namespace, on_host
from swarmenv.endurance.rules import stage
from swarmenv.games import endurance
from swarmenv.solvers.certificate import TOLERANCE, Standard
from swarmenv.solvers.equilibrium import checked, fusable, real
from swarmenv.solvers.simplex import exact

_HOST_ENTRIES, _DEVICE_ENTRIES = 2**21, 2**25
"""Entries of stage games that are held in memory at once."""
_VALUES_ALONE = Standard(spread=1e-9, rounding=0.0, level=1e-11)
"""For the kernel's stage games, whose gap bounds the error of their value."""


def values(reward: Array, stakes: Array, most: int, hasty: bool = False) -> list[Array]:
    """For n = 0, 1, ... rounds left, the defender's minimax return (B, S, S) by both stocks.

    Args:
        reward: (B, R, C), at a stake of 1. Each side has two moves for each of its formations.
        stakes: (B, N), from the last round backwards.
        most: the largest stock. S is one more than the smaller of this and n.
        hasty: whether NumPy may solve a few scenarios in place of a kernel that is not compiled yet. One value in
            3,000 then differs in the last bit of float32. That is nothing to a score, but could change a move.
    """
    reward, stakes = checked(reward), real("stakes", stakes)
    if reward.ndim != 3 or reward.shape[1] % 2 or reward.shape[2] % 2:
        raise ValueError(
            f"reward must have shape (B, 2 F, 2 G), for F and G formations, not {tuple(reward.shape)}"
        )
    if namespace(reward) is not np or not fusable(reward):
        return _in_arrays(reward, stakes, most)
    from swarmenv.endurance.cpu import stocks

    if hasty and stocks.unneeded(reward, stakes.shape[1], most):
        return [cast(x, "float32") for x in _in_arrays(cast(reward, "float64"), stakes, most, fused=False)]
    layers, sure = stocks.values(reward, stakes, most, TOLERANCE["float64"], *_VALUES_ALONE)
    if not sure.all():
        for layer, again in zip(
            layers, _in_arrays(cast(reward[~sure], "float64"), stakes[~sure], most), strict=True
        ):
            layer[~sure] = again
    return layers


def _in_arrays(reward: Array, stakes: Array, most: int, fused: bool = True) -> list[Array]:
    """`values`, with each round's stage games in one call of `exact`."""
    xp, (_, m, n) = namespace(reward), reward.shape
    entries = m * n * (min(most, stakes.shape[1]) + 1) ** 2
    size = max(1, (_HOST_ENTRIES if on_host(reward) else _DEVICE_ENTRIES) // entries)
    if len(reward) > size:
        parts = [
            _in_arrays(reward[b : b + size], stakes[b : b + size], most, fused)
            for b in range(0, len(reward), size)
        ]
        return [xp.concatenate(layers) for layers in zip(*parts, strict=True)]
    # A stage game is one of four arrangements of the rewards, by who has any stock, plus a constant in each quarter.
    some = arange(2, reward)[None]
    arranged = stage(reward, 0.0 * reward[:, :1, :1], some, some)
    found = [0.0 * reward[:, :1, :1]]
    for rounds in range(1, stakes.shape[1] + 1):
        stock = arange(min(rounds, most) + 1, reward)
        left = (stock[:, None] - some).clip(0, found[-1].shape[-1] - 1)
        columns = found[-1][:, :, left[:, endurance.effort(arange(n, reward), n // 2)]]
        later = xp.swapaxes(columns[:, left], 2, 3)
        has = stock.clip(0, 1)
        games = (stakes[:, rounds - 1, None, None, None, None] * arranged)[:, has[:, None], has]
        games = games.reshape(*later.shape[:4], m // 2, n) + later[..., None, :]
        found.append(exact(games.reshape(*later.shape[:3], m, n), fused=fused).value)
    return found
