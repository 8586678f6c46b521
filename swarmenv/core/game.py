"""What all games have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces

from swarmenv import hashing, pickles, solvers
from swarmenv.arrays import Array, cast, namespace
from swarmenv.backends.base import Backend
from swarmenv.core import checking, play, stored
from swarmenv.core.options import MAX_CYCLES, Options
from swarmenv.core.play import Chance
from swarmenv.core.seeds import pack_all
from swarmenv.games import payoff_view, raster
from swarmenv.lazy import lazy
from swarmenv.sketch.probes import PRIOR_SIDE, PRIOR_SLOTS
from swarmenv.solvers.engine import Engine
from swarmenv.variants import Variant

Observation: TypeAlias = np.ndarray | dict[str, np.ndarray]
"""An array or, with `obs_mode="both"`, a dict of two."""
State = Any
"""A game's named tuple of batch-first arrays, among them the scenario's `key`. A step makes a new one."""
FLAT_MODES = ("state", "payoffs")
"""The observation modes that hold no image."""
HOOKS = ("action_mask", "terminated", "deal", "roll")
"""The methods that a game may add."""
RULES = ("step", "value", *HOOKS)
"""The methods that decide what a policy earns."""


class Preset(NamedTuple):
    """The options that a preset of a game offers. The first of a tuple is the default."""

    obs_modes: tuple[str, ...]
    """"state" needs the game's `vector`, and "raster" its `image`."""
    cycles: int
    """The default of `max_cycles`."""
    most_cycles: int = MAX_CYCLES
    defender_actions: tuple[str, ...] = ("formation",)
    clock: bool = False
    """Whether `clock=True` is offered."""


def map_state(function: Callable[..., Array], state: State, *others: State) -> State:
    """Apply `function` to each array of a state, or to the matching arrays of several."""
    return type(state)(*(None if x[0] is None else function(*x) for x in zip(state, *others, strict=True)))


