"""The built-in games and their states, to subclass and to read snapshots with, and their IDs."""

from swarmenv.endurance.game import EnduranceGame, EnduranceState
from swarmenv.formation.game import FormationGame, FormationState
from swarmenv.markov.game import MarkovGame, MarkovState
from swarmenv.registration import register_game

__all__ = ["EnduranceGame", "EnduranceState", "FormationGame", "FormationState", "MarkovGame", "MarkovState"]


def _parts(package: str) -> dict[str, str]:
    modules = {"baselines": "scripted", "scores": "scores", "picture": "picture", "viewer": "viewer"}
    return {part: f"swarmenv.{package}.{module}" for part, module in modules.items()}


register_game("Formation-v0", FormationGame, preset="paper", **_parts("formation"))
register_game("Markov-v0", MarkovGame, preset="paper", **_parts("markov"))
register_game("FormationVaried-v0", "Formation-v0", preset="varied")
register_game("MarkovVaried-v0", "Markov-v0", preset="varied")
register_game("Endurance-v0", EnduranceGame, **_parts("endurance"))
