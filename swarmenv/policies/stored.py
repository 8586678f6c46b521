"""A player as data for a pickle: its policy, and what it remembers of the episodes under way."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

from swarmenv.core.game import Game
from swarmenv.core.stored import packed, unpacked
from swarmenv.pickles import is_ours
from swarmenv.policies import external
from swarmenv.policies.mixture import identity
from swarmenv.policies.origin import is_sb3
from swarmenv.policies.player import Player
from swarmenv.policies.protocol import Link
from swarmenv.policies.turn import Turn


def record(player: Player) -> dict[str, Any]:
    """All that `restore` needs. A subclass brings its class and its own attributes."""
    stored = {"policy": player.policy, "role": player.role, "name": player.name}
    if type(player) is not Player:
        usual = vars(Player("uniform", player.role, player.view))
        stored["subclass"] = type(player), {k: x for k, x in vars(player).items() if k not in usual}
    return stored | {"memories": [_memory(one) for one in _within(player)]}


def restore(stored: dict[str, Any], game: Game) -> Player:
    """The player of a record, seated in a game."""
    kind, attributes = stored.get("subclass", (Player, {}))
    player: Player = kind.__new__(kind)
    memories = {(identity(x["policy"]), x["role"]): x for x in reversed(stored["memories"])}
    links = {
        id(x["policy"]): [Link(_function(apply), remembers) for apply, remembers in x["links"]]
        for x in memories.values()
        if "links" in x
    }
    token = external.CARRIED_LINKS.set(links)
    try:
        Player.__init__(player, stored["policy"], stored["role"], game)
    finally:
        external.CARRIED_LINKS.reset(token)
    for one in _within(player):
        memory = memories.pop((identity(one.policy), one.role), {})
        if one.caller is not None and "kept" in memory:
            one.caller.round, one.caller.kept = memory["round"], list(memory["kept"])
        one.last_moves = memory.get("last moves")
        for state, played, left, *moves in memory.get("turns", ()):
            one.strategy(Turn(game, unpacked(game, state), played, left, moves=tuple(moves) or None))
        if "amend" in memory:  # A migration's, for what an older pickle holds in place of the turns.
            memory["amend"](one.seat)
    vars(player).update(attributes, name=stored["name"])
    return player


def named(function: Any) -> Any:
    """A link's function, with the name and the arguments of one of ours in place of the function itself."""
    if isinstance(function, partial) and is_ours(function.func):
        return [function.func.__name__, *map(named, function.args)]
    return function


def _function(stored: Any) -> Any:
    if type(stored) is not list:
        return stored
    name, *arguments = stored
    module = import_module("swarmenv.policies." + ("sb3" if name == "_answer" else "wrappers"))
    return partial(getattr(module, name), *map(_function, arguments))


def _within(player: Player) -> Iterator[Player]:
    """The player and all those that it is made from, the nearest first."""
    found = [player]
    for one in found:
        yield one
        inner = [*(member for _, member in one.members), *(one.seat.players if one.seat else ())]
        found += [other for other in inner if other not in found]


def _memory(player: Player) -> dict[str, Any]:
    memory: dict[str, Any] = {"policy": player.policy, "role": player.role}
    if player.seat is not None:
        memory["turns"] = [
            (packed(x.state), x.round, x.rounds_left, *(x.moves or ())) for x in player.seat.turns
        ]
        memory["last moves"] = player.last_moves
    if (caller := player.caller) is not None:
        memory |= {"round": caller.round, "kept": caller.kept}
        if is_sb3(player.policy):  # A pickled VecNormalize drops the wrappers beneath it.
            memory["links"] = [(named(link.apply), link.remembers) for link in caller.links]
    return memory