class Game(ABC):
    """A game with fixed options on one backend. It keeps no episode: every method takes a batch of states.

    A new game sets `moves`, and defines `draw`, `step` and `vector` on the arrays of `self.backend`, which are
    NumPy's or torch's. Then `register_game` gives it an ID. `examples/own_game.py` is a whole one.

    Args:
        options: checked options.
        backend: where the arrays live.
    """

    name: ClassVar[str] = "own"
    """The family of the game, for messages. A subclass keeps its parent's."""
    presets: ClassVar[dict[str, Preset]] = {"default": Preset(("state",), 1)}
    """The first is the default."""
    moves: dict[str, tuple[str, ...]]
    """The names of each agent's discrete actions. Read it on an instance, since options may change it."""
    own_options: ClassVar[Mapping[str, Any]] = {}
    """Options of this game alone, with their defaults. Their values are in `self.options.own`."""
    bounds: tuple[float, float] = (0.0, 1.0)
    """The range of the numbers in `vector`."""
    readouts: ClassVar[tuple[str, ...]] = ()
    """The methods of a state that environments offer too, for the game in play."""
    has_swarms: ClassVar[bool] = False
    """Whether a reset may choose the swarms' capabilities."""
    ranges: dict[str, tuple[float, float]] = {}  # noqa: RUF012
    """The bounds of fields of a state, which a snapshot is held to."""
    derived: ClassVar[tuple[str, ...]] = ()
    """The fields that `restored` works out, if a snapshot has None for them."""
    unseen: ClassVar[tuple[str, ...]] = ()
    """Fields that neither `step` nor `observe` reads, so that exact scores may merge states. This is checked."""
    value_is_mean: ClassVar[bool] = False
    """Whether `value` is a weighted mean. `solve` then gives the mean over the rounds that are left."""
    move_pairs: ClassVar[tuple[str, ...]] = ()
    """The fields (B, 2) that hold a move of each side."""
    usual_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    """The bounds of the other fields."""
    start_fields: ClassVar[dict[str, tuple[str, tuple[int, ...]]]] = {}
    """Reset options of this game alone: for each, the field of a starting state that it sets, and a row's shape."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A parent's shortcuts hold for its own `step` and `observe`, which a subclass or a mixin may replace.
        for name in {"step_observed", "sizes"} - vars(cls).keys():
            setattr(cls, name, vars(Game)[name])

    def __init__(self, options: Options, backend: Backend) -> None:
        self.options = options
        self.backend = backend
        self.hooks = frozenset(name for name in HOOKS if getattr(type(self), name) is not vars(Game)[name])
        """Those of `HOOKS` that this game defines. The others are never called in play."""
        self.probes = backend.tables(options.sketch)
        self.varied = options.preset == "varied"
        self.width = raster.sigma(options.resolution, options.bandwidth)
        own, given = self.defaults(), {} if options.variant is None else options.variant.to_dict()
        self.constants: dict[str, Any] = {name: given.get(name, x) for name, x in own.to_dict().items()}
        """The fields of a variant that this game uses, with the values in force."""

    def defaults(self) -> Variant:
        """The game's own values for the fields of a variant that it uses."""
        return Variant()

    def __reduce__(self) -> tuple[Any, ...]:
        kind = None if type(self) is self.options.entry.game else type(self)
        return pickles.reduced("game", kind, self.options, stored.described(self.backend))

    def scenarios(self, seeds: Any, episode: int = 0) -> State:
        """The starting states that `reset` gives for a sequence of B seeds, in one of their episodes."""
        seeds = self.backend.integers(pack_all(seeds))
        return play.dealt(self, self.draw(seeds, seeds * 0 + episode))

    @abstractmethod
    def draw(self, seed: Array, episode: Array) -> State:
        """The starting states for seeds (B,) and episode numbers (B,).

        A state is a named tuple of arrays (B, ...). Its field `key` is `self.backend.key(seed, episode)`, from which
        `self.backend.uniform` draws, and from which opponents sample their moves.
        """

    def with_swarms(self, state: State, defenders: Array | None, attackers: Array | None) -> State:
        """Starting states as if their seeds had drawn these capabilities (B, n, 5). None keeps a side's own."""
        return state._replace(
            defenders=state.defenders if defenders is None else defenders,
            attackers=state.attackers if attackers is None else attackers,
        )

    @abstractmethod
    def step(self, state: State, defender: Array, attacker: Array) -> tuple[State, Array, dict[str, Array]]:
        """Play valid moves (B,): the next state, the defender's reward (B,), and read-outs (B,) for the info.

        It changes no argument, and depends on nothing else. What is left to chance belongs in `roll`.
        """

    def action_mask(self, state: State, role: str) -> Array:
        """Booleans (B, moves): the role's legal moves, of which there is at least one. By default all are."""
        return self.backend.integers(np.ones((len(state.key), len(self.moves[role])))) > 0

    def terminated(self, state: State) -> Array:
        """Booleans (B,): whether the episode ends here, before `max_cycles`. It is asked after each round."""
        return state.key[:, 0] < 0

    def deal(self, state: State, chance: Chance) -> State:
        """The drawn state after what chance decides before the first round. Scores average over the outcomes.

        `chance(weights)` takes weights (B, K) and gives indices (B,). It may be called several times.
        """
        return state

    def roll(self, state: State, chance: Chance) -> tuple[State, Array]:
        """The state after what chance decides after each `step`, and what that adds to the reward (B,)."""
        return state, self.backend.floats(np.zeros(len(state.key)))

    def masked(self, role: str) -> bool:
        """Whether some of the role's moves may be illegal."""
        return "action_mask" in self.hooks and not self.continuous(role)

    def matrix(self, state: State, rounds: int = 1) -> Array:
        """The defender's payoff (B, R, C) for each pair of moves, with `rounds` left to play.

        By default it is this round's expected reward, found by playing each pair.
        """
        if self.hooks & {"action_mask", "roll"}:
            return self.exact_engine.rewards(state)
        xp, zero = namespace(state.key), 0 * state.key[:, 0]
        rows, columns = (range(len(self.moves[role])) for role in ("defender", "attacker"))
        paid = [xp.stack([self.step(state, zero + r, zero + c)[1] for c in columns], -1) for r in rows]
        return self.backend.floats(xp.stack(paid, -2))

    def value(self, state: State, rewards: Array) -> Array:
        """What the defender's rewards (B, rounds) from these starting states are worth (B,). By default, their sum.

        Exact scores need a weighted sum. The weights may depend on the starting state and on the round.
        """
        return rewards.sum(-1)

    def inherits(self, *methods: str) -> bool:
        """Whether these methods are still this package's own, and no subclass or mixin has replaced them."""
        return all(pickles.is_ours(getattr(type(self), name)) for name in methods)

    @property
    def has_solver(self) -> bool:
        """Whether a built-in's faster solver holds for this class. Any other game is unrolled from its rules."""
        return False

    @lazy
    def exact_engine(self) -> Engine:
        """It solves the game from its `step`, `value` and hooks."""
        return Engine(self)

    @property
    def why_unsolvable(self) -> str | None:
        """Why the game cannot be solved, and what to do about it. Finding out unrolls one scenario."""
        return None if self.has_solver or self.exact_engine.sample() else self.exact_engine.obstacle

    def positions(self, state: State) -> tuple[Array, Array, Array]:
        """Where the defenders (B, n_d, 2), the attackers (B, n_a, 2) and the asset (B, 2) stand."""
        raise NotImplementedError(f"{self.options.env_id} has no positions")

    @abstractmethod
    def vector(self, state: State) -> Array:
        """The flat observation (B, K), in new float32 memory. `self.backend.joined` makes one."""

    def image(self, state: State) -> Array:
        """The image observation (B, side, side, channels), in new bytes."""
        raise NotImplementedError(
            f"{self.options.env_id} has no image; define `image`, or use obs_mode state"
        )

    def payoff_vector(self, state: State) -> Array:
        """The observation `payoffs` (B, K), in new float32 memory."""
        return self.backend.joined([payoff_view.centred(self.matrix(state))])

    @property
    def flat(self) -> bool:
        """Whether the observation holds no image."""
        return self.options.obs_mode in FLAT_MODES

    @property
    def sizes(self) -> tuple[int, int]:
        """The length of `vector` and the channels of `image`."""
        return self._measured

    @lazy
    def _measured(self) -> tuple[int, int]:
        state = self.scenarios(range(1))
        return self.vector(state).shape[-1], 0 if self.flat else self.image(state).shape[-1]

    @property
    def payoff_size(self) -> int:
        """The length of `payoff_vector`."""
        return len(self.moves["defender"]) * len(self.moves["attacker"])

    def offered(self, state: State) -> Array | None:
        """The payoffs of a finite choice of actions, if the defender's own are continuous."""
        return None

    def matrix_as_played(self, state: State, rounds: int = 1) -> Array:
        """`matrix`, or what a subclass's own `step` pays where it has kept its parent's `matrix`."""
        return self.matrix(state, rounds)

    def stage_games(self, state: State, rounds: int = 1) -> Array:
        """This round's games (B, R, C) with `rounds` left: its reward plus the minimax value of the rest."""
        return self.exact_engine.stage_games(state, rounds)

    def solve(self, state: State, rounds: int = 1) -> solvers.Solution:
        """This round's equilibrium, with `rounds` left to play, and the value of the rest of the game."""
        return solvers.exact(self.stage_games(state, rounds), fused=self.backend.fused)

    def rescheduled(self, state: State, rounds: int) -> State:
        """The same games in episodes of another length, for a game whose state depends on that."""
        return state

    def restored(self, state: State, seed: np.ndarray, episode: np.ndarray, played: np.ndarray) -> State:
        """A snapshot's state, with all that follows from its other fields brought up to date. May raise ValueError."""
        return state

    def clocked(self, state: State, played: np.ndarray, rounds: np.ndarray) -> State:
        """The same games with `played` (B,) of their `rounds` (B,) over, if this game's clock is on."""
        return state

    def observe(self, state: State) -> Any:
        """What either agent sees, in new memory."""
        mode = self.options.obs_mode
        if mode == "state":
            return self.vector(state)
        if mode == "both":
            return {"raster": self.image(state), "state": self.vector(state)}
        return self.payoff_vector(state) if mode == "payoffs" else self.image(state)

    @property
    def row_bytes(self) -> int:
        """A generous estimate of the memory that one row takes while it is played and observed."""
        options = self.options
        agents, (length, channels) = options.n_defenders + options.n_attackers, self.sizes
        pixels = 0 if self.flat else options.resolution**2 * channels
        length += self.payoff_size
        if not self.backend.pairwise:
            return 4096 + 16 * length + 600 * agents + 8 * pixels
        pairs = self._pair_bytes * max(options.n_defenders, options.n_attackers) ** 2
        return 16384 + 16 * length + pairs + 32 * pixels

    @property
    def _pair_bytes(self) -> int:
        """The memory for each pair of agents in a row, where the rules run as written."""
        return 256

    def step_observed(
        self, state: State, defender: Array, attacker: Array
    ) -> tuple[State, Array, dict[str, Any]]:
        """`step`, with the observation that follows it as the info's `final_obs`."""
        state, reward, info = self.step(state, defender, attacker)
        return state, reward, {**info, "final_obs": self.observe(state)}

    def continuous(self, agent: str) -> bool:
        """Whether the agent's action is a screen, not an index."""
        return agent == "defender" and self.options.defender_action == "screen"

    def state_space(self) -> spaces.Box:
        """A new space of `vector`."""
        return spaces.Box(*self.bounds, (self.sizes[0],), np.float32)

    def observation_space(self) -> spaces.Space[Any]:
        """A new space of `observe`."""
        if self.options.obs_mode == "state":
            return self.state_space()
        if self.options.obs_mode == "payoffs":
            return spaces.Box(-payoff_view.GAIN, payoff_view.GAIN, (self.payoff_size,), np.float32)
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


def make_game(options: Options, backend: Backend) -> Game:
    """The game that `options` describe. A user's is checked when it is first made."""
    game: Game = options.entry.game(options, backend)
    if not pickles.is_ours(type(game)):
        checking.check_once(game)
    return game
