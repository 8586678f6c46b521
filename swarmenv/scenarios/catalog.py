"""The one table of games. Every other part finds what it needs through the class that is listed here."""

from importlib import import_module
from typing import Any

from swarmenv.scenarios.base import Game
from swarmenv.scenarios.endurance import EnduranceGame
from swarmenv.scenarios.formation import FormationGame
from swarmenv.scenarios.markov import MarkovGame

ENVIRONMENTS: dict[str, tuple[type[Game], str]] = {
    "Formation-v0": (FormationGame, "paper"),
    "Markov-v0": (MarkovGame, "paper"),
    "FormationVaried-v0": (FormationGame, "varied"),
    "MarkovVaried-v0": (MarkovGame, "varied"),
    "Endurance-v0": (EnduranceGame, "varied"),
}
"""Each ID's game and preset."""

GAMES = {game.name: game for game, _ in ENVIRONMENTS.values()}


def part(package: str, game: str) -> Any:
    """The module of a package that is named after a game: its baselines, its scores or its panel."""
    return import_module(f"{package}.{game}")
