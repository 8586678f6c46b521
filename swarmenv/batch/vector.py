"""The native Gymnasium vector environment: one role in many games, with no subprocesses."""

from typing import Any, TypeAlias, Unpack

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from swarmenv import migrations, pickles, policies, solvers
from swarmenv.arrays import Array, namespace, to_numpy
from swarmenv.backends import Device, Fused, Precision
from swarmenv.batch import open_game, rows
from swarmenv.batch.env import ArrayEnv, Starts
from swarmenv.batch.final import FinalParts
from swarmenv.batch.opponents import RowOpponents
from swarmenv.batch.rehearsal import rehearse
from swarmenv.checks import check_choice, check_int
from swarmenv.core.actions import Actions, legal
from swarmenv.core.game import Observation
from swarmenv.core.observations import map_observation
from swarmenv.core.options import RENDER_MODES, EnvOptions, Options
from swarmenv.core.seeds import Seeds
from swarmenv.core.starts import AnyResetOptions
from swarmenv.envs import opponents
from swarmenv.envs.attributes import FixedOptions, PlainSpec, refuse
from swarmenv.envs.base import Snapshot
from swarmenv.envs.opponents import Opponent
from swarmenv.policies import stored
from swarmenv.policies.origin import marked

VectorStep: TypeAlias = tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]
"""Observations, rewards, terminations, truncations and infos."""


class BatchOptions(EnvOptions, total=False):
    """A game's options, and those of `batch.make` that choose how it is computed."""

    dtype: Precision
    fused: Fused
    compile: bool


class VectorOptions(BatchOptions, total=False):
    """The keyword arguments of `GymVectorEnv`, but for its autoreset mode."""

    role: str
    opponent: Opponent
    device: Device
    max_episode_steps: int | None


