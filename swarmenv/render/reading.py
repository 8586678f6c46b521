"""The numbers of a scene, as the rules give them. Pictures and text both show these."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Generic, TypeVar, cast

import numpy as np

from swarmenv import solvers
from swarmenv.backends import make_backend, single_backend
from swarmenv.core.game import RULES, Game, make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.lazy import lazy
from swarmenv.names import printable
from swarmenv.render.scene import Scene

G = TypeVar("G", bound=Game)


class Reading(Generic[G]):
    """The numbers that every game shows of a scene. A game's picture adds its own in a subclass.

    During an animation, `blend` is the share of the way from the scene `before` to this one.
    """

    def __init__(self, scene: Scene, before: Scene | None = None, blend: float = 1.0) -> None:
        self.scene, self.state = scene, scene.state

    @lazy
    def game(self) -> G:
        """The game that computes the numbers."""
        return cast(G, game_of(self.scene.options, self.fast))

    @property
    def fast(self) -> bool:
        """Whether the numbers come from the float32 kernels."""
        return False

    @lazy
    def names(self) -> list[list[str]]:
        """The printable names of the defender's moves and of the attacker's."""
        return [list(map(printable, self.game.moves[role])) for role in AGENTS]

    @lazy
    def rewards(self) -> np.ndarray:
        """The defender's rewards in the rounds that the scene remembers."""
        return np.array([reward for _, reward in self.scene.history])

    @property
    def value(self) -> float | None:
        """What those rounds are worth to the defender, or None if there are none."""
        return float(self.game.value(self.state, self.rewards[None])[0]) if len(self.rewards) else None

    @property
    def over(self) -> bool:
        """Whether the episode has ended."""
        scene = self.scene
        return scene.round >= scene.max_cycles or bool(scene.round and self.game.terminated(self.state)[0])

    @property
    def own_solution(self) -> solvers.Solution | None:
        """This round's equilibrium in a subclass that has changed the rules, if it can be solved."""
        if self.game.has_solver or self.game.why_unsolvable or self.over:
            return None
        found = self.game.solve(self.state, self.scene.max_cycles - self.scene.round)
        return solvers.Solution(*(part[0] for part in found))

    @property
    def title(self) -> str:
        return self.scene.options.env_id

    @property
    def progress(self) -> list[str]:
        scene = self.scene
        episode = [f"episode {scene.episode}"] if scene.episode else []
        return [f"seed {scene.seed}", *episode, f"round {scene.round} of {scene.max_cycles}"]

    @property
    def heading(self) -> str:
        """The first line of the text."""
        return f"{self.title}  {', '.join(self.progress)}"


class FieldReading(Reading[G]):
    """A scene of a game with swarms, which glide from where they stood before."""

    def __init__(self, scene: Scene, before: Scene | None = None, blend: float = 1.0) -> None:
        super().__init__(scene)
        self.placed: tuple[np.ndarray, ...] = self.game.positions(scene.state)
        self.moving = False
        if before is not None and blend < 1:
            pairs = list(zip(self.game.positions(before.state), self.placed, strict=True))
            self.moving = any((old != new).any() for old, new in pairs)
            self.placed = tuple(old + blend * (new - old) for old, new in pairs)
        self.defender_xy, self.attacker_xy, self.asset = (xy[0] for xy in self.placed)

    @property
    def title(self) -> str:
        options = self.scene.options
        return f"{options.env_id}  {options.n_defenders}v{options.n_attackers}"

    @property
    def progress(self) -> list[str]:
        if self.game.inherits(*RULES):
            return super().progress
        return [
            *super().progress,
            f"{'figures' if self.game.why_unsolvable else 'payoffs'} by the parent game's rules",
        ]


def game_of(options: Options, fast: bool = False) -> Game:
    """The game behind a scene, on NumPy arrays: in float64 or, if `fast`, on the float32 kernels."""
    options = replace(options, background=None, render_mode=None)
    # A game's own options may be arrays, which a cache cannot compare. It keeps them alive, so their ids will do.
    own = [x if isinstance(x, str | int | float | None) else (id(x),) for x in options.own.values()]
    return _game(_CacheKey((replace(options, own={}), *own), options), fast)


@dataclass(frozen=True)
class _CacheKey:
    identity: tuple[Any, ...]
    options: Options = field(compare=False)


@lru_cache(maxsize=32)
def _game(key: _CacheKey, fast: bool) -> Game:
    return make_game(key.options, make_backend() if fast else single_backend())


def figure(value: Any) -> str:
    """Format a number to three decimals, and None as a dash."""
    return "-" if value is None else f"{value:z.3f}"
