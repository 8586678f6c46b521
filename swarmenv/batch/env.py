"""The batch environment."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from swarmenv.arrays import Array, copy, namespace, on_host, to_numpy
from swarmenv.backends import in_foreign_capture
from swarmenv.batch.counters import Cohort, Counters
from swarmenv.batch.memory import check_fits
from swarmenv.batch.rollout import Rollout, Seats, stacked, stepped
from swarmenv.batch.sketches import RowSketches
from swarmenv.checks import check_int
from swarmenv.core import actions
from swarmenv.core.actions import Actions
from swarmenv.core.game import MAX_CYCLES, Game, State, map_state
from swarmenv.core.observations import map_observation
from swarmenv.core.options import AGENTS, Options
from swarmenv.core.play import play_round
from swarmenv.core.seeds import Seeds, following
from swarmenv.core.starts import AnyResetOptions, Start, check_start
from swarmenv.envs.base import Snapshot
from swarmenv.envs.parallel import TwoAgents
from swarmenv.policies import PolicySource

if TYPE_CHECKING:
    import torch
    import typing_extensions

    A = typing_extensions.TypeVar("A", default=Any)  # The type of a batch's arrays.
else:
    A = TypeVar("A")

Seen: TypeAlias = dict[str, A | dict[str, A]]
"""Observations by agent."""
BatchStep: TypeAlias = tuple[Seen[A], dict[str, A], dict[str, A], dict[str, A], dict[str, dict[str, Any]]]
"""Observations, rewards, terminations, truncations and infos, by agent."""
Starts: TypeAlias = Sequence[tuple[np.ndarray | None, Start]]
"""Checked reset options, each with the mask of the rows that it is for, or None for all."""

MAX_ENVS = 2**28
MOST_UNCHECKED = 64
"""Steps after which the actions on a GPU are checked, even if no episode has ended."""


class ArrayEnv(TwoAgents[A, A]):
    """Many games with PettingZoo's parallel calls, in the arrays of the game's backend.

    Row i of `reset(seed=s)` plays the episodes of a single environment reset with seed s + i. Rounds are counted
    on the host, so that a step knows which rows end without asking the device, unless the game has `terminated`.
    If `max_cycles` is lowered to the
    rounds that a row has played, its next step plays nothing, pays 0 and ends the episode.

    Args:
        game: from `batch.open_game`.
        num_envs: the number of rows.
        autoreset: whether a row that ends starts its next episode in the same step.
        final_obs: whether the info then holds the observation from before that.
    """

    num_envs: int
    final_obs = True
    _sketches: RowSketches | None = None
    """Set while rows draw from different sketches."""
    _counters: Counters
    _ended: np.ndarray | None = None
    """The mask of the rows that wait for a reset, if there are any."""
    _unchecked: tuple[Array, ...] = ()
    _RECORDED = (
        *TwoAgents._RECORDED,
        "_sketches",
        "_counters",
        "_ended",
        "_unchecked",
        "_start",
        "_step",
        "_step_observed",
        "_observe",
    )

    def __init__(self, game: Game, num_envs: int, autoreset: bool = True, final_obs: bool = True) -> None:
        self.num_envs = check_int("num_envs", num_envs, 1, MAX_ENVS)
        super().__init__(game)
        self._make_spaces()
        check_fits(game, self.num_envs)
        self.agents = list(AGENTS)
        self.autoreset, self.final_obs = autoreset, final_obs
        self._compile()

    def reset(
        self, seed: Seeds = None, options: AnyResetOptions = None
    ) -> tuple[Seen[A], dict[str, dict[str, Any]]]:
        """Start new episodes.

        Args:
            seed: the first row's, or a list with one for each row. None goes on to a row's next episode.
            options: see `ResetOptions`. With a `reset_mask`, the seeds and options apply to its rows alone.
        """
        self.begin(seed, *self.planned(options))
        return self.observe(), self._with_masks({agent: {} for agent in AGENTS})

    def step(self, actions: Mapping[str, Actions]) -> BatchStep[A]:
        """Play one round in every row. With autoreset, `final_obs` in the info is what the round ended on.

        Args:
            actions: for "defender" and for "attacker", one action for each row.
        """
        self.check_running()
        return self._stepped(*self.moves(actions))

    def _stepped(self, defender: Array, attacker: Array, valid: Array | None) -> BatchStep[A]:
        reward, info = self._played(defender, attacker, None, observed=self.final_obs)
        seen = info.get("final_obs") if self.autoreset else info.pop("final_obs", None)
        self.show()
        over: Any = False
        if self._any_finished():
            if self.autoreset:
                over, seen = self._renew(), None
                self.show()
            else:
                self._ended = self._finished()
                over = bool(self._ended.all()) or self.game.backend.integers(self._ended) > 0
        self._check_actions(valid, over is not False)
        return self._outputs(
            self.observation() if seen is None else seen, self._results(reward, valid, over), info
        )

    def _results(self, reward: Array, valid: Array | None, over: Array | bool) -> Any:
        return self.game.backend.rowwise(_results, reward, valid, over)

    def _outputs(self, seen: Any, results: Sequence[Array], info: dict[str, Any]) -> BatchStep[A]:
        export = self._export
        gain, loss, *flags = map(export, results)
        info = {name: export(value) for name, value in info.items()}
        return (
            dict.fromkeys(AGENTS, export(seen)),
            {"defender": gain, "attacker": loss},
            {"defender": flags[0], "attacker": flags[1]},
            {"defender": flags[2], "attacker": flags[3]},
            self._with_masks({"defender": info, "attacker": info.copy()}),
        )

    def observe(self) -> Seen[A]:
        """The current observations. Both agents see the same, and get the same tensor."""
        return dict.fromkeys(AGENTS, self._export(self.observation()))

    def close(self) -> None:
        super().close()
        self._check_actions()

    def render(self, row: int = 0) -> Any:
        """Draw one row in the environment's `render_mode`."""
        return self._draw(check_int("row", row, 0, self.num_envs - 1))

    def set_state(self, snapshot: Snapshot, mask: ArrayLike | None = None) -> None:
        """Continue from a snapshot.

        Args:
            snapshot: of as many rows, or of one game, which then fills every row with its seed and all.
            mask: a boolean for each row, to set only those that are true.

        Example:
            >>> from swarmenv import batch, markov_v0
            >>> env, planner = markov_v0.parallel_env(), batch.make("Markov-v0", 6, "cpu")
            >>> _ = env.reset(seed=0)
            >>> planner.set_state(env.get_state())
            >>> planner.step({"defender": [0, 1, 2, 3, 4, 5], "attacker": [0] * 6})[1]["defender"].shape
            torch.Size([6])
        """
        rows = np.ones(self.num_envs, bool) if mask is None else self._rows(mask)
        state, *counters = self._checked(snapshot)
        source = np.arange(self.num_envs) % len(counters[0])
        state = _taken(self._resumed(state, counters[2]), self.game.backend.integers(source[rows]))
        counters = [x[source] for x in counters]
        if not rows.all():
            state = _merged(self._current(), self._index(rows), state)
            old = self._seed, self._episode, self._round
            counters = [np.where(rows, *pair) for pair in zip(counters, old, strict=True)]
        self._state = state
        self._count(*counters)
        self._mark(np.where(rows, self._finished(), self.ended))
        self._trail.clear()

    # The parts of `reset` and `step`, for adapters that put them together in other ways.

    @property
    def ended(self) -> np.ndarray:
        """Which rows have played their last round."""
        return np.zeros(self.num_envs, bool) if self._ended is None else self._ended

    @property
    def running(self) -> bool:
        """Whether no row has `ended`."""
        return self._ended is None

    def observation(self) -> Any:
        """The current observation, in the backend's arrays."""
        return self._observe(self._current())

    def check_running(self, mask: np.ndarray | None = None) -> None:
        """Refuse a step before a reset, or while a row, of `mask` or of all, has ended."""
        self._current()
        if self._ended is not None and (over := self._ended if mask is None else self._ended & mask).any():
            raise RuntimeError(f"the episode in row {over.argmax()} has ended: reset before the next step()")

    def planned(self, options: AnyResetOptions) -> tuple[np.ndarray | None, Starts]:
        """The checked mask and starts of reset options, for `begin`."""
        start = check_start(self.game, options, self.num_envs)
        mask = options.get("reset_mask") if options else None
        return None if mask is None else self._rows(mask), [(None, start)]

    def begin(self, seed: Seeds, mask: np.ndarray | None, starts: Starts) -> None:
        """`restart` at the user's call."""
        self._check_actions()
        if self._state is not None:
            self._current()  # This refuses a capture before anything has changed.
        self.restart(seed, mask, starts)
        self._note_reset(seed, any(start.arrays for _, start in starts))
        self.show()

    def restart(self, seed: Seeds = None, mask: ArrayLike | None = None, starts: Starts = ()) -> None:
        """Start new episodes in the rows of `mask`, or in all."""
        rows = None if mask is None else self._rows(mask)
        seeds, episodes = following(seed, self.num_envs, self._seed, self._episode)
        if rows is None or rows.all():
            self._state = self._started(seeds, episodes, None, starts)
            self._count(seeds, episodes, np.zeros(self.num_envs, np.int64))
            self._ended = None
        elif rows.any():
            state, index = self._current(), self._index(rows)
            self._state = _merged(state, index, self._started(seeds, episodes, rows, starts))
            self._count(
                np.where(rows, seeds, self._seed),
                np.where(rows, episodes, self._episode),
                np.where(rows, 0, self._round),
            )
            self._mark(self.ended & ~rows)

    def moves(self, given: Mapping[str, Actions]) -> tuple[Array, Array, Array | None]:
        """Both sides' checked actions, and which rows are valid if only the device can tell."""
        defender, attacker = actions.both(given)
        if self._unreadable(defender) and self._unreadable(attacker):
            formed = self._formed("defender", defender), self._formed("attacker", attacker)
            return self.game.backend.rowwise(self._both_guarded, *formed)
        (defender, fine), (attacker, also) = self.move("defender", defender), self.move("attacker", attacker)
        return defender, attacker, also if fine is None else fine

    def move(self, agent: str, action: Any) -> tuple[Array, Array | None]:
        """One side's checked actions. Those on a GPU cannot be read without waiting, so they get a mask."""
        game, backend, lead = self.game, self.game.backend, (self.num_envs,)
        if self._unreadable(action):
            return backend.rowwise(self._guarded, agent, self._formed(agent, action))
        convert = backend.floats if game.continuous(agent) else backend.integers
        if getattr(action, "requires_grad", False) and game.continuous(agent):
            if namespace(self._state.key) is np:
                raise ValueError(
                    "the CPU kernels carry no gradients: detach the action, or make the batch with fused=False"
                )
            actions.checked(game, agent, action, lead)
            return convert(action).clip(-1, 1), None
        return copy(convert(actions.checked(game, agent, action, lead))), None

    def play(
        self, defender: Array, attacker: Array, valid: Array | None = None, *, observed: bool = False
    ) -> tuple[Array, dict[str, Any]]:
        """Play checked moves; gives the defender's reward, NaN where not `valid`, and the info."""
        reward, info = self._played(defender, attacker, None, observed)
        if self._any_finished():
            self._ended = self._finished()
        self._check_actions(valid, not self.running)
        return _voided(reward, valid), info

    def play_except(
        self, resting: np.ndarray, defender: Array, attacker: Array, valid: Array | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """`play`, but the `resting` rows stay as they are, with zeros for their rewards and infos."""
        reward, info = self._played(defender, attacker, resting, observed=False)
        self._mark(self.ended | (~resting & self._finished()))
        self._check_actions(valid, not self.running)
        return _voided(reward, valid), info

    def show(self) -> None:
        """Update the window, if the render mode has one."""
        if self.render_mode == "human":
            self._draw()

    @property
    def _seed(self) -> Any:
        return None if self._state is None else self._counters.seed

    @property
    def _episode(self) -> Any:
        return None if self._state is None else self._counters.episode

    @property
    def _round(self) -> Any:
        return None if self._state is None else self._counters.round

    def _current(self) -> State:
        state = super()._current()
        if in_foreign_capture(state.key):
            raise RuntimeError(
                "a batch counts its rounds on the host, so a CUDA graph of its calls would replay them wrongly; "
                "call it outside the capture, or use rollout(), which replays a graph of its own"
            )
        return state

    def _check_actions(self, valid: Array | None = None, now: bool = True) -> None:
        """Keep a step's mask of valid actions. Read all that are kept `now`, or if there are many, which waits."""
        if valid is not None:
            self._unchecked = (*self._unchecked, valid)
        if self._unchecked and (now or len(self._unchecked) == MOST_UNCHECKED):
            masks, self._unchecked = self._unchecked, ()
            if (wrong := namespace(masks[0]).stack(masks).logical_not()).any():
                step, row = np.argwhere(to_numpy(wrong))[0]
                raise ValueError(
                    f"an action in row {row} was out of range, {len(masks) - 1 - step} steps before the last. "
                    "It was played as 0, for a reward of NaN. Actions on a GPU are checked when an episode ends"
                )

    def _count(self, seed: np.ndarray, episode: np.ndarray, played: np.ndarray) -> None:
        counters = Counters.of(seed, episode, played)
        in_cohorts = self.autoreset and "terminated" not in self.game.hooks
        self._counters = counters.grouped(self.game.backend) if in_cohorts else counters

    def _any_finished(self) -> bool:
        early = "terminated" in self.game.hooks and self._finished().any()
        return early or self._counters.longest >= self._max_cycles

    def _mark(self, ended: np.ndarray) -> None:
        self._ended = ended if ended.any() else None

    def _played(
        self, defender: Array, attacker: Array, resting: np.ndarray | None, observed: bool
    ) -> tuple[Array, dict[str, Any]]:
        """One round in the rows that neither rest nor have played all their rounds."""
        if self._counters.longest >= self._max_cycles:
            late = self._round >= self._max_cycles
            resting = late if resting is None else resting | late
        if self.game.hooks:
            defender = actions.legal(self.game, self._state, "defender", defender, resting)
            attacker = actions.legal(self.game, self._state, "attacker", attacker, resting)
        if resting is None and not self.game.hooks:
            step = self._step_observed if observed else self._step
            state, reward, info = step(self._state, defender, attacker)
            self._remember(reward)
            self._state, self._counters = state, self._counters.advanced()
            return reward, info
        state, reward, info = play_round(self.game, self._state, defender, attacker, self._round)
        if resting is None or not resting.all():
            self._remember(reward)
        if resting is None:
            self._state, self._counters = state, self._counters.advanced()
        else:
            index = self._index(resting)
            self._state = _merged(state, index, _taken(self._state, index))
            self._count(self._counters.seed, self._episode, self._round + ~resting)
            reward, info = (
                _replaced(reward, index, 0),
                {name: _replaced(x, index, 0) for name, x in info.items()},
            )
        return reward, (info | {"final_obs": self.observation()} if observed else info)

    def _renew(self) -> Any:
        """Start the next episode in the rows that have played their last round. Gives their mask, or True for all."""
        backend = self.game.backend
        if self._sketches is not None or "terminated" in self.game.hooks:
            ended = self._finished()
            self.restart(None, ended)
            return backend.integers(ended) > 0
        counters, due = self._counters.grouped(backend).renewed(self._max_cycles)
        state, over = self._state, True if due[0].rows is None else _unset(self._state.key[:, 0])
        for cohort in due:
            if cohort.rows is None:
                state = self._drawn(self._start, cohort)
            else:
                part = self._drawn(self.game.draw, cohort)
                state = _merged(state, cohort.rows, part)
                over = _replaced(over, cohort.rows, cohort.rows >= 0)
        self._state, self._counters = state, counters
        return over

    def _drawn(self, draw: Callable[[Array, Array], State], cohort: Cohort) -> State:
        return self._opened(draw(cohort.seed, cohort.episode + cohort.renewals))

    def _started(
        self, seeds: np.ndarray, episodes: np.ndarray, rows: np.ndarray | None, starts: Starts
    ) -> State:
        """The starting states of the `rows` of a mask, or of all."""
        for where, start in starts:
            if start.game is not None:
                self._switch(start.game, rows if where is None else where if rows is None else where & rows)
        integers, some = self.game.backend.integers, slice(None) if rows is None else rows
        draw = self._start if rows is None else self.game.draw
        state = draw(integers(seeds[some]), integers(episodes[some]))
        chosen = [(where, start) for where, start in starts if start.arrays]
        if self._sketches is None and not chosen:
            return self._opened(state)
        everyone = np.ones(self.num_envs, bool)
        for game, its in [(self.game, everyone)] if self._sketches is None else self._sketches.groups():
            group = its if rows is None else its & rows
            if game is not self.game and group.any():
                part = game.draw(integers(seeds[group]), integers(episodes[group]))
                state = _merged(state, self._index(group[some]), part)
            for where, start in chosen:
                if (both := group if where is None else group & where).any():
                    index = self._index(both[some])
                    state = _merged(state, index, start.applied(game, _taken(state, index), both))
        return self._opened(state)

    def _switch(self, game: Game, rows: np.ndarray | None) -> None:
        """Draw from another game's sketch, in the `rows` of a mask or in all."""
        self._sketches = (self._sketches or RowSketches.of(self.game, self.num_envs)).switched(game, rows)
        first = self._sketches.games[0]
        if len(self._sketches.games) == 1:
            self._sketches = None
        if first is not self.game:
            self.game = first
            self._compile()

    def _options_of(self, row: int) -> Options:
        return self.options if self._sketches is None else self._sketches.game(row).options

    def _index(self, mask: np.ndarray) -> Array:
        return self.game.backend.integers(np.flatnonzero(mask))

    def _unreadable(self, action: Any) -> bool:
        """Whether reading an action would wait for the device that plays it."""
        return namespace(action) is not np and namespace(self._state.key) is not np and not on_host(action)

    def _formed(self, agent: str, action: Array) -> Array:
        """Actions of the right shape and type, in the backend's arrays."""
        game = self.game
        actions.check_form(game, agent, action, (self.num_envs,))
        return game.backend.floats(action) if game.continuous(agent) else game.backend.integers(action)

    def _both_guarded(self, defender: Array, attacker: Array) -> tuple[Array, Array, Array]:
        (defender, fine), (attacker, also) = map(self._guarded, AGENTS, (defender, attacker))
        return defender, attacker, fine & also

    def _guarded(self, agent: str, action: Array) -> tuple[Array, Array]:
        """Actions with zeros in place of the invalid ones, and which are valid."""
        valid = actions.in_range(self.game, agent, action)
        if self.game.continuous(agent):
            return namespace(action).where(valid[:, None], action.clip(-1, 1), 0), valid
        return namespace(action).where(valid, action, 0), valid

    def _flags(self, values: np.ndarray) -> Array:
        xp = namespace(self._state.key)
        if xp is np:
            return self._export(values.copy())
        if values.all() or not values.any():
            return xp.full_like(self._state.key[:, 0], bool(values[0]), dtype=xp.bool)
        return self.game.backend.integers(values) > 0

    def _rows(self, mask: Any) -> np.ndarray:
        rows = to_numpy(mask)
        if rows.shape != (self.num_envs,) or rows.dtype != bool:
            raise ValueError(
                f"reset_mask must be {self.num_envs} booleans, not {rows.dtype} of shape {rows.shape}"
            )
        return rows

    def _compile(self) -> None:
        game, compiled = self.game, self.game.backend.compiled
        self._step_observed = compiled(game.step_observed)
        self._start, self._step, self._observe = (
            compiled(game.draw),
            compiled(game.step),
            compiled(game.observe),
        )

    def _record(self) -> dict[str, Any]:
        return super()._record() | {
            "ended": self._ended,
            "sketches": self._sketches and tuple(self._sketches),
        }

    def _restore(self, record: dict[str, Any]) -> None:
        super()._restore(record)
        self._mark(np.zeros(1, bool) if record["ended"] is None else record["ended"])
        self._sketches = record["sketches"] and RowSketches(*record["sketches"])
        if self._sketches is not None:
            self.game = self._sketches.games[0]
        self._compile()


class TensorEnv(ArrayEnv["torch.Tensor"]):
    """An `ArrayEnv` that hands out torch tensors, also when the CPU kernels compute them."""

    _RECORDED = (*ArrayEnv._RECORDED, "_seats", "_replays")

    def step(self, actions: Mapping[str, Actions]) -> BatchStep["torch.Tensor"]:
        self.check_running()
        return (self._replays and self._replays.step(actions)) or self._stepped(*self.moves(actions))

    def rollout(self, policies: Mapping[str, PolicySource] | PolicySource, steps: int) -> Rollout:
        """Let two policies play on from where the batch stands, as so many calls of `step` would.

        Moves are drawn with each scenario's own random numbers, as an opponent's are. No gradients are kept.

        Args:
            policies: for "defender" and for "attacker", a policy of any kind; or one for both. A torch module that
                plays both is asked once a round, and may answer with a dict of both roles' probabilities.
            steps: the number of rounds, T.

        Example:
            >>> from swarmenv import batch
            >>> envs = batch.make("Markov-v0", 4, "cpu")
            >>> _ = envs.reset(seed=0)
            >>> envs.rollout({"defender": "uniform", "attacker": "uniform"}, steps=3).observations.shape
            torch.Size([3, 4, 11])
        """
        self.check_running()
        left = MAX_CYCLES if self.autoreset else max(self._max_cycles - self._counters.longest, 1)
        steps = check_int("steps" if self.autoreset else "without autoreset, steps", steps, 1, left)
        players = self._seats.players(policies)
        self._check_actions()
        wanted, self.final_obs = self.final_obs, False
        try:
            replayed = self._replays and self._replays.rollout(players, steps)
            return replayed or stacked(stepped(self, players, steps))
        finally:
            self.final_obs = wanted

    def _compile(self) -> None:
        super()._compile()
        self._seats, self._replays = Seats(self.game), None
        if hasattr(self.game.backend, "device"):
            from swarmenv.batch.replay import Replays

            self._replays = Replays(self)

    @property
    def device(self) -> "torch.device":
        """Where the tensors live."""
        import torch

        return getattr(self.game.backend, "device", torch.device("cpu"))

    def get_state(self) -> Snapshot:
        snapshot = super().get_state()
        return snapshot._replace(state=map_state(self._export, snapshot.state))

    def _export(self, x: Array) -> Any:
        if type(x) is np.ndarray:
            import torch

            return torch.from_numpy(x)
        return map_observation(self._export, x) if isinstance(x, dict) else x


def _taken(state: State, index: Array) -> State:
    return map_state(lambda x: x[index], state)


def _replaced(old: Array, index: Array, new: Array) -> Array:
    merged = copy(old)
    merged[index] = new
    return merged


def _merged(state: State, index: Array, part: State) -> State:
    """`state`, with the rows `index` replaced by those of `part`."""
    return map_state(lambda old, new: _replaced(old, index, new), state, part)


def _unset(rows: Array) -> Array:
    """A flag for each of the rows (B,), all false."""
    xp = namespace(rows)
    return np.zeros(len(rows), bool) if type(rows) is np.ndarray else xp.full_like(rows, False, dtype=xp.bool)


def _voided(reward: Array, valid: Array | None) -> Array:
    return reward if valid is None else namespace(reward).where(valid, reward, math.nan)


def _results(reward: Array, valid: Array | None, over: Array | bool) -> tuple[Array, ...]:
    """Each side's reward, each side's terminations, and each side's truncations, none of them shared."""
    reward, never = _voided(reward, valid), _unset(reward)
    ended = copy(never) if over is False else never | over
    return reward, -reward, ended, copy(ended), copy(never), never
