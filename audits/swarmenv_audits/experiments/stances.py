"""Scenarios put into the positions that the experiments look at."""

from swarmenv.arrays import namespace
from swarmenv.scenarios import FormationGame, FormationState


def standing(state: FormationState, defence: int, attack: int) -> FormationState:
    """Every scenario in one pair of formations."""
    zero = 0 * state.stance[:, 0]
    return state._replace(stance=namespace(zero).stack([zero + defence, zero + attack], -1))


def tuned_against(game: FormationGame, state: FormationState, attack: int) -> FormationState:
    """Every scenario with its tuned screen, facing one attack."""
    screens = game.screens(state, game.tuned_screen(state).theta[:, None])
    return standing(state._replace(defender_options=screens), 0, attack)
