"""The formation game's scripted baselines."""

from swarmenv.arrays import Array, namespace, one_hot
from swarmenv.core.game import Game
from swarmenv.formation.game import FormationGame
from swarmenv.games import layouts
from swarmenv.policies.baseline import (
    BEST_RESPONSE,
    MW,
    QRE,
    Baseline,
    best,
    blind,
    constant,
    equilibrium,
    minimax,
)
from swarmenv.policies.turn import Turn
from swarmenv.solvers.equilibrium import col_payoffs, row_payoffs

NAMES = ("tuned-screen", "qre", "mw", "nash", "minimax", BEST_RESPONSE)
IMPLIED = {("defender", "tuned-screen"): {"defender_action": "screen"}}
"""The baselines that need other options than the defaults, by role and name."""


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Those that can take the role."""
    if game.continuous(role):
        return {
            "uniform": Baseline(random_screen, False),
            "screen": Baseline(fixed_screen, False),
            "tuned-screen": Baseline(tuned_screen, True),
        }
    return blind(game, role, NAMES) | {
        "qre": QRE,
        "mw": MW,
        "nash": Baseline(equilibrium, True),
        # It differs from `nash` only where a subclass lets one round bear on the next.
        "minimax": Baseline(minimax, True, slow=game.has_solver or game.options.max_cycles == 1),
        BEST_RESPONSE: Baseline(best_formation, True),
    }


def random_screen(turn: Turn[FormationGame], role: str) -> Array:
    return 2.0 * namespace(turn.key).stack([turn.noise(role), turn.noise(role, second=True)], -1) - 1.0


def fixed_screen(turn: Turn[FormationGame], role: str) -> Array:
    game = turn.game
    return constant(layouts.action_from_screen(game.fixed_screen, game.screen_box), turn, role)


def tuned_screen(turn: Turn[FormationGame], role: str) -> Array:
    game = turn.game
    return layouts.action_from_screen(game.tuned_screen(turn.state).theta, game.screen_box)


def payoffs_against(turn: Turn[FormationGame], role: str, other: Array) -> Array:
    """The defender's expected payoff for each of `role`'s moves, against the other's strategy."""
    game = turn.game
    if role == "defender":
        return row_payoffs(turn.offered, other)
    if game.continuous("defender"):
        screens = game.screens(turn.state, layouts.screen_from_action(other, game.screen_box)[:, None])
        return game.matrix_of(turn.state, screens)[:, 0]
    return col_payoffs(turn.matrix, other)


def best_formation(turn: Turn[FormationGame], role: str, other: Array | None = None) -> Array:
    """The best reply to the other side's strategy or, if that is unknown, to the formation it stands in."""
    game = turn.game
    if other is None and role == "defender":
        other = one_hot(turn.state.stance[:, 1], game.formations[1], turn.state.asset)
    if other is None and not game.continuous("defender"):
        other = one_hot(turn.state.stance[:, 0], game.formations[0], turn.state.asset)
    if other is None:
        return best(game.matrix_of(turn.state, game.positions(turn.state)[0][:, None])[:, 0], role)
    return best(payoffs_against(turn, role, other), role)