class OneRole(FixedOptions):
    """What the vector environments have of a single environment's attributes and methods, for all rows at once."""

    @property
    def _vector(self) -> "GymVectorEnv":
        raise NotImplementedError

    @property
    def options(self) -> Options:
        """The options that the environment was made with."""
        return self._vector.batch.options

    @property
    def role(self) -> str:
        """The side that the environment's agent plays."""
        return "attacker" if self._vector.opponents.players[0].role == "defender" else "defender"

    @role.setter
    def role(self, value: str) -> None:
        refuse("role")

    @property
    def opponent(self) -> policies.Player:
        """The other side of the first row. Assigning any policy changes it in all rows, from the next step."""
        return self._vector.opponents.player(0)

    @opponent.setter
    def opponent(self, value: Opponent) -> None:
        vector = self._vector
        vector.opponents = RowOpponents.of(
            opponents.seated(value, self.role, vector.batch.game), vector.num_envs
        )

    @property
    def max_cycles(self) -> int:
        """The rounds in an episode. It may be changed at any time."""
        return self._vector.batch.max_cycles

    @max_cycles.setter
    def max_cycles(self, value: int) -> None:
        self._vector.batch.max_cycles = value

    @property
    def render_mode(self) -> str | None:
        """How `render` draws."""
        return self._vector.batch.render_mode

    @render_mode.setter
    def render_mode(self, value: str | None) -> None:
        self._vector.batch.render_mode = check_choice("render_mode", value, (None, *RENDER_MODES))

    def observe(self) -> Observation:
        """The current observations, in new memory; after `set_state`, for instance."""
        seen: Observation = map_observation(to_numpy, self._vector.batch.observation())
        return seen

    def action_masks(self) -> np.ndarray:
        """Booleans (B, moves) for the role's legal moves."""
        return to_numpy(self._vector.batch.action_masks()[self.role])

    def payoff_matrix(self) -> np.ndarray:
        """The defender's payoffs in each row."""
        return to_numpy(self._vector.batch.payoff_matrix())

    def solve(self) -> solvers.Solution:
        """Each row's equilibrium of this round in the whole game, and the value of the rest."""
        return solvers.Solution(*map(to_numpy, self._vector.batch.solve()))

    def get_state(self) -> Snapshot:
        """A copy of the games in play, for `set_state`."""
        return self._vector.batch.get_state()

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot of as many rows, or of one game, which then fills every row."""
        self._vector.batch.set_state(snapshot)


class GymVectorEnv(OneRole, PlainSpec, VectorEnv):
    """`gymnasium.make_vec`'s environment, which behaves as a `SyncVectorEnv` of single environments does.

    Args:
        env_id: such as "Markov-v0".
        num_envs: the number of rows.
        role: "defender" or "attacker".
        opponent: a baseline's name, a model, or a callable from observations to probabilities.
        autoreset_mode: any of Gymnasium's three. In "SameStep", `info["final_obs"][i]` is row i's last observation
            wherever `info["_final_obs"]` is true.
        device: where the games are computed. The environment takes and returns NumPy arrays on any.
        max_episode_steps: truncate an episode after this many steps, as Gymnasium's `TimeLimit` does.
        **options: the game's options; see `EnvOptions`.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("swarmenv/Markov-v0", 3, max_episode_steps=1)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.set_attr("opponent", ["probe", "surge", "jam"])
        >>> observations, rewards, terminations, truncations, infos = envs.step([0, 1, 2])
        >>> truncations.tolist()
        [True, True, True]
    """

    opponents: RowOpponents
    max_episode_steps: int | None = None

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        role: str = "defender",
        opponent: Opponent = "uniform",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        device: Device = "cpu",
        *,
        max_episode_steps: int | None = None,
        **options: Unpack[BatchOptions],
    ) -> None:
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(
            check_choice("autoreset_mode", mode, [m.value for m in AutoresetMode])
        )
        if max_episode_steps not in (None, -1):  # Gymnasium takes -1 for no limit.
            self.max_episode_steps = check_int("max_episode_steps", max_episode_steps, 1, 2**62)
        policy = policies.load(opponents.policy_of(opponent), env_id, options)
        game = open_game(
            env_id, device, **policies.needed_options(options, {policies.other_role(role): policy})
        )
        self.batch: ArrayEnv[Any] = ArrayEnv(game, num_envs, autoreset=False)
        rehearse(game)
        self.num_envs, self.metadata = self.batch.num_envs, self.batch.metadata
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.single_observation_space = marked(game.observation_space(), game.options, role)
        self.single_action_space = marked(game.action_space(role), game.options, role)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        player = opponents.seated(opponent if isinstance(opponent, policies.Player) else policy, role, game)
        self.opponents = RowOpponents.of(player, self.num_envs)
        self.notes: dict[str, dict[int, Any]] = {}
        """Users' own attributes, by name and row."""
        self._elapsed = np.zeros(self.num_envs, np.int64)

    def __getstate__(self) -> dict[str, Any]:
        players, places = self.opponents
        record = {"format": pickles.FORMAT, "opponents": list(map(stored.record, players)), "places": places}
        return {name: x for name, x in vars(self).items() if name != "opponents"} | {"swarmenv": record}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "swarmenv" in state else migrations.vector(state))
        pickles.check_format(self.swarmenv["format"])

    def __getattr__(self, name: str) -> Any:
        if name == "opponents" and "swarmenv" in vars(self):
            # A pickle's policy may hold this environment, and so is whole only after loading.
            players = tuple(stored.restore(one, self.batch.game) for one in self.swarmenv["opponents"])
            self.opponents = RowOpponents(players, vars(self).pop("swarmenv")["places"])
            return self.opponents
        if name != "observation_space":
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        # Made on demand: a batched Box keeps four arrays the size of an observation batch.
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        return self.observation_space

    @property
    def _vector(self) -> "GymVectorEnv":
        return self

    def reset(
        self, *, seed: Seeds = None, options: AnyResetOptions = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: the first row's, or a list with one for each row. None goes on to a row's next episode.
            options: see `ResetOptions`. With a `reset_mask`, the seeds and options apply to its rows alone.
        """
        self.begin(seed, *self.batch.planned(options))
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        return self.observe(), _masked(self.mask_info(), np.ones(self.num_envs, bool))

    def step(self, actions: Actions) -> VectorStep:
        """Play one round in every row. In "NextStep" mode, a row that has ended starts anew instead.

        Args:
            actions: one for each row.
        """
        resting = self._resting() if self.autoreset_mode is AutoresetMode.NEXT_STEP else None
        playing = None if resting is None else ~resting
        reward, terminated, truncated, readouts = self.play(actions, playing)
        info: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (done := self._resting()) is not None:
            final = {name: values.copy() for name, values in readouts.items()} | self.mask_info()
            info = {"final_obs": self.finish(done), "_final_obs": done.copy()}
            info |= {"final_info": _masked(final, done), "_final_info": done.copy()}
            playing = ~done
        if readouts:
            info |= _masked(readouts, np.ones(self.num_envs, bool) if playing is None else playing)
        if masks := self.mask_info():
            info |= _masked(masks, np.ones(self.num_envs, bool))
        return self.observe(), reward, terminated, truncated, info

    def render(self) -> Any:
        """A frame or a text for every row; `self.batch.render(row)` draws just one."""
        if self.render_mode == "human":
            return self.batch.render()
        return tuple(self.batch.render(row) for row in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each row, what a single environment's method gives, or the value of its attribute."""
        if rows.is_method(self, name):
            return tuple(rows.call(self, name, range(self.num_envs), args, kwargs))
        values = rows.get(self, name, range(self.num_envs))
        return tuple(value(*args, **kwargs) if callable(value) else value for value in values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """For each row, the value of a single environment's attribute."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute in every row. One that would have no effect is refused.

        Args:
            name: such as "opponent" or "max_cycles".
            values: one for all rows, or a list or tuple with one for each.
        """
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"{name} needs one value or a list of {self.num_envs}, not of {len(values)}")
        rows.put(self, name, list(enumerate(values)))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "batch"):
            self.batch.close()

    # The parts of `reset` and `step`, for adapters that put them together in other ways.

    def begin(self, seed: Seeds, mask: np.ndarray | None, starts: Starts) -> None:
        """Start new episodes, once the opponents have accepted every new sketch."""
        before = self.batch.game
        for _, start in starts:
            if start.game is not None and start.game is not before:
                self.opponents.moved(start.game)
        self.batch.begin(seed, mask, starts)
        self._elapsed[slice(None) if mask is None else mask] = 0
        if self.batch.game is not before:
            self.opponents = self.opponents.moved(self.batch.game)

    def play(
        self, actions: Actions, playing: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Rewards, terminations, truncations and read-outs of one round. Rows that are not `playing` start anew."""
        batch, role, resting = self.batch, self.role, None if playing is None or playing.all() else ~playing
        if resting is None:
            batch.check_running()
            if (cut := self._resting()) is not None:
                raise RuntimeError(
                    f"the episode in row {cut.argmax()} has ended: reset before the next step()"
                )
        own, valid = batch.move(role, actions if resting is None else self._without(actions, resting))
        if batch.game.hooks:  # A refusal must come before any row starts anew.
            legal(batch.game, batch.turn().state, role, own, resting)
        if resting is not None:
            self._restart(resting)
            if resting.all():
                return np.zeros(self.num_envs), ~resting, ~resting, {}
        reply = self.opponents.move(batch.turn())
        moves = (own, reply, valid) if role == "defender" else (reply, own, valid)
        payoff, given = batch.play(*moves) if resting is None else batch.play_except(resting, *moves)
        for player in self.opponents.players:
            player.saw(*moves[:2])
        batch.show()
        reward = np.multiply(to_numpy(payoff), 1.0 if role == "defender" else -1.0, dtype=np.float64)
        readouts = {name: to_numpy(values) for name, values in given.items()}
        if resting is not None:
            reward[resting] = 0.0
        terminated = batch.ended if batch.running else batch.ended.copy()
        if self.max_episode_steps is None:
            return reward, terminated, np.zeros(self.num_envs, bool), readouts
        self._elapsed += 1 if playing is None else playing
        return reward, terminated, self._elapsed >= self.max_episode_steps, readouts

    def mask_info(self) -> dict[str, np.ndarray]:
        """The info's `action_mask`, if the game has one."""
        game = self.batch.game
        return (
            {"action_mask": self.action_masks().astype(np.int8)}
            if game.hooks and game.masked(self.role)
            else {}
        )

    def finish(self, done: np.ndarray) -> np.ndarray | FinalParts:
        """Start the next episode in the rows that are `done`. Gives the observations from before."""
        final = self.observe()
        self._restart(done)
        return FinalParts(final) if isinstance(final, dict) else final

    def _restart(self, mask: np.ndarray) -> None:
        self.batch.restart(None, mask)
        self.batch.show()
        if self.max_episode_steps is not None:
            self._elapsed[mask] = 0

    def _resting(self) -> np.ndarray | None:
        """The mask of the rows that are terminated or truncated, if there are any."""
        batch, limit = self.batch, self.max_episode_steps
        if limit is None:
            return None if batch.running else batch.ended
        done = batch.ended | (self._elapsed >= limit)
        return done if done.any() else None

    def _without(self, actions: Array, resting: np.ndarray) -> Array:
        """Actions with a valid one in each resting row, whose own is ignored."""
        if namespace(actions) is not np or not hasattr(actions, "__len__") or len(actions) != self.num_envs:
            return actions
        if isinstance(actions, np.ndarray) and actions.dtype != object:
            kept = actions.copy()
            kept[resting] = 0
            return kept
        filler = np.zeros(self.single_action_space.shape or (), np.int64)
        return [filler if rests else action for action, rests in zip(actions, resting, strict=True)]


def _masked(readouts: dict[str, np.ndarray], mask: np.ndarray) -> dict[str, np.ndarray]:
    """Read-outs in the form of a vector environment's info, where "_name" tells the rows that have "name"."""
    return readouts | {f"_{name}": mask.copy() for name in readouts}
