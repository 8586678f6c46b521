"""The exact minimax solution of a short Markov game."""

import math

from swarmenv.arrays import Array, arange, like, namespace, on_host
from swarmenv.checks import check_int
from swarmenv.games import markov
from swarmenv.markov.branching import Tables, by_state, room
from swarmenv.solvers.equilibrium import Solution, real
from swarmenv.solvers.exploration import slices
from swarmenv.solvers.simplex import exact

MAX_ROUNDS = 4
_MOST_LEAVES = 2**24


def exact_rounds(policies: int, modes: int) -> int:
    """The longest game with these numbers of moves that is solved by its whole tree, and not by a fit.

    Example:
        >>> exact_rounds(6, 6), exact_rounds(8, 8), exact_rounds(16, 16)
        (4, 4, 3)
    """
    return max(1, sum((policies * modes) ** rounds <= _MOST_LEAVES for rounds in range(1, MAX_ROUNDS + 1)))


def backward_induction(state: Array, policies: Array, modes: Array, rounds: int) -> Solution:
    """The first round's equilibrium, whose `value` is the minimax V of a game of 1 to 4 rounds.

    Both sides see the state and move at once.

    Args:
        state: the game's coordinates (..., 11).
        policies: the defender's table (..., R, 6).
        modes: the attacker's table (..., C, 5).
        rounds: the rounds to play. The tree has (R C) ** rounds leaves a game: 1.7 million for four rounds of 6x6.

    Example:
        >>> from swarmenv.games.markov import MODES, POLICIES, START
        >>> backward_induction(START, POLICIES, MODES, 2).row.shape
        (6,)
    """
    rounds = check_int("rounds", rounds, 1, MAX_ROUNDS)
    state = real("state", state)
    xp = namespace(state)
    policies, modes = like(real("policies", policies), state), like(real("modes", modes), state)
    for name, x, size in (("state", state, 11), ("policies", policies, 6), ("modes", modes, 5)):
        if x.shape[-1:] != (size,):
            raise ValueError(f"{name} must have shape (..., {size}), not {tuple(x.shape)}")
    lead = xp.broadcast_shapes(state.shape[:-1], policies.shape[:-2], modes.shape[:-2])
    flat = [
        xp.broadcast_to(x, (*lead, *x.shape[-axes:])).reshape(-1, *x.shape[-axes:])
        for x, axes in ((state, 1), (policies, 2), (modes, 2))
    ]
    start, tables, weights = flat[0][..., None], Tables(flat[1], flat[2]), markov.discounts(rounds).tolist()
    U = (_pruned if on_host(start) else _stage)(start, tables, weights)
    return exact(U.reshape(*lead, *U.shape[-2:]))


def _pruned(start: Array, tables: Tables, weights: list[float]) -> Array:
    """Matrices with the same equilibria as `_stage`'s at states (B, 11, 1), mostly from a third of the subtrees.

    A game one round shorter suggests a saddle point. If its row and column prove it a strict one, no other
    entry matters.
    """
    xp, most = namespace(start), room(start, tables.pairs)
    if len(weights) < 3 or not len(start):
        return _stage(start, tables, weights)
    if len(start) > most:
        return xp.concatenate([_pruned(start[p], tables.rows(p), weights) for p in slices(len(start), most)])
    guess = exact(_pruned(start, tables, weights[:-1])[:, 0])
    following, utility = tables.branch(start)
    following, U = xp.moveaxis(following, 1, -2), weights[0] * utility[..., 0]

    def rest(cells: Array) -> Array:
        found = xp.zeros_like(U)
        if cells.any():
            games = _pruned(following[cells], tables.rows(xp.where(cells)[0]), weights[1:])
            found[cells] = exact(games).value[:, 0]
        return found

    row, col = (arange(mix.shape[1], mix) == mix.argmax(-1)[:, None] for mix in guess[:2])
    row, col = row[:, :, None], col[:, None]
    U = U + rest(row | col)
    saddle = U[row & col][:, None, None]
    refuted = ((row & ~col & (saddle >= U)) | (col & ~row & (saddle <= U))).any(1).any(1)[:, None, None]
    return xp.where(row | col | refuted, U + rest(refuted & ~(row | col)), saddle)[:, None]


def _stage(states: Array, tables: Tables, weights: list[float]) -> Array:
    """The stage games (B, N, R, C) at states (B, 11, N): this round's utility plus the value of the rest."""
    xp, (count, _, width), most = namespace(states), states.shape, room(states, tables.pairs)
    if count > 1 and count * width > most:
        return xp.concatenate(
            [_stage(states[p], tables.rows(p), weights) for p in slices(count, most // width)]
        )
    if width > most:
        return xp.concatenate([_stage(states[..., p], tables, weights) for p in slices(width, most)], 1)
    if len(weights) == 1:
        return by_state(weights[0] * tables.utilities(states))
    following, utility = tables.branch(states)
    rest = _stage(following.reshape(count, 11, math.prod(utility.shape[1:])), tables, weights[1:])
    return by_state(weights[0] * utility + exact(rest).value.reshape(utility.shape))
