"""What all games have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, cast, namespace, on_host
from swarmenv.backends.base import Backend
from swarmenv.games import raster
from swarmenv.scenarios.seeds import pack_all
from swarmenv.sketch.probes import PRIOR_SIDE, PRIOR_SLOTS

if TYPE_CHECKING:
    from swarmenv.scenarios.options import Options

MAX_CYCLES = 2**28

Observation: TypeAlias = np.ndarray | dict[str, np.ndarray]
"""An array or, with `obs_mode="both"`, a dict of two."""
State = Any
"""A game's named tuple of batch-first arrays. Nothing changes one in place."""


class Preset(NamedTuple):
    """The options that a preset of a game offers. The first of a tuple is the default."""

    obs_modes: tuple[str, ...]
    cycles: int
    most_cycles: int = MAX_CYCLES
    defender_actions: tuple[str, ...] = ("formation",)
    clock: bool = False
    """Whether `clock=True` is offered."""


def map_state(function: Callable[..., Array], state: State, *others: State) -> State:
    """Apply `function` to each array of a state, or to the matching arrays of several."""
    return type(state)(*(None if x[0] is None else function(*x) for x in zip(state, *others, strict=True)))


def _where(rows: Array, new: Array, old: Array) -> Array:
    return namespace(old).where(rows.reshape(-1, *(1,) * (old.ndim - 1)), new, old)


