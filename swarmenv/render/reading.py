"""The numbers of a scene, as the rules give them. Pictures and text both show these."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from swarmenv.backends import make_backend, single_backend
from swarmenv.render.scene import Scene
from swarmenv.scenarios import make_game
from swarmenv.scenarios.options import Options

_T = TypeVar("_T")


class cached(cached_property[_T]):
    """`cached_property` without Python 3.11's lock, which a fork during another thread's frame would leave held."""

    def __init__(self, function: Callable[[Any], _T]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


class Reading:
    """What every game shows. With a `blend` below 1, agents are on their way from where they stood `before`."""

    def __init__(self, scene: Scene, before: Scene | None = None, blend: float = 1.0) -> None:
        self.scene, self.state = scene, scene.state
        self.placed = self.game.positions(scene.state)
        self.moving = False
        if before is not None and blend < 1:
            pairs = list(zip(self.game.positions(before.state), self.placed, strict=True))
            self.moving = any((old != new).any() for old, new in pairs)
            self.placed = tuple(old + blend * (new - old) for old, new in pairs)
        self.defender_xy, self.attacker_xy, self.asset = (xy[0] for xy in self.placed)

    @cached
    def game(self) -> Any:
        """The game that is asked for the numbers."""
        return game_of(self.scene.options)

    @property
    def title(self) -> str:
        options = self.scene.options
        return f"{options.env_id}  {options.n_defenders}v{options.n_attackers}"

    @property
    def progress(self) -> list[str]:
        scene = self.scene
        episode = [f"episode {scene.episode}"] if scene.episode else []
        return [f"seed {scene.seed}", *episode, f"round {scene.round} of {scene.max_cycles}"]

    @property
    def heading(self) -> str:
        """The first line of the text."""
        return f"{self.title}  {', '.join(self.progress)}"


def game_of(options: Options, fast: bool = False) -> Any:
    """The game behind a scene, on NumPy arrays: in float64 or, if `fast`, on the float32 kernels."""
    return _game(replace(options, background=None, render_mode=None), fast)


@lru_cache(maxsize=32)
def _game(options: Options, fast: bool) -> Any:
    return make_game(options, make_backend() if fast else single_backend())


def figure(value: Any) -> str:
    """A number as every view prints it."""
    return "-" if value is None else f"{value:.3f}"
