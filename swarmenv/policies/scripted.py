"""Finding a scripted baseline. A game's own are in its part "baselines"."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from swarmenv.core.catalog import ENTRIES, Entry
from swarmenv.core.game import Game
from swarmenv.policies.baseline import BEST_RESPONSE, Baseline


def baseline_names(game: Game, role: str) -> list[str]:
    """The scripted baselines that can take a role in a game."""
    return list(_catalogue(game, role))


def baseline(name: str, game: Game, role: str) -> Baseline | None:
    """The baseline of that name, if it can take the role. Some take a number, as "qre:10" and "mw:768" do."""
    catalogue, (family, _, setting) = _catalogue(game, role), name.partition(":")
    if name in catalogue or family not in catalogue or (tuned := catalogue[family].tuned) is None:
        return catalogue.get(name)
    return catalogue[family]._replace(strategy=tuned(_number(setting)))


def _number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def listed_names(game: Game, role: str, given: Mapping[str, Any]) -> list[str]:
    """The baselines for a table of all: the quick ones, and those that need only options which are not `given`."""
    catalogue = _catalogue(game, role)
    extra = [
        name for name, needs in implied(game.options.entry, role).items() if not needs.keys() & given.keys()
    ]
    names = [name for name, one in catalogue.items() if not one.slow and name not in extra]
    names = [name for name in names if name not in ("minimax", BEST_RESPONSE) or not game.why_unsolvable]
    blind = [name for name in names if not catalogue[name].sees_matrix]
    return blind + extra + [name for name in names if name not in blind]


def implied(entry: Entry, role: str) -> dict[str, dict[str, Any]]:
    """A game's baselines that need other options than the defaults, and those options."""
    table = getattr(entry.part("baselines"), "IMPLIED", {})
    return {name: needs for (side, name), needs in table.items() if side == role}


def built_in() -> list[Entry]:
    """The IDs that ship with the package."""
    return [entry for entry in ENTRIES.values() if entry.built_in]


def is_built_in(name: str) -> bool:
    """Whether a built-in game has a baseline of that name."""
    return name in _built_in_names() or name.startswith(("qre:", "mw:", "hold:"))


@cache
def _built_in_names() -> frozenset[str]:
    moves = [name for entry in built_in() for names in entry.game.moves.values() for name in names]
    informed = [name for entry in built_in() for name in entry.part("baselines").NAMES]
    return frozenset(["uniform", *moves, *informed])


def _catalogue(game: Game, role: str) -> dict[str, Baseline]:
    return game.options.part("baselines").baselines(game, role)
