"""The built-in games and their states, to subclass and to read snapshots with."""

from swarmenv.endurance.game import EnduranceGame, EnduranceState
from swarmenv.formation.game import FormationGame, FormationState
from swarmenv.markov.game import MarkovGame, MarkovState

__all__ = ["EnduranceGame", "EnduranceState", "FormationGame", "FormationState", "MarkovGame", "MarkovState"]
