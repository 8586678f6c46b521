"""The one table of games, which `swarmenv.register_game` fills. Every other part finds a game's pieces here."""

import ast
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from swarmenv import pickles
from swarmenv.checks import check_choice
from swarmenv.extras import import_here

NAMESPACE = "swarmenv/"
ENTRY_POINTS = "swarmenv.games"
"""The group in which an installed package lists its IDs, each with the module that registers it."""
BUILT_IN_HOME = "swarmenv.scenarios"
DEFAULT_PARTS = {
    "baselines": "swarmenv.policies.generic",
    "scores": "swarmenv.evaluation.generic",
    "picture": "swarmenv.render.generic",
    "viewer": "swarmenv.viewer.generic",
}


@dataclass(frozen=True)
class Entry:
    """A registered ID."""

    env_id: str
    game: Any
    """A subclass of `Game`."""
    options: Mapping[str, Any] = field(hash=False)
    """The ID's own defaults. They always name a preset."""
    parts: Mapping[str, Any] = field(hash=False)
    """For each of `DEFAULT_PARTS`, an object or the name to import it by."""
    home: str = field(compare=False)
    """The module whose import registers it, or "" if a function that was called later did."""
    base: "tuple[str, Mapping[str, Any], Mapping[str, Any]] | None" = field(default=None, compare=False)
    """If it was made from another ID: that one, and the options and parts that it adds."""

    @property
    def preset(self) -> str:
        return str(self.options["preset"])

    @property
    def built_in(self) -> bool:
        return self.home == BUILT_IN_HOME

    @property
    def import_name(self) -> str:
        """It is "module:ID" if importing a module registers it, and otherwise the ID alone."""
        plain = self.built_in or self.home in ("", "__main__", "__mp_main__")
        return self.env_id if plain else f"{self.home}:{self.env_id}"

    def part(self, name: str) -> Any:
        """The game's "baselines", "scores", "picture" or "viewer", imported now if it has not been."""
        given = self.parts[name]
        try:
            return resolve_name(given) if isinstance(given, str) else given
        except (ImportError, AttributeError) as error:
            if self.built_in:
                raise
            raise ValueError(f"cannot load {given!r}, the {name} of {self.env_id}: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        if self.built_in:
            return pickles.reduced("ID", self.env_id)
        return pickles.reduced("registration", *self.definition())

    def definition(self) -> tuple[Any, ...]:
        """The arguments of `unpickled`, which name no module of this package."""
        game = next((name for name in ENV_IDS if ENTRIES[name].game is self.game), self.game)
        own = {name: x for name, x in self.parts.items() if x != _built_in_parts(self.game).get(name)}
        return self.env_id, game, self.options, own, self.home


class SpecId(str):
    """An ID in a Gymnasium spec. It takes its entry along to a worker, and its text names that entry in JSON."""

    entry: Entry

    def __deepcopy__(self, memo: Any) -> "SpecId":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("spec ID", str(self), self.entry)

    @classmethod
    def of(cls, text: str, entry: Entry) -> "SpecId":
        made = cls(text)
        made.entry = entry
        return made


ENTRIES: dict[str, Entry] = {}
"""Every registered ID, without its namespace."""
ENV_IDS: dict[str, tuple[str, str]] = {}
"""The built-in IDs, with the name of each one's game and its preset."""


def add(new: Entry) -> None:
    """Put a checked entry in the table."""
    ENTRIES[new.env_id] = new
    if new.built_in:
        ENV_IDS[new.env_id] = new.game.name, new.preset


def entry(env_id: Any) -> Entry:
    """The entry of "ID", "swarmenv/ID" or "module:ID", or of a `definition` that a spec has written out.

    A module, or an installed package's, is imported for it.
    """
    if isinstance(env_id, SpecId):
        return env_id.entry
    if not isinstance(env_id, str):
        return ENTRIES[check_choice("environment", env_id, ENTRIES)]
    if env_id.startswith("('"):
        return _load(env_id, "its definition", lambda: unpickled(*ast.literal_eval(env_id)))
    module, _, name = env_id.rpartition(":")
    name = name.removeprefix(NAMESPACE)
    if module and not (name in ENTRIES and ENTRIES[name].home == module):
        _load(name, module, partial(import_here, module))
    elif name not in ENTRIES:
        for point in entry_points(group=ENTRY_POINTS, name=name):
            _load(name, point.value, point.load)
    if name not in ENTRIES:
        if module:
            raise ValueError(f"the module {module} registers no environment {name!r}")
        check_choice("environment", name, dict.fromkeys([*ENTRIES, *installed_ids()]))
        raise ValueError(f"the entry point {name} of the group {ENTRY_POINTS} does not register that ID")
    return ENTRIES[name]


def installed_ids() -> list[str]:
    """The IDs that installed packages offer. None of them is imported."""
    return [point.name for point in entry_points(group=ENTRY_POINTS)]


def inherited(game: type) -> Mapping[str, Any]:
    """The parts of a game's nearest registered parent, or the defaults."""
    parents = (one for kind in game.__mro__[1:] for one in ENTRIES.values() if one.game is kind)
    built_in = (one for one in ENTRIES.values() if one.game is game and one.built_in)
    found = next(built_in, None) or next(parents, None)
    return DEFAULT_PARTS if found is None else found.parts


def _load(env_id: str, source: str, load: Callable[[], Any]) -> Any:
    """Import what registers an ID. If that is a function, call it."""
    try:
        found = load()
        return found() if callable(found) and not inspect.isclass(found) else found
    except Exception as error:
        raise ValueError(
            f"cannot load {env_id:.80} from {source}: {type(error).__name__}: {error}"
        ) from error


def unpickled(
    env_id: str, game: Any, options: Mapping[str, Any], parts: Mapping[str, Any], home: str
) -> Entry:
    """A pickle or a spec brings its entry to a process that lacks it. A built-in class is named by an ID."""
    if isinstance(game, str):
        game = import_here(game) if ":" in game else entry(game).game
    restored = Entry(env_id, game, options, {**_built_in_parts(game), **parts}, home)
    ENTRIES.setdefault(env_id, restored)
    return restored


def _built_in_parts(game: type) -> Mapping[str, Any]:
    """The parts of the built-in game that a class is or derives from, or the defaults."""
    return next(
        (ENTRIES[name].parts for name in ENV_IDS if issubclass(game, ENTRIES[name].game)), DEFAULT_PARTS
    )
