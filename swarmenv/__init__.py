"""Two-player swarm games for Gymnasium and PettingZoo. Importing the package registers its environments."""

from swarmenv import batch, endurance_v0, forks, formation_v0, games, markov_v0, policies, solvers
from swarmenv.evaluation import Evaluation, evaluate
from swarmenv.policies import Policy
from swarmenv.registration import register
from swarmenv.scenarios.options import EnvOptions
from swarmenv.scenarios.starts import ResetOptions
from swarmenv.sketch import Sketch, load_sketch
from swarmenv.solvers import Solution

__version__ = "0.2.0"
__all__ = [
    "EnvOptions",
    "Evaluation",
    "Policy",
    "ResetOptions",
    "Sketch",
    "Solution",
    "batch",
    "endurance_v0",
    "evaluate",
    "formation_v0",
    "games",
    "load_sketch",
    "markov_v0",
    "policies",
    "solvers",
]

register()
forks.protect()