class Game(ABC):
    """A game with fixed options on one backend. It holds constants only."""

    name: ClassVar[str]
    """Also the name of its modules in `policies`, `evaluation` and `render`."""
    presets: ClassVar[dict[str, Preset]]
    moves: ClassVar[dict[str, tuple[str, ...]]]
    """The names of each agent's discrete actions."""
    ranges: ClassVar[dict[str, tuple[float, float]]]
    """The bounds of those fields of a state that are not in [0, 1]."""
    start_fields: ClassVar[dict[str, tuple[str, tuple[int, ...]]]] = {}
    """Reset options of this game alone: for each, the field of a starting state that it sets, and a row's shape."""

    def __init__(self, options: "Options", backend: Backend) -> None:
        self.options = options
        self.backend = backend
        self.probes = backend.tables(options.sketch)
        self.varied = options.preset == "varied"
        self.width = raster.sigma(options.resolution, options.bandwidth)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.options, self.backend)

    def scenarios(self, seeds: Any, episode: int = 0) -> State:
        """The starting states that `reset` gives for a sequence of seeds."""
        seeds = self.backend.integers(pack_all(seeds))
        return self.draw(seeds, seeds * 0 + episode)

    @abstractmethod
    def draw(self, seed: Array, episode: Array) -> State:
        """The starting states of scenarios."""

    def with_swarms(self, state: State, defenders: Array | None, attackers: Array | None) -> State:
        """Starting states as if their seeds had drawn these capabilities (B, n, 5). None keeps a side's own."""
        return state._replace(
            defenders=state.defenders if defenders is None else defenders,
            attackers=state.attackers if attackers is None else attackers,
        )

    @abstractmethod
    def step(self, state: State, defender: Array, attacker: Array) -> tuple[State, Array, dict[str, Array]]:
        """Play valid moves: the next state, the defender's reward, and the read-outs for the info."""

    @abstractmethod
    def matrix(self, state: State, rounds: int = 1) -> Array:
        """The defender's payoff (B, R, C) for each pair of moves, with `rounds` left to play."""

    @abstractmethod
    def value(self, state: State, rewards: Array) -> Array:
        """What the defender's rewards (B, rounds) in the first rounds of these scenarios are worth."""

    @abstractmethod
    def positions(self, state: State) -> tuple[Array, Array, Array]:
        """Where the defenders, the attackers and the asset stand."""

    @abstractmethod
    def vector(self, state: State) -> Array:
        """The flat float32 observation."""

    @abstractmethod
    def image(self, state: State) -> Array:
        """The image observation."""

    @property
    @abstractmethod
    def sizes(self) -> tuple[int, int]:
        """The length of `vector` and the channels of `image`."""

    def offered(self, state: State) -> Array | None:
        """The payoffs of a finite choice of actions, if the defender's own are continuous."""
        return None

    def solve(self, state: State, rounds: int = 1) -> solvers.Solution:
        """This round's equilibrium, with `rounds` left to play, and the value of the rest of the game."""
        offered = self.offered(state)
        return solvers.exact(
            self.matrix(state, rounds) if offered is None else offered, fused=self.backend.fused
        )

    def rescheduled(self, state: State, rounds: int) -> State:
        """The same games in episodes of another length, for a game whose state depends on that."""
        return state

    def clocked(self, state: State, played: np.ndarray, rounds: np.ndarray) -> State:
        """The same games with `played` (B,) of their `rounds` (B,) over, if this game's clock is on."""
        return state

    def observe(self, state: State) -> Any:
        """What either agent sees, in new memory."""
        if self.options.obs_mode == "both":
            return {"raster": self.image(state), "state": self.vector(state)}
        return self.vector(state) if self.options.obs_mode == "state" else self.image(state)

    @property
    def row_bytes(self) -> int:
        """A generous estimate of the memory that one row takes while it is played and observed."""
        options = self.options
        agents, (length, channels) = options.n_defenders + options.n_attackers, self.sizes
        pixels = 0 if options.obs_mode == "state" else options.resolution**2 * channels
        if not self.backend.pairwise:
            return 4096 + 16 * length + 600 * agents + 8 * pixels
        # The rules score 4 defences at once, or the 32 screens.
        pairs = (1024 if self.continuous("defender") else 256) * max(
            options.n_defenders, options.n_attackers
        ) ** 2
        return 16384 + 16 * length + pairs + 32 * pixels

    def step_observed(
        self, state: State, defender: Array, attacker: Array
    ) -> tuple[State, Array, dict[str, Any]]:
        """`step`, with the observation that follows it as the info's `final_obs`."""
        state, reward, info = self.step(state, defender, attacker)
        return state, reward, {**info, "final_obs": self.observe(state)}

    def by_rounds(self, rounds: np.ndarray, compute: Callable[[int], Any]) -> Any:
        """Row b of `compute(rounds[b])`, an array or a named tuple, for rows with different rounds left."""
        first, *others = np.unique(rounds).tolist()
        result = compute(first)
        for count in others:
            merge = partial(_where, self.backend.integers(rounds == count) > 0)
            result = (partial(map_state, merge) if isinstance(result, tuple) else merge)(
                compute(count), result
            )
        return result

    def check_field(self, name: str, values: Array) -> None:
        """Refuse a state's field if it is out of range. Values on a GPU are not read."""
        low, high = self.ranges.get(name, (0, 1))
        if on_host(values) and not ((values >= low) & (values <= high)).all():
            raise ValueError(f"the snapshot's {name} must lie between {low} and {high}")

    def continuous(self, agent: str) -> bool:
        """Whether the agent's action is a screen, not an index."""
        return agent == "defender" and self.options.defender_action == "screen"

    def state_space(self) -> spaces.Box:
        """A new space of `vector`."""
        return spaces.Box(0.0, 1.0, (self.sizes[0],), np.float32)

    def observation_space(self) -> spaces.Space[Any]:
        """A new space of `observe`."""
        if self.options.obs_mode == "state":
            return self.state_space()
        side = self.options.resolution
        image = spaces.Box(0, 255, (side, side, self.sizes[1]), np.uint8)
        return (
            spaces.Dict(raster=image, state=self.state_space()) if self.options.obs_mode == "both" else image
        )

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A new space of the agent's actions."""
        if self.continuous(agent):
            return spaces.Box(-1.0, 1.0, (2,), np.float32)
        return spaces.Discrete(len(self.moves[agent]))

    def prior_point(self, key: Array) -> Array:
        """A point (B, 2) drawn from the sketch's spatial prior."""
        word = self.backend.words(key, hashing.GEOMETRY, 1)[:, 0]
        cell = self.probes.cells[word % PRIOR_SLOTS, ...]
        x, y = cell % PRIOR_SIDE * 256 + (word >> 16) % 256, cell // PRIOR_SIDE * 256 + (word >> 24)
        return (cast(namespace(key).stack([x, y], -1), self.backend.dtype) + 0.5) / (256 * PRIOR_SIDE)
