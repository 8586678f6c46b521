"""The scripted baselines of a game that names none of its own."""

from swarmenv.arrays import Array
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.core.play import legal_only
from swarmenv.policies.baseline import BEST_RESPONSE, MW, QRE, Baseline, best, blind, equilibrium, minimax
from swarmenv.policies.turn import Turn
from swarmenv.solvers.equilibrium import col_payoffs, row_payoffs

NAMES = ("qre", "mw", "nash", "minimax", BEST_RESPONSE)


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Uniform play, each move held and the game's solution; in a game of one round, those of its matrix too."""
    solving = {"minimax": Baseline(minimax, True, slow=game.options.max_cycles == 1)}
    solving[BEST_RESPONSE] = Baseline(best_move, True)
    of_matrix = (
        {"qre": QRE, "mw": MW, "nash": Baseline(equilibrium, True)} if game.options.max_cycles == 1 else {}
    )
    return blind(game, role, NAMES) | of_matrix | solving


def best_move(turn: Turn, role: str, other: Array | None = None) -> Array:
    """The best reply to the other side's strategy or, if that is unknown, to uniform play, with minimax play after."""
    U, defending = turn.stage_games if turn.rounds_left.max() > 1 else turn.matrix, role == "defender"
    if other is None:
        other = legal_only(
            turn.game, turn.state, AGENTS[defending], 0.0 * (U[:, 0] if defending else U[..., 0]) + 1
        )
    return best((row_payoffs if defending else col_payoffs)(U, other), role)
