"""What every environment offers beside `reset` and `step`: read-outs, snapshots, drawing and copying."""

import warnings
from collections import deque
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self

import numpy as np

from swarmenv import migrations, pickles, solvers
from swarmenv.arrays import Array, ArrayT, NumberT, copy, to_numpy
from swarmenv.core.game import Game, State, map_state
from swarmenv.core.options import AGENTS, RENDER_FPS, RENDER_MODES, Options, check_cycles
from swarmenv.core.play import dealt
from swarmenv.core.seeds import SPAN, Seeds
from swarmenv.core.stored import packed, unpacked
from swarmenv.envs import copies
from swarmenv.envs.attributes import FixedOptions, OnlyInBatches
from swarmenv.envs.snapshots import checked_state
from swarmenv.policies import Turn

if TYPE_CHECKING:
    from swarmenv.render import Scene, Viewer


class Snapshot(NamedTuple):
    """The games in play, and their places in their random streams.

    Arrays are batch first; a single environment has one row. Seeds are int64, so from 2**63 they read as negative.
    """

    state: State
    """The game's own named tuple."""
    seed: np.ndarray
    """(B,): each row's seed."""
    episode: np.ndarray
    """(B,): which of the seed's episodes is in play, from 0."""
    round: np.ndarray
    """(B,): the rounds that are over."""


