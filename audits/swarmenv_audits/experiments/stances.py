"""Scenarios put into the positions that the experiments look at."""

from swarmenv import hashing
from swarmenv.arrays import Array, namespace
from swarmenv.games import layouts
from swarmenv.scenarios import FormationGame, FormationState


def standing(state: FormationState, defence: int, attack: int) -> FormationState:
    """Every scenario in one pair of formations."""
    zero = 0 * state.stance[:, 0]
    return state._replace(stance=namespace(zero).stack([zero + defence, zero + attack], -1))


def screened(game: FormationGame, state: FormationState, theta: Array, attack: int) -> FormationState:
    """Every scenario facing one attack, with the screen of offset and span `theta` (B, 2) as its only defence."""
    return standing(state._replace(defender_options=game.screens(state, theta[:, None])), 0, attack)


def tuned_against(game: FormationGame, state: FormationState, attack: int) -> FormationState:
    """Every scenario with its tuned screen, facing one attack."""
    return screened(game, state, game.tuned_screen(state).theta, attack)


def jittered(game: FormationGame, state: FormationState, deviation: float) -> FormationState:
    """The same scenarios of preset `paper`, with jitter of another standard deviation."""
    backend, options, factor = game.backend, game.options, deviation / layouts.JITTER
    probes = backend.tables(options.sketch)  # The game's own have a variant's jitter in them.
    defenders = factor * backend.swarm(probes, state.key, hashing.DEFENDERS, options.n_defenders)[1]
    attackers = factor * backend.swarm(probes, state.key, hashing.ATTACKERS, options.n_attackers)[1]
    return state._replace(
        jitter=defenders,
        defender_options=game.kernels.place(game.defender_shapes, defenders, state.asset),
        attacker_options=game.kernels.place(game.attacker_shapes, attackers, state.asset),
    )
