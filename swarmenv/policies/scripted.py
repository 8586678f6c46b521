"""Finding a scripted baseline. A game's own are in the module of this package that is named after it."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from swarmenv.checks import check_number
from swarmenv.policies import formation, markov
from swarmenv.policies.baseline import Baseline, constant, equilibrium, minimax, quantal
from swarmenv.scenarios import Game
from swarmenv.scenarios.catalog import GAMES, part
from swarmenv.solvers.quantal import MAX_STRENGTH

# The names under which environments pickled by 0.1.0 hold their opponents.
_constant, _equilibrium, _minimax, _quantal = constant, equilibrium, minimax, quantal
_random_screen, _fixed_screen = formation.random_screen, formation.fixed_screen
_tuned_screen, _weights, _best_formation = formation.tuned_screen, formation.weights, formation.best_formation
_searched_move = markov.searched_move


def baseline_names(game: Game, role: str) -> list[str]:
    """The scripted baselines that can take a role in a game."""
    return list(_catalogue(game, role))


def baseline(name: str, game: Game, role: str) -> Baseline | None:
    """The baseline of that name, if it can take the role. "qre:STRENGTH" sets the quantal response's strength."""
    catalogue = _catalogue(game, role)
    if name.startswith("qre:") and "qre" in catalogue:
        try:
            strength: Any = float(name[4:])
        except ValueError:
            strength = name[4:]
        return Baseline(partial(quantal, check_number("qre's strength", strength, 0, MAX_STRENGTH)), True)
    return catalogue.get(name)


def listed_names(game: Game, role: str, given: Mapping[str, Any]) -> list[str]:
    """The baselines for a table of all: the quick ones, and those that need only options which are not `given`."""
    catalogue = _catalogue(game, role)
    extra = [name for name, needs in implied(game.name, role).items() if not needs.keys() & given.keys()]
    names = [name for name, one in catalogue.items() if not one.slow and name not in extra]
    blind = [name for name in names if not catalogue[name].sees_matrix]
    return blind + extra + [name for name in names if name not in blind]


def implied(game: str, role: str) -> dict[str, dict[str, Any]]:
    """A game's baselines that need other options than the defaults, and those options."""
    table = getattr(part(__package__, game), "IMPLIED", {})
    return {name: needs for (side, name), needs in table.items() if side == role}


@cache
def all_names() -> frozenset[str]:
    """The names of every game's baselines."""
    moves = [name for game in GAMES.values() for names in game.moves.values() for name in names]
    return frozenset(["uniform", *moves, *(name for game in GAMES for name in part(__package__, game).NAMES)])


def _catalogue(game: Game, role: str) -> dict[str, Baseline]:
    return part(__package__, game.name).baselines(game, role)
