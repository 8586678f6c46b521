"""How a game gets in: `register_game`."""

import inspect
import re
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

import gymnasium
import pettingzoo

from swarmenv.backends import Backend
from swarmenv.checks import check_int
from swarmenv.core import catalog
from swarmenv.core.catalog import ENTRIES, ENV_IDS, NAMESPACE, Entry
from swarmenv.core.checking import check_fully
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS, Options
from swarmenv.envs.base import offer_readouts

_ID = re.compile(r"([A-Za-z]\w*(?:-[A-Za-z]\w*)*)-v(?:0|[1-9]\d*)", re.ASCII)
_LOADED = ("sketch", "variant")
"""Options whose files are read when an ID is registered, so that it means one game from then on."""


def register_game(
    env_id: str,
    game: type[Game] | str,
    *,
    baselines: Any = None,
    scores: Any = None,
    picture: Any = None,
    viewer: Any = None,
    **options: Any,
) -> None:
    """Give a game an ID, which then works in every API and command. A bad registration changes nothing.

    Each of the four parts is a module, an object with the same attributes, or the name of either ("package.module"
    or "module:object"), which is imported when first needed. A subclass inherits its parent's parts. A new game
    gets uniform play, a sampled value, exact scores if it has one round, and a text view.

    Other processes find the ID as "module:ID", where importing the module registers it. An installed package
    lists `ID = "module"` in the entry-point group `swarmenv.games`, and then the ID alone is enough.

    Args:
        env_id: a new ID, such as "Mine-v0".
        game: a subclass of `Game`, or the ID of the game to start from.
        baselines: has `NAMES` and `baselines(game, role)`, as `swarmenv.policies.generic` does.
        scores: has `score(trial)`, as `swarmenv.evaluation.generic` does.
        picture: has `Reading`, `paint` and `lines`, as `swarmenv.render.generic` does.
        viewer: has `STAGING`, `default_defender` and `Play`, as `swarmenv.viewer.generic` does.
        **options: the ID's defaults, for any of `EnvOptions` and the game's `own_options`.

    Example:
        >>> register_game("Sprint-v0", "Endurance-v0", max_cycles=8)
        >>> gymnasium.make("swarmenv/Sprint-v0").unwrapped.max_cycles
        8
    """
    name = _checked_id(env_id)
    if isinstance(game, str):
        base = catalog.entry(game)
        kind, options, parts = base.game, {**base.options, **options}, base.parts
    else:
        kind = _checked_class(game)
        options, parts = {"preset": next(iter(kind.presets)), **options}, catalog.inherited(kind)
    given = {"baselines": baselines, "scores": scores, "picture": picture, "viewer": viewer}
    named = {key: x.__name__ if isinstance(x, ModuleType) else x for key, x in given.items() if x is not None}
    new = Entry(name, kind, options, {**parts, **named}, sys._getframe(1).f_globals.get("__name__", ""))
    if not new.built_in:  # Trying those would read a sketch at every import.
        tried = Options.of(new)
        options |= {key: getattr(tried, key) for key in _LOADED if key in options}
        _check_moves(kind(tried, Backend()))
        _check_free(new)
    catalog.add(new)
    offer_readouts(kind)
    _publish(name, name if new.built_in or new.home in ("", "__main__") else f"{new.home}:{name}")


def check_game(env_id: str, episodes: int = 8, **options: Any) -> None:
    """Play a few episodes of random legal moves, and raise ValueError with the first fault in plain words.

    It finds wrong shapes, an observation outside its space, an empty mask, and a method that changes its argument,
    mixes rows or draws random numbers of its own.

    Args:
        env_id: a registered ID.
        episodes: how many to play, each for at most 64 rounds.
        **options: the game's options.

    Example:
        >>> check_game("Markov-v0", max_cycles=3)
    """
    checked = Options.create(env_id, **options)
    check_fully(checked.entry.game(checked, Backend()), check_int("episodes", episodes, 2, 2**20))


def publish_installed() -> None:
    """Show Gymnasium and PettingZoo the IDs of installed packages."""
    for env_id in catalog.installed_ids():
        with suppress(ValueError):  # Whoever asks for a bad ID is told then.
            _publish(_checked_id(env_id), env_id)


def _checked_id(env_id: Any) -> str:
    found = _ID.fullmatch(env_id.removeprefix(NAMESPACE)) if isinstance(env_id, str) else None
    if found is None:
        raise ValueError(f'an ID is a name and a version, such as "Mine-v0", not {env_id!r}')
    for taken in ENV_IDS.keys() - {found[0]}:
        if taken.rpartition("-v")[0] == found[1]:  # Gymnasium would call the built-in one out of date.
            raise ValueError(
                f"{found[0]} would pass for a version of the built-in {taken}; choose another name"
            )
    return found[0]


def _checked_class(game: Any) -> type[Game]:
    if not (isinstance(game, type) and issubclass(game, Game)):
        raise ValueError(f"a game is a subclass of swarmenv.Game, or a registered ID, not {game!r:.60}")
    if inspect.isabstract(game):
        raise ValueError(f"{game.__name__} must define {', '.join(sorted(game.__abstractmethods__))}")
    return game


def _check_moves(game: Game) -> None:
    moves = getattr(game, "moves", None)
    for role in AGENTS:
        names = moves.get(role) if isinstance(moves, dict) else None
        texts = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
        if not (texts and names and len(set(names)) == len(names)):
            raise ValueError(
                f"{type(game).__name__}.moves must give the {role} a tuple of different names, not {names!r:.60}"
            )


def _check_free(new: Entry) -> None:
    """An ID may be registered again only as it was, or with its class defined anew, as a notebook's cell does."""
    old = ENTRIES.get(new.env_id)
    if old is None or (old == new and not old.built_in):
        return
    redefined = old.game is not new.game and old.game.__qualname__ == new.game.__qualname__
    if old.built_in or not (redefined and old.game.__module__ in (new.game.__module__, "__main__")):
        raise ValueError(f"{new.env_id} is registered already; choose another name or version")


def _publish(name: str, findable: str) -> None:
    """List an ID with Gymnasium and PettingZoo. `findable` names it to a process that has not registered it."""
    full_id, kwargs = NAMESPACE + name, {"env_id": findable}
    if full_id in gymnasium.registry:
        return
    gymnasium.register(
        full_id,
        entry_point="swarmenv.envs.gym:GymEnv",
        vector_entry_point="swarmenv.batch.vector:GymVectorEnv",
        order_enforce=False,  # The environment's own errors name the cause.
        disable_env_checker=True,
        kwargs=kwargs,
    )
    if hasattr(pettingzoo, "register"):  # Up to version 1.26 it has no registry.
        pettingzoo.register("parallel", full_id, "swarmenv.envs.parallel:ParallelEnv", kwargs=kwargs)
        pettingzoo.register("aec", full_id, "swarmenv.envs.aec:AECEnv", kwargs=kwargs)
