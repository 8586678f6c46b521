"""The environments' IDs and options, checked in one place for every API."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np

from swarmenv import pickles
from swarmenv.checks import check_choice, check_int, check_keywords, check_number
from swarmenv.core import catalog
from swarmenv.core.catalog import ENTRIES, ENV_IDS, Entry
from swarmenv.sketch import BUNDLED, Sketch, load_sketch
from swarmenv.variants import Variant, VariantSource, load_variant

if TYPE_CHECKING:
    from PIL.Image import Image

AGENTS = ("defender", "attacker")
RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 4
MAX_AGENTS = 1024
MAX_CYCLES = 2**28

SketchSource: TypeAlias = str | os.PathLike[str] | Sketch


class EnvOptions(TypedDict, total=False):
    """The keyword arguments that every way of making an environment takes."""

    preset: Literal["paper", "varied"]
    """Whether the scenario is the paper's, or also draws its geometry or tables. It follows the ID."""
    sketch: SketchSource
    """What the swarms are drawn from: "default", "visdrone", "uavswarm", "synthetic", a path or a `Sketch`."""
    variant: VariantSource | None
    """Other constants for the game: a `Variant`, the path of its file, or a bundled name such as "server"."""
    n_defenders: int
    """From 1 to 1024; by default 6."""
    n_attackers: int
    """From 1 to 1024; by default 6."""
    obs_mode: Literal["raster", "options", "matchups", "state", "payoffs", "both"]
    """What the agents see. Each game's page lists its modes."""
    resolution: int
    """An image's side, from 16 to 512; by default 64. Stable-Baselines3's CNN needs 36 or more."""
    bandwidth: float
    """How wide an agent is drawn (the paper's λ), from 0.01 to 100; by default 1.5. With 0, always 1.35 pixels."""
    max_cycles: int
    """The rounds in an episode."""
    defender_action: Literal["formation", "screen"]
    """In the formation game, "screen" has the defender give a screen's offset and span, each from -1 to 1."""
    clock: bool
    """In the Markov game, whether to show the rounds left and the edge too."""
    render_mode: Literal["human", "rgb_array", "ansi"] | None
    """A window, frames or text."""
    background: "str | os.PathLike[str] | np.ndarray | Image | None"
    """A picture, or a folder of them, behind rendered frames."""


@dataclass(frozen=True)
class Options:
    """A checked set of options. Make one with `Options.create`."""

    game: str
    preset: str
    sketch: Sketch
    n_defenders: int
    n_attackers: int
    obs_mode: str
    resolution: int
    bandwidth: float
    max_cycles: int
    defender_action: str
    render_mode: str | None
    background: Any
    clock: bool = False
    variant: Variant | None = None
    own: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The values of the game's `own_options`."""
    registered: Entry | None = field(default=None, repr=False)
    """The entry of an ID that a user registered. A built-in's follows from `game` and `preset`."""
    stored: bool = field(default=False, repr=False, compare=False)
    """Whether they come from a pickle. Its game plays on as it did, even if it would now be refused."""

    def __reduce__(self) -> tuple[Any, ...]:
        values = {name: getattr(self, name) for name in (*EnvOptions.__annotations__, "own")}
        return pickles.reduced("options", self.entry, values)

    @classmethod
    def unpickled(cls, entry: Entry, values: Mapping[str, Any]) -> "Options":
        """Options that were checked when they were first made."""
        return cls(game=entry.game.name, registered=None if entry.built_in else entry, stored=True, **values)

    @property
    def entry(self) -> Entry:
        """The registration that these options were made from."""
        if self.registered is not None and self.registered.game.name == self.game:
            return self.registered
        return next(ENTRIES[name] for name, pair in ENV_IDS.items() if pair == (self.game, self.preset))

    @property
    def env_id(self) -> str:
        """The ID, without the namespace."""
        return self.entry.env_id

    @property
    def base_id(self) -> str:
        """The first ID of this class and preset: `env_id`, or the ID that it only gives other defaults."""
        kind = self.entry.game
        same = (name for name, one in ENTRIES.items() if one.game is kind and one.preset == self.preset)
        return next(same, self.env_id)

    def part(self, name: str) -> Any:
        """The game's "baselines", "scores", "picture" or "viewer"."""
        return self.entry.part(name)

    @classmethod
    def create(cls, env_id: str, **given: Any) -> "Options":
        """Fill in the defaults of `env_id`, and refuse anything unknown or out of range."""
        return cls.of(catalog.entry(env_id), **given)

    @classmethod
    def of(cls, entry: Entry, /, **given: Any) -> "Options":
        """`create`, for an entry that need not be registered."""
        game, env_id = entry.game, entry.env_id
        # None stands for "not given", which must not drop the ID's own variant.
        if given.get("variant") is None:
            given.pop("variant", None)
        given = {**entry.options, **given}
        check_keywords(given, [*EnvOptions.__annotations__, *game.own_options])
        get = given.get
        preset = check_choice("preset", given["preset"], game.presets)
        obs_modes, cycles, most_cycles, actions, has_clock = game.presets[preset]
        if (clock := get("clock", False)) not in (False, True):
            raise ValueError(f"clock must be True or False, not {clock!r}")
        if clock and not has_clock:
            offered = [name for name, one in ENTRIES.items() if one.game.presets[one.preset].clock]
            raise ValueError(f"{env_id} has no clock; clock=True is for {' and '.join(offered)}")
        bandwidth = check_number("bandwidth", get("bandwidth", 1.5), 0.0, 100.0)
        if 0.0 < bandwidth < 0.01:
            raise ValueError(
                f"bandwidth must be 0 (the fixed-pixel encoder) or at least 0.01, not {bandwidth}"
            )
        return cls(
            game=game.name,
            preset=preset,
            n_defenders=check_int("n_defenders", get("n_defenders", 6), 1, MAX_AGENTS),
            n_attackers=check_int("n_attackers", get("n_attackers", 6), 1, MAX_AGENTS),
            obs_mode=check_choice("obs_mode", get("obs_mode", obs_modes[0]), obs_modes),
            resolution=check_int("resolution", get("resolution", 64), 16, 512),
            bandwidth=bandwidth,
            max_cycles=check_int("max_cycles", get("max_cycles", cycles), 1, most_cycles),
            defender_action=check_choice("defender_action", get("defender_action", "formation"), actions),
            render_mode=check_choice("render_mode", get("render_mode"), (None, *RENDER_MODES)),
            background=_check_background(get("background")),
            clock=bool(clock),
            sketch=load_sketch(get("sketch", "default")),
            variant=None if get("variant") is None else load_variant(given["variant"]),
            own={name: get(name, default) for name, default in game.own_options.items()},
            registered=None if entry.built_in else entry,
        )


def plain(option: Any) -> Any:
    """An option's value as JSON can hold it, where it has such a form."""
    if isinstance(option, Variant):
        return option.to_dict()
    if isinstance(option, Sketch):
        return next((name for name in BUNDLED if load_sketch(name) == option), option)
    if isinstance(option, os.PathLike):
        return os.fspath(option)
    return option.item() if isinstance(option, np.generic) else option


def check_env_id(env_id: Any) -> str:
    """An environment's ID alone, from any name that `catalog.entry` takes."""
    return catalog.entry(env_id).env_id


def check_cycles(value: Any) -> int:
    """A valid number of rounds."""
    return check_int("max_cycles", value, 1, MAX_CYCLES)


def _check_background(background: Any) -> Any:
    if isinstance(background, str | os.PathLike) and not os.path.exists(background):
        raise ValueError(f"background {os.fspath(background)} does not exist")
    return background
