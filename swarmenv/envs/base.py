"""What every environment offers beside `reset` and `step`: read-outs, snapshots, drawing and copying."""

import warnings
from collections import deque
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, ArrayT, NumberT, copy, namespace, to_numpy
from swarmenv.core.catalog import GAMES
from swarmenv.core.game import Game, State, map_state
from swarmenv.core.options import RENDER_FPS, RENDER_MODES, Options, check_cycles
from swarmenv.core.seeds import SPAN, Seeds
from swarmenv.endurance.game import Stocks
from swarmenv.envs import copies
from swarmenv.envs.attributes import FixedOptions, OnlyInBatches
from swarmenv.games.formation import Outcome, TunedScreen
from swarmenv.games.hotspot import Hotspot
from swarmenv.policies import Turn

if TYPE_CHECKING:
    from swarmenv.render import Scene, Viewer


class Snapshot(NamedTuple):
    """The games in play, and their places in their random streams.

    Arrays are batch first; a single environment has one row. Seeds are int64, so from 2**63 they read as negative.
    """

    state: State
    """The game's own named tuple: a `FormationState`, `MarkovState` or `EnduranceState`."""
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
        In Endurance each side gets the stock of a game of the new length, less what it has used.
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

        In the formation game and Endurance it is the scenario's U. In the Markov game it is the value V of holding
        each pair for the rounds that are left.

        Example:
            >>> from swarmenv import endurance_v0
            >>> env = endurance_v0.parallel_env()
            >>> _ = env.reset(seed=0)
            >>> env.payoff_matrix().shape, env.solve().row.shape, env.stakes().shape
            ((8, 8), (8,), (24,))
        """
        return self._export(self.turn().matrix)

    def equilibrium(self) -> "solvers.Solution[ArrayT, NumberT]":
        """The exact solution of `payoff_matrix` alone. In Endurance that ignores stakes and stocks; see `solve`."""
        return solvers.Solution(*map(self._export, solvers.exact(self.turn().matrix)))

    def solve(self) -> "solvers.Solution[ArrayT, NumberT]":
        """This round's equilibrium in the whole game; `value` is that of the rest of the game, from here."""
        if self.game.departure:
            raise RuntimeError(f"{self.options.env_id} cannot be solved: {self.game.departure}")
        return solvers.Solution(*map(self._export, self.turn().solution))

    def outcome(self) -> Outcome[ArrayT, NumberT]:
        """Formation: the result of the formations that the sides stand in."""
        return Outcome(*map(self._export, self._readout("outcome")))

    def hotspot(self) -> Hotspot[ArrayT, NumberT]:
        """Formation: where the risk field peaks."""
        return Hotspot(*map(self._export, self._readout("hotspot")))

    def tuned_screen(self) -> TunedScreen[ArrayT, NumberT]:
        """Formation: the screen in the grid Θ with the best worst case."""
        return TunedScreen(*map(self._export, self._readout("tuned_screen")))

    def stakes(self) -> ArrayT:
        """Endurance: what each round of the episode is worth, (T,)."""
        return self._export(self._readout("stakes"))

    def stocks(self) -> Stocks[NumberT]:
        """Endurance: the full efforts that the defender and the attacker have left."""
        return Stocks(*map(self._export, self._readout("stocks")))

    def turn(self) -> Turn:
        """The position at which both sides now choose, for `policies.Player`."""
        state, played = self._current(), np.reshape(self._round, -1)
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
        return {**self.__dict__, "_viewer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._copied = self._seed is not None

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

    def _readout(self, method: str) -> Any:
        """What a method that only some games have says of the game in play."""
        if not hasattr(self.game, method):
            owner = next(name for name, game in GAMES.items() if hasattr(game, method))
            raise RuntimeError(f"{method}() belongs to the {owner} game, and this is {self.options.env_id}")
        return getattr(self.game, method)(self._current())

    def _timed(self, state: State) -> State:
        """A newly drawn state, for episodes as long as they are now."""
        same = self._max_cycles == self.options.max_cycles
        return state if same else self.game.rescheduled(state, self._max_cycles)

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
        model = self.game.scenarios(range(1))
        if not isinstance(snapshot, Snapshot) or type(snapshot.state) is not type(model):
            raise ValueError(f"set_state needs a snapshot that get_state made for {self.options.env_id}")
        backend, fields = self.game.backend, []
        rows = 1 if np.size(snapshot.seed) == 1 else getattr(self, "num_envs", 1)
        for name, given, expected in zip(model._fields, snapshot.state, model, strict=True):
            shapes = [x if x is None else tuple(np.shape(x)) for x in (given, expected)]
            wanted = None if shapes[1] is None else (rows, *shapes[1][1:])
            if shapes[0] != wanted and not (given is None and name in self.game.derived):
                raise ValueError(f"the snapshot's {name} has shape {shapes[0]}, and here it must be {wanted}")
            if given is not None:
                given = to_numpy(given) if namespace(expected) is np else given
                given = copy((backend.floats if "float" in str(expected.dtype) else backend.integers)(given))
                self.game.check_field(name, given)
            fields.append(given)
        counters = [np.array(x, np.int64) for x in snapshot[1:]]
        if any(x.shape != (rows,) for x in counters) or any((x < 0).any() for x in counters[1:]):
            raise ValueError(f"the snapshot's seed, episode and round must be {rows} numbers from 0 up")
        return Snapshot(self.game.restored(type(model)(*fields), *counters), *counters)


def _widened(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float64 if x.dtype.kind == "f" else np.int64)
