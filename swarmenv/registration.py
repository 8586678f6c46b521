"""How a game gets in: `register_game`."""

import ast
import inspect
import re
import sys
import traceback
import warnings
from collections.abc import Mapping
from contextlib import suppress
from types import FrameType, ModuleType
from typing import Any

import gymnasium
import pettingzoo

from swarmenv.backends import Backend
from swarmenv.checks import check_int
from swarmenv.core import catalog
from swarmenv.core.catalog import ENTRIES, ENV_IDS, NAMESPACE, Entry, SpecId
from swarmenv.core.checking import check_fully
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS, Options, plain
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
    gets uniform play, `minimax`, best responses, exact scores and a text view.

    Registering an ID again replaces it, and the IDs that were made from it follow. Environments that exist keep
    their game. The built-in IDs cannot be replaced.

    Other processes find the ID as "module:ID", where importing the module registers it. An installed package
    lists `ID = "module"` in the entry-point group `swarmenv.games`, and then the ID alone is enough.

    Args:
        env_id: an ID, such as "Mine-v0".
        game: a subclass of `Game`, or the ID of the game to start from.
        baselines: has `NAMES` and `baselines(game, role)`, as `swarmenv.policies.generic` does.
        scores: has `Scorer`, as `swarmenv.evaluation.generic` does.
        picture: has `Reading`, `paint` and `lines`, as `swarmenv.render.generic` does.
        viewer: has `STAGING`, `default_defender` and `Play`, as `swarmenv.viewer.generic` does.
        **options: the ID's defaults, for any of `EnvOptions` and the game's `own_options`.

    Example:
        >>> register_game("Sprint-v0", "Endurance-v0", max_cycles=8)
        >>> gymnasium.make("swarmenv/Sprint-v0").unwrapped.max_cycles
        8
    """
    name = _checked_id(env_id)
    given = {"baselines": baselines, "scores": scores, "picture": picture, "viewer": viewer}
    named = {key: x.__name__ if isinstance(x, ModuleType) else x for key, x in given.items() if x is not None}
    new = _made(name, game, options, named, _home(sys._getframe(1)))
    if not new.built_in:  # Trying those would read a sketch at every import.
        tried = Options.of(new)
        _check_moves(new.game(tried, Backend()))
        options |= {key: getattr(tried, key) for key in _LOADED if options.get(key) is not None}
        new = _made(name, game, options, named, new.home)
    old = ENTRIES.get(name, new)
    if old.home != new.home and name not in (old.import_name, new.import_name):
        warnings.warn(f"{new.home} replaces the {name} that {old.home} registered", stacklevel=2)
    _enter(new)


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


def _made(name: str, game: Any, options: Mapping[str, Any], parts: Mapping[str, Any], home: str) -> Entry:
    """The entry for the arguments of `register_game`."""
    if not isinstance(game, str):
        first = {"preset": next(iter(_checked_class(game).presets))}
        return Entry(name, game, {**first, **options}, {**catalog.inherited(game), **parts}, home)
    base = ancestor = catalog.entry(game)
    while ancestor.env_id != name and ancestor.base is not None:
        ancestor = ENTRIES[ancestor.base[0]]
    # An ID that is made from its earlier self takes that as it stands.
    link = None if ancestor.env_id == name else (base.env_id, options, parts)
    return Entry(name, base.game, {**base.options, **options}, {**base.parts, **parts}, home, link)


def _home(caller: FrameType) -> str:
    """The caller's module, if the call is a part of its import."""
    frames = (frame for frame, _ in traceback.walk_stack(caller) if frame.f_code.co_name == "<module>")
    importing = any(frame.f_globals is caller.f_globals for frame in frames)
    return caller.f_globals.get("__name__", "") if importing else ""


def _enter(new: Entry) -> None:
    """Put an entry in the table and in the other libraries' registries, and make anew those that come from it."""
    catalog.add(new)
    offer_readouts(new.game)
    _publish(new.env_id, new.env_id if new.built_in else SpecId.of(_spec_text(new), new))
    for other in list(ENTRIES.values()):
        if other.base is not None and other.base[0] == new.env_id:
            _enter(_made(other.env_id, *other.base, home=""))


def _spec_text(entry: Entry) -> str:
    """What names an entry to a new process: its module or, if it has none, its whole definition as a literal."""
    name, game, options, parts, _ = entry.definition()
    if not isinstance(game, str):
        game = f"{game.__module__}:{game.__qualname__}"
    if entry.import_name == name and not re.search("^__(mp_)?main__:|<locals>", game):
        text = repr((name, game, {key: plain(x) for key, x in options.items()}, parts, ""))
        with suppress(
            ValueError, SyntaxError
        ):  # An object, such as a sketch of the user's own, is no literal.
            ast.literal_eval(text)
            return text
    return entry.import_name


def publish_installed() -> None:
    """Show Gymnasium and PettingZoo the IDs of installed packages."""
    for env_id in catalog.installed_ids():
        with suppress(ValueError):  # Whoever asks for a bad ID is told then.
            if env_id not in ENTRIES:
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
    if found[0] in ENV_IDS:
        raise ValueError(f"{found[0]} is built in, and cannot be replaced; choose another name")
    if NAMESPACE + found[1] in gymnasium.registry:
        raise ValueError(f"Gymnasium has {NAMESPACE}{found[1]} without a version, and so refuses {found[0]}")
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


def _publish(name: str, findable: str) -> None:
    """List an ID with Gymnasium and PettingZoo. `findable` names it to a process that has not registered it."""
    full_id, kwargs = NAMESPACE + name, {"env_id": findable}
    gymnasium.registry.pop(full_id, None)
    gymnasium.register(
        full_id,
        entry_point="swarmenv.envs.gym:GymEnv",
        vector_entry_point="swarmenv.batch.vector:GymVectorEnv",
        order_enforce=False,  # The environment's own errors name the cause.
        disable_env_checker=True,
        kwargs=kwargs,
    )
    if hasattr(pettingzoo, "register"):  # Up to version 1.26 it has no registry.
        for api, kind in ("parallel", "ParallelEnv"), ("aec", "AECEnv"):
            getattr(pettingzoo, f"{api}_registry").pop(full_id, None)
            pettingzoo.register(api, full_id, f"swarmenv.envs.{api}:{kind}", kwargs=kwargs)