class BaseEnv(FixedOptions, Generic[ArrayT, NumberT]):
    """A game in play, in one row or in many."""

    num_envs = OnlyInBatches()
    _seed: Any = None
    _episode: Any = None
    _round: Any = None
    _copied = False
    _seeded_in: int | None = None
    _RECORDED: tuple[str, ...] = (
        "game",
        "_state",
        "_seed",
        "_episode",
        "_round",
        "_max_cycles",
        "_trail",
        "_viewer",
    )
    """The attributes that `_restore` makes anew. A pickle holds all others as they are, so they must be plain data."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.render_mode = game.options.render_mode
        self.metadata: dict[str, Any] = {
            "name": game.options.env_id,
            "render_modes": list(RENDER_MODES),
            "render_fps": RENDER_FPS,
        }
        self._max_cycles = game.options.max_cycles
        self._state: State = None
        self._trail: deque[tuple[State, Array]] = deque()
        self._viewer: Viewer | None = None
        if self.render_mode == "human":
            # The renderer brings Pillow, so it is imported late, yet it must see any fork before a first window.
            import_module("swarmenv.render")

    @property
    def options(self) -> Options:
        """The options that the environment was made with, and the sketch that it draws from now."""
        return self.game.options

    @property
    def unwrapped(self) -> Self:
        """The environment itself, inside any wrappers."""
        return self

    @property
    def max_cycles(self) -> int:
        """The rounds in an episode. It may be changed at any time.

        If that many have been played already, the next step ends the episode, and plays and pays nothing.
        A game whose state depends on its length, as stocks may, adapts that state.
        """
        return self._max_cycles

    @max_cycles.setter
    def max_cycles(self, value: int) -> None:
        rounds, most = check_cycles(value), self.game.presets[self.options.preset].most_cycles
        if rounds > most:  # PettingZoo's API test sets 1,000 on any environment, so this cannot be an error.
            warnings.warn(
                f"{self.options.env_id} has at most {most} rounds: max_cycles is now {most}, not {rounds}",
                stacklevel=2,
            )
        self._max_cycles = min(rounds, most)
        if self._state is not None:
            self._state = self.game.rescheduled(self._state, self._max_cycles)

    def payoff_matrix(self) -> ArrayT:
        """The defender's payoff (rows, columns) for each pair of moves. A batch gives one matrix for each row.

        Each game's page says what its payoffs are.

        Example:
            >>> from swarmenv import endurance_v0
            >>> env = endurance_v0.parallel_env()
            >>> _ = env.reset(seed=0)
            >>> env.payoff_matrix().shape, env.solve().row.shape, env.stakes().shape
            ((8, 8), (8,), (24,))
        """
        return self._export(self.turn().matrix)

    def equilibrium(self) -> "solvers.Solution[ArrayT, NumberT]":
        """The exact solution of `payoff_matrix` alone. For a game of several rounds, see `solve`."""
        return solvers.Solution(*map(self._export, solvers.exact(self.turn().matrix)))

    def solve(self) -> "solvers.Solution[ArrayT, NumberT]":
        """This round's equilibrium in the whole game; `value` is that of the rest of the game, from here."""
        return solvers.Solution(*map(self._export, self.turn().solution))

    def action_masks(self) -> Any:
        """Booleans for the legal moves: by agent or, where one role is played, that role's. MaskablePPO calls it."""
        return {role: self._export(self.game.action_mask(self._current(), role)) for role in AGENTS}

    def turn(self) -> Turn:
        """The position at which both sides now choose, for `policies.Player`."""
        state, played = self._current(), np.asarray(self._round).reshape(-1)
        return Turn(self.game, state, played, np.maximum(self._max_cycles - played, 1))

    def get_state(self) -> Snapshot:
        """A copy of the game in play, for `set_state`."""
        counters = (np.array(x, np.int64).reshape(-1) for x in (self._seed, self._episode, self._round))
        return Snapshot(map_state(copy, self._current()), *counters)

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot.

        Args:
            snapshot: from `get_state` of an environment with the same options, in any API. Later episodes follow
                its seed, on this environment's sketch. Its fields may have been edited.

        Example:
            >>> from swarmenv import markov_v0
            >>> env = markov_v0.parallel_env()
            >>> _ = env.reset(seed=0)
            >>> snapshot, moves = env.get_state(), {"defender": 1, "attacker": 2}
            >>> rewards = env.step(moves)[1]
            >>> env.set_state(snapshot)
            >>> env.step(moves)[1] == rewards
            True
        """
        self._state, self._seed, self._episode, self._round = self._checked(snapshot)
        self._state = self._resumed(self._state, self._round)
        self._trail.clear()

    def close(self) -> None:
        """Close the window, if there is one. The environment stays usable."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if k not in self._RECORDED} | {"swarmenv": self._record()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state) if "swarmenv" in state else migrations.environment(state)
        record = attributes.pop("swarmenv")
        pickles.check_format(record["format"])
        BaseEnv.__init__(self, record["game"])
        vars(self).update(attributes)
        self._max_cycles, self._copied = record["max_cycles"], record["snapshot"] is not None
        self._trail.extend((unpacked(self.game, before), reward) for before, reward in record["trail"])
        self._restore(record)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """The games' `readouts`, which `offer_readouts` adds."""

    def _record(self) -> dict[str, Any]:
        """The game in play, in the format of pickles."""
        started = self._state is not None
        return {
            "format": pickles.FORMAT,
            "game": self.game,
            "max_cycles": self._max_cycles,
            "snapshot": (packed(self._state), self._seed, self._episode, self._round) if started else None,
            "trail": [(packed(before), reward) for before, reward in self._trail],
        }

    def _restore(self, record: dict[str, Any]) -> None:
        """Go on from a record's snapshot, which needs no check."""
        if record["snapshot"] is not None:
            self._state = unpacked(self.game, record["snapshot"][0])
            self._count(*record["snapshot"][1:])

    def _count(self, seed: Any, episode: Any, played: Any) -> None:
        self._seed, self._episode, self._round = seed, episode, played

    def _note_reset(self, seed: Seeds, chosen: bool) -> None:
        """After a reset, warn if a copy has gone on to the scenarios that other copies play."""
        if seed is None and not chosen and (self._copied or self._seeded_in not in (None, copies.process)):
            stream = self.options.env_id, self.options.sketch, np.asarray(self._seed).tobytes()
            copies.note(self, stream, self._seeded_in)
        self._copied, self._seeded_in = False, copies.process

    def _options_of(self, row: int) -> Options:
        return self.options

    def _export(self, x: Array) -> Any:
        """A backend array in the form that users get."""
        return x

    def _current(self) -> State:
        if self._state is None:
            raise RuntimeError("the environment has no game yet: call reset() first")
        return self._state

    def _opened(self, state: State) -> State:
        """A newly drawn state, for episodes as long as they are now, and dealt."""
        same = self._max_cycles == self.options.max_cycles
        return dealt(self.game, state if same else self.game.rescheduled(state, self._max_cycles))

    def _finished(self) -> Any:
        """Whether the episode is over, on the host: a boolean, or an array of one for each row."""
        over = self._round >= self._max_cycles
        if "terminated" in self.game.hooks:
            return over | (to_numpy(self.game.terminated(self._state)) & (self._round > 0))
        return over

    def _with_masks(self, infos: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """Infos by agent, each with its `action_mask` if the game has one."""
        for role in filter(self.game.masked, infos) if self.game.hooks else ():
            infos[role]["action_mask"] = self._export_mask(self.game.action_mask(self._state, role))
        return infos

    def _export_mask(self, mask: Array) -> Any:
        return self._export(mask)

    def _resumed(self, state: State, played: np.ndarray) -> State:
        """A snapshot's state after `played` rounds, for episodes as long as they are now."""
        state = self.game.rescheduled(state, self._max_cycles)
        return self.game.clocked(state, played, np.full_like(played, self._max_cycles))

    def _remember(self, reward: Array) -> None:
        """Keep the round that is being played, for the viewer's history."""
        if self.render_mode is not None:
            self._trail.append((self._state, copy(reward)))
            while len(self._trail) > self._max_cycles:
                self._trail.popleft()

    def scene(self, row: int = 0) -> "Scene":
        """What the renderer needs to draw one row. Its history is kept only if there is a `render_mode`."""
        from swarmenv.render import Scene

        def host(state: State) -> State:
            return map_state(lambda x: _widened(to_numpy(x[row : row + 1])), state)

        state = host(self._current())
        seed, episode, played = (
            int(np.reshape(x, -1)[row]) for x in (self._seed, self._episode, self._round)
        )
        trail = list(self._trail)[-played:] if played else []
        history = tuple((host(before), float(to_numpy(reward[row]))) for before, reward in trail)
        return Scene(self._options_of(row), state, seed % SPAN, episode, played, self._max_cycles, history)

    def _draw(self, row: int = 0) -> Any:
        if self.render_mode is None:
            raise RuntimeError(f"render() needs a render_mode; choose from {', '.join(RENDER_MODES)}")
        scene = self.scene(row)
        if self._viewer is None:
            from swarmenv.render import Viewer

            self._viewer = Viewer(self.options.background)
        return self._viewer.render(scene, self.render_mode, self.metadata["render_fps"])

    def _checked(self, snapshot: Snapshot) -> Snapshot:
        if not isinstance(snapshot, Snapshot):
            raise ValueError(f"set_state needs a snapshot that get_state made for {self.options.env_id}")
        rows = 1 if np.size(snapshot.seed) == 1 else getattr(self, "num_envs", 1)
        state = checked_state(self.game, snapshot.state, rows)
        counters = [np.array(x, np.int64) for x in snapshot[1:]]
        if any(x.shape != (rows,) for x in counters) or any((x < 0).any() for x in counters[1:]):
            raise ValueError(f"the snapshot's seed, episode and round must be {rows} numbers from 0 up")
        return Snapshot(self.game.restored(state, *counters), *counters)


def offer_readouts(game: type[Game]) -> None:
    """Give every environment a method for each of a game's `readouts`."""
    for name in game.readouts:
        if not hasattr(BaseEnv, name):
            setattr(BaseEnv, name, _readout(game, name))


def _readout(owner: type[Game], name: str) -> Callable[..., Any]:
    def method(self: BaseEnv[Any, Any]) -> Any:
        if name not in self.game.readouts:
            raise RuntimeError(
                f"{name}() belongs to the {owner.name} game, and this is {self.options.env_id}"
            )
        found = getattr(self.game, name)(self._current())
        return map_state(self._export, found) if isinstance(found, tuple) else self._export(found)

    method.__name__, method.__doc__ = name, getattr(owner, name).__doc__
    return method


def _widened(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float64 if x.dtype.kind == "f" else np.int64)
