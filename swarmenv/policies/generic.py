"""The scripted baselines of a game that names none of its own."""

from swarmenv.arrays import Array
from swarmenv.core.game import Game
from swarmenv.policies.baseline import BEST_RESPONSE, MW, QRE, Baseline, best, blind, equilibrium
from swarmenv.policies.turn import Turn
from swarmenv.solvers.equilibrium import col_payoffs, row_payoffs

NAMES = ("qre", "mw", "nash", BEST_RESPONSE)


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Uniform play and each move held; in a game of one round, the solutions of its matrix too."""
    held = blind(game, role, NAMES)
    if game.options.max_cycles > 1:
        return held
    informed = QRE, MW, Baseline(equilibrium, True), Baseline(best_move, True)
    return held | dict(zip(NAMES, informed, strict=True))


def best_move(turn: Turn, role: str, other: Array | None = None) -> Array:
    """The best reply to the other side's strategy or, if that is unknown, to uniform play."""
    U, defending = turn.matrix, role == "defender"
    if other is None:
        return best(U.mean(-1 if defending else -2), role)
    return best((row_payoffs if defending else col_payoffs)(U, other), role)
