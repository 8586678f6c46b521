"""Games: a sketch and the rules joined into `draw`, `step` and `observe` on immutable, batch-first states."""

from swarmenv.backends.base import Backend
from swarmenv.scenarios.base import Game
from swarmenv.scenarios.catalog import GAMES
from swarmenv.scenarios.endurance import EnduranceGame, EnduranceState
from swarmenv.scenarios.formation import FormationGame, FormationState
from swarmenv.scenarios.markov import MarkovGame, MarkovState
from swarmenv.scenarios.options import Options

__all__ = [
    "EnduranceGame",
    "EnduranceState",
    "FormationGame",
    "FormationState",
    "Game",
    "MarkovGame",
    "MarkovState",
    "make_game",
]


def make_game(options: Options, backend: Backend) -> Game:
    """The game that `options` describe."""
    return GAMES[options.game](options, backend)
