"""The environments' IDs and options, checked in one place for every API."""

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from swarmenv.checks import check_choice, check_int, check_keywords, check_number
from swarmenv.scenarios.base import MAX_CYCLES
from swarmenv.scenarios.catalog import ENVIRONMENTS, GAMES
from swarmenv.sketch import Sketch, load_sketch

if TYPE_CHECKING:
    import numpy as np
    from PIL.Image import Image

AGENTS = ("defender", "attacker")
ENV_IDS = {name: (game.name, preset) for name, (game, preset) in ENVIRONMENTS.items()}
RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 4
MAX_AGENTS = 1024

SketchSource: TypeAlias = str | os.PathLike[str] | Sketch


class EnvOptions(TypedDict, total=False):
    """The keyword arguments that every way of making an environment takes. Each game's page has the ranges."""

    preset: Literal["paper", "varied"]
    sketch: SketchSource
    n_defenders: int
    n_attackers: int
    obs_mode: Literal["raster", "options", "matchups", "state", "both"]
    resolution: int
    bandwidth: float
    max_cycles: int
    defender_action: Literal["formation", "screen"]
    clock: bool
    render_mode: Literal["human", "rgb_array", "ansi"] | None
    background: "str | os.PathLike[str] | np.ndarray | Image | None"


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

    @property
    def env_id(self) -> str:
        """The ID of this game and preset, without the namespace."""
        return next(name for name, pair in ENV_IDS.items() if pair == (self.game, self.preset))

    @classmethod
    def create(cls, env_id: str, **given: Any) -> "Options":
        """Fill in the defaults of `env_id`, and refuse anything unknown or out of range."""
        game, preset = ENV_IDS[check_env_id(env_id)]
        check_keywords(given, [field.name for field in fields(cls)[1:]])
        get = given.get
        preset = check_choice("preset", get("preset", preset), GAMES[game].presets)
        obs_modes, cycles, most_cycles, actions, has_clock = GAMES[game].presets[preset]
        if (clock := get("clock", False)) not in (False, True):
            raise ValueError(f"clock must be True or False, not {clock!r}")
        if clock and not has_clock:
            offered = [name for name, (kind, one) in ENVIRONMENTS.items() if kind.presets[one].clock]
            raise ValueError(f"{env_id} has no clock; clock=True is for {' and '.join(offered)}")
        bandwidth = check_number("bandwidth", get("bandwidth", 1.5), 0.0, 100.0)
        if 0.0 < bandwidth < 0.01:
            raise ValueError(
                f"bandwidth must be 0 (the fixed-pixel encoder) or at least 0.01, not {bandwidth}"
            )
        return cls(
            game=game,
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
        )


def check_env_id(env_id: Any) -> str:
    """An environment ID without its `swarmenv/` namespace."""
    name = env_id.removeprefix("swarmenv/") if isinstance(env_id, str) else env_id
    return check_choice("environment", name, ENV_IDS)


def check_cycles(value: Any) -> int:
    """A valid number of rounds."""
    return check_int("max_cycles", value, 1, MAX_CYCLES)


def _check_background(background: Any) -> Any:
    if isinstance(background, str | os.PathLike) and not os.path.exists(background):
        raise ValueError(f"background {os.fspath(background)} does not exist")
    return background
