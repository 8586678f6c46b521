"""How exploitable an observation mode of the formation game leaves even the best policy.

A policy must play one mix in all the games that look alike. So hold what a scenario's observation shows, redraw
what it hides, and find the best single mix for those games. The mix is fitted to the very redraws that score it,
and positions count as read exactly, so a floor errs on the low side.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

import numpy as np

from swarmenv import hashing, solvers
from swarmenv.arrays import columns
from swarmenv.backends import make_backend
from swarmenv.core.game import Game, map_state
from swarmenv.formation.game import MAX_TURN, FormationGame, FormationState
from swarmenv.games import formation
from swarmenv.solvers.exploration import slices

REDRAWS = 128
_LEAST_GAIN = 1e-10


def blind_defender(matrices: np.ndarray) -> np.ndarray:
    """The mix (..., R) with the best mean worst case over games (..., N, R, C).

    The attacker's pure strategies name a move for each game. Starting from a few, this solves the game against
    those, and adds the best reply to its solution until that gains nothing (Kelley's cutting planes).
    """
    matrices = matrices.astype(np.float64)
    replies = matrices.mean(-3)
    while True:
        mix = solvers.exact(replies).row
        worst = (mix[..., None, None, :] @ matrices).argmin(-1)
        reply = np.take_along_axis(matrices, worst[..., None], -1).mean(-3)
        if ((mix[..., None, :] @ (replies - reply)).min(-1) < _LEAST_GAIN).all():
            return np.asarray(mix)
        replies = np.concatenate([replies, reply], -1)


def floor(game: Game, seeds: range, role: str = "defender") -> float:
    """The mean of `floors`."""
    return float(floors(game, seeds, role).mean())


def floors(game: Game, seeds: range, role: str = "defender") -> np.ndarray:
    """Each scenario's least exploitability in the game's own `obs_mode`, computed on the CPU."""
    host = FormationGame(replace(game.options, defender_action="formation"), make_backend())
    found = []
    for part in slices(len(seeds), 16):
        U = np.stack([host.matrix(look_alikes(host, seed)) for seed in seeds[part]]).astype(np.float64)
        U = U if role == "defender" else -U.mT
        mix = blind_defender(U)[:, None]
        found.append(solvers.exploitability(U, solvers.exact(U).value, row=mix).mean(1))
    return np.maximum(np.concatenate(found), 0.0)


def look_alikes(game: FormationGame, seed: int) -> FormationState:
    """Scenarios that give the seed's observation. The seed's later episodes supply what is hidden."""
    drawn = game.draw(np.full(REDRAWS + 1, seed), np.arange(REDRAWS + 1))
    shown, fresh = map_state(itemgetter([0] * REDRAWS), drawn), map_state(itemgetter(slice(1, None)), drawn)
    mode = game.options.obs_mode
    if mode in ("state", "payoffs", "both"):  # The payoffs hide only what makes no difference.
        return shown
    swarms = fresh.defenders, fresh.attackers
    if mode == "matchups":
        swarms = (
            _with_terms(fresh.defenders, shown.defenders, formation.defender_term),
            _with_terms(fresh.attackers, shown.attackers, formation.attacker_term),
        )
    if mode == "raster" and game.varied:
        shown = _turned(game, shown, fresh.key)
    return shown._replace(defenders=swarms[0], attackers=swarms[1])


def _with_terms(swarm: np.ndarray, shown: np.ndarray, term: Callable[..., np.ndarray]) -> np.ndarray:
    """The nearest capabilities with the terms of `shown`: for independent normal ones, a conditional draw."""
    slope = term(columns(np.eye(5))) - term(columns(np.zeros(5)))
    return swarm + (term(columns(shown)) - term(columns(swarm)))[..., None] * slope / (slope @ slope)


def _turned(game: FormationGame, shown: FormationState, fresh_key: np.ndarray) -> FormationState:
    """New angles for the formations that nobody stands in, about a heading that fits the two on show."""
    backend, options = game.backend, game.options
    defences, (_, advance, drawn) = game.formations[0], game._geometry(shown.key)
    angle = np.concatenate([game._angles(drawn, side) for side in (0, 1)], 1)
    new = backend.uniform(fresh_key, hashing.GEOMETRY + 1, 2 + angle.shape[1]) - 0.5
    stood = shown.stance[0] + (0, defences)
    low, high = angle[0, stood].max() - MAX_TURN, angle[0, stood].min() + MAX_TURN
    turned = low + (high - low) * (new[:, 1:2] + 0.5) + 2 * MAX_TURN * new[:, 2:]
    turned[:, stood] = angle[:, stood]
    jitter = backend.swarm(game.probes, shown.key, hashing.ATTACKERS, options.n_attackers)[1]
    attacks = game.attacker_shapes + np.array([advance[0], 0.0])
    return shown._replace(
        defender_options=game.kernels.place(
            game.defender_shapes, shown.jitter, shown.asset, turned[:, :defences]
        ),
        attacker_options=game.kernels.place(attacks, jitter, shown.asset, turned[:, defences:]),
    )
