"""Two-player swarm games for Gymnasium and PettingZoo. Importing the package registers its environments."""

from swarmenv import (
    batch,
    endurance_v0,
    forks,
    formation_v0,
    games,
    markov_v0,
    migrations,
    policies,
    scenarios,
    solvers,
)
from swarmenv.core.game import Game, Preset
from swarmenv.core.options import EnvOptions
from swarmenv.core.starts import ResetOptions
from swarmenv.evaluation import Evaluation, best_response, compare, crossplay, evaluate, explain
from swarmenv.pickles import _unpickle as _unpickle
from swarmenv.policies import Mixture, Policy
from swarmenv.registration import check_game, publish_installed, register_game
from swarmenv.sketch import Sketch, load_sketch
from swarmenv.solvers import Solution
from swarmenv.variants import Variant, load_variant

__version__ = "0.4.0"
__all__ = [
    "EnvOptions",
    "Evaluation",
    "Game",
    "Mixture",
    "Policy",
    "Preset",
    "ResetOptions",
    "Sketch",
    "Solution",
    "Variant",
    "batch",
    "best_response",
    "check_game",
    "compare",
    "crossplay",
    "endurance_v0",
    "evaluate",
    "explain",
    "formation_v0",
    "games",
    "load_sketch",
    "load_variant",
    "markov_v0",
    "policies",
    "register_game",
    "scenarios",
    "solvers",
]

publish_installed()
migrations.install()
forks.protect()
