"""Quadratic value functions of the Markov game, by fitted backward induction.

The recursion is that of Shapley, "Stochastic Games" (1953): a state's value is the value of the matrix game of
this round's utility plus the discounted value of the next state. Here it is solved at a cloud of states, and a
least-squares quadratic carries it to the others. A value function is a form (12, 12) in `lifted` states. It
leaves out a constant, on which no move depends.
"""

import numpy as np

from swarmenv.arrays import Array, amax, amin, cast, clip01, like, namespace, on_host, to_numpy
from swarmenv.games import markov
from swarmenv.markov.branching import Tables, by_state, room
from swarmenv.solvers.equilibrium import fusable
from swarmenv.solvers.exploration import noise, slices, wandering
from swarmenv.solvers.simplex import exact

STATES = 384
"""The size of a cloud."""
_AGES = np.resize([1, 2, 3, 4, 6, 8, 10, 12, 14, 17, 20, 24], STATES)
"""The rounds that each state of the usual cloud has been played for."""
_SWARMS = np.array([0.2, 0.2, *[0.0] * 9])
"""How far the swarms move the starting state."""
_UPPER = np.triu_indices(12)
_RIDGE = 1e-11


def lifted(states: Array) -> Array:
    """States (B, 11, ...) as vectors (B, 12, N), centred on the cube and with a one at the end."""
    xp, flat = namespace(states), states.reshape(len(states), 11, -1)
    return xp.concatenate([flat - 0.5, xp.ones_like(flat[:, :1])], 1)


def quadratic(form: Array, vectors: Array) -> Array:
    """The values (B, N) of forms (B, 12, 12) at vectors (B, 12, N)."""
    if form.dtype == vectors.dtype == np.float32 and vectors.shape[2] % STATES == 0 and fusable(form):
        from swarmenv.markov.cpu import forms

        return forms.quadratic(form, vectors)
    return namespace(form).einsum("bkn,bkn->bn", form @ vectors, vectors)


def stage_games(utility: Array, following: Array, form: Array) -> Array:
    """Matrices (B, N, R, C), from `Tables.branch` with its states `lifted`, and the next round's value function."""
    return by_state(utility + markov.GAMMA * quadratic(form, following).reshape(utility.shape))


def fit_usual(tables: Tables, rounds: int, start: np.ndarray = markov.START) -> tuple[Array, Array]:
    """Value functions (B, rounds, 12, 12) with 0, 1, ... rounds left, where play goes from around `start` (11,).

    One cloud holds states of all ages, so the fit serves any round of any episode with these tables. The second
    result is the form of the squared Mahalanobis distance from that cloud.
    """
    starts = clip01(start[:, None] + _SWARMS[:, None] * (2 * noise(0, 11, STATES) - 1))
    cloud = like(np.tile(starts, (len(tables.policies), 1, 1)), tables.policies)
    for t, moves in enumerate(zip(*_random_moves(tables, _AGES.max()), strict=True)):
        older = cast(like(np.flatnonzero(t < _AGES), cloud), "int64")
        cloud[..., older] = tables.step(cloud[..., older], *(x[older] for x in moves))
    cloud = _jittered(cloud, 0.04)
    some = slices(len(cloud), room(cloud, tables.pairs) // (2 * STATES))
    forms = namespace(cloud).concatenate([_induced(tables.rows(p), cloud[p], rounds) for p in some])
    points = _on_host(cloud)
    distance = np.linalg.inv(points @ points.swapaxes(1, 2) / STATES + _RIDGE * np.eye(12))
    distance[:, -1, -1] -= 1.0
    return forms, like(distance, cloud)


def _induced(tables: Tables, cloud: Array, rounds: int) -> Array:
    """The value functions of `fit_usual`, from its cloud."""
    following, utility = tables.branch(cloud)
    vectors, projection = lifted(following), _projection(cloud)
    forms = [like(np.zeros((len(cloud), 12, 12)), cloud)]
    for _ in range(rounds - 1):
        forms.append(_fitted(projection, stage_games(utility, vectors, forms[-1])))
    return namespace(cloud).stack(forms, 1)


def fit_from(tables: Tables, start: Array, rounds: int, last: Array) -> Array:
    """Value functions (B, rounds, 12, 12) after 1, 2, ... rounds from any `start` (B, 11). They end with `last`.

    Each round has a cloud of its own, since far from the usual states no one quadratic fits them all.
    """
    forms, walked = [last], [namespace(start).broadcast_to(start[..., None], (len(start), 11, STATES))]
    for moves in zip(*_random_moves(tables, rounds - 1), strict=True):
        walked.append(tables.step(walked[-1], *moves))
    for states in walked[:0:-1]:
        cloud = _jittered(states, 0.01)
        following, utility = tables.branch(cloud)
        forms.append(_fitted(_projection(cloud), stage_games(utility, lifted(following), forms[-1])))
    return namespace(start).stack(forms[::-1], 1)


def _random_moves(tables: Tables, rounds: int) -> list[Array]:
    """Each side's moves (rounds, N), for the states of a cloud."""
    return [
        cast(like(wandering(1 + side, rounds, STATES, table.shape[1]), table), "int64")
        for side, table in enumerate(tables)
    ]


def _jittered(cloud: Array, size: float) -> Array:
    """Play leaves some directions all but unexplored, and a fit would be free to do anything along them."""
    return clip01(cloud + like(size * (2 * noise(3, 11, STATES) - 1), cloud))


def _on_host(cloud: Array) -> np.ndarray:
    """Normal equations need float64, which not every device has."""
    return lifted(to_numpy(cloud).astype(np.float64))


def _projection(cloud: Array) -> Array:
    """The map (B, 144, N) from values at a cloud to their least-squares form."""
    points = _on_host(cloud)
    features = points[:, _UPPER[0]] * points[:, _UPPER[1]]
    normal = features @ features.swapaxes(1, 2) + _RIDGE * STATES * np.eye(features.shape[1])
    projection = np.zeros((len(points), 12, 12, STATES))
    projection[:, *_UPPER] = np.linalg.inv(normal) @ features
    return like(projection.reshape(-1, 144, STATES), cloud)


def _fitted(projection: Array, games: Array) -> Array:
    if on_host(games):  # Most of these games have a saddle point, whose value needs no solver.
        value = amax(amin(games))
        if (mixed := value < amin(amax(games, -2))).any():
            value[mixed] = exact(games[mixed]).value
    else:
        value = exact(games).value
    return (projection @ (value - value[:, :1])[..., None]).reshape(-1, 12, 12)
