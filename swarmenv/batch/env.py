"""The batch environment."""

import math
import os
from typing import Any

import numpy as np
from gymnasium import spaces

from swarmenv.arrays import Array, copy, namespace, on_host, to_numpy
from swarmenv.checks import check_int
from swarmenv.envs.parallel import TwoAgents
from swarmenv.policies.external import map_observation
from swarmenv.scenarios import Game, actions
from swarmenv.scenarios.base import map_state
from swarmenv.scenarios.options import AGENTS

MAX_ENVS = 2**28


class ArrayEnv(TwoAgents):
    """Many games with PettingZoo's parallel calls, in the arrays of the game's backend.

    Row i of `reset(seed=s)` plays the episodes of a single environment reset with seed s + i. Rounds are counted
    on the host, so that a step knows which rows end without asking the device.
    """

    def __init__(self, game: Game, num_envs: int, autoreset: bool = True) -> None:
        self.num_envs = check_int("num_envs", num_envs, 1, MAX_ENVS)
        super().__init__(game)
        self._make_spaces()
        _check_memory(game, self.num_envs)
        self.agents = list(AGENTS)
        self.autoreset = autoreset
        self._over = np.zeros(self.num_envs, bool)
        self._compile()

    def reset(self, seed: Any = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start new episodes. `seed` is the first row's, or a list with one for each row.

        With `options={"reset_mask": mask}`, only those rows start anew.
        """
        self.restart(seed, options.get("reset_mask") if options else None)
        self.show()
        return self.observe(), {agent: {} for agent in AGENTS}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one round in every row. With autoreset, `final_obs` in the info is what the round ended on."""
        self.check_running()
        reward, info = self.play(*self.moves(actions), observed=True)
        ended, seen = self.ended, info["final_obs"] if self.autoreset else info.pop("final_obs")
        self.show()
        if self.autoreset and ended.any():
            self.restart(None, ended)
            seen = self.observation()
            self.show()
        seen, info = self._export(seen), {name: self._export(value) for name, value in info.items()}
        return (
            dict.fromkeys(AGENTS, seen),
            {"defender": self._export(reward), "attacker": self._export(-reward)},
            {agent: self._flags(ended) for agent in AGENTS},
            {agent: self._flags(np.zeros(self.num_envs, bool)) for agent in AGENTS},
            {agent: info.copy() for agent in AGENTS},
        )

    def observe(self) -> dict[str, Any]:
        """The current observations. Both agents see the same, and get the same tensor."""
        return dict.fromkeys(AGENTS, self._export(self.observation()))

    def render(self, row: int = 0) -> Any:
        """Draw one row in the environment's `render_mode`."""
        return self._draw(check_int("row", row, 0, self.num_envs - 1))

    def set_state(self, snapshot: Any) -> None:
        super().set_state(snapshot)
        self._over = self._round >= self._max_cycles

    # The parts of `reset` and `step`, for adapters that put them together in other ways.

    @property
    def ended(self) -> np.ndarray:
        """Which rows have played their last round."""
        return self._over

    def observation(self) -> Any:
        """The current observation, in the backend's arrays."""
        return self._observe(self._current())

    def check_running(self) -> None:
        """Refuse a step before a reset, or while a row has ended."""
        self._current()
        if self._over.any():
            raise RuntimeError(
                f"the episode in row {self._over.argmax()} has ended: reset before the next step()"
            )

    def restart(self, seed: Any = None, mask: Any = None) -> None:
        """Start new episodes in the rows of `mask`, or in all."""
        rows = None if mask is None else self._rows(mask)
        if seed is None and self._seed is not None:
            seeds, episodes = self._seed, self._episode + 1
        else:
            seeds, episodes = self._seeds(seed), np.zeros(self.num_envs, np.int64)
        integers = self.game.backend.integers
        if rows is None or rows.all():
            self._state = self._timed(self._start(integers(seeds), integers(episodes)))
            self._seed, self._episode = seeds, episodes
            self._round, self._over = np.zeros(self.num_envs, np.int32), np.zeros(self.num_envs, bool)
        elif rows.any():
            index = integers(np.flatnonzero(rows))

            def replaced(old: Array, new: Array) -> Array:
                merged = copy(old)
                merged[index] = new
                return merged

            old = self._current()
            self._state = map_state(
                replaced, old, self._timed(self.game.draw(integers(seeds[rows]), integers(episodes[rows])))
            )
            self._seed, self._episode = (
                np.where(rows, seeds, self._seed),
                np.where(rows, episodes, self._episode),
            )
            self._round, self._over = np.where(rows, 0, self._round), self._over & ~rows

    def moves(self, given: dict[str, Any]) -> tuple[Array, Array, Array | None]:
        """Both sides' checked actions, and which rows are valid if only the device can tell."""
        (defender, fine), (attacker, also) = map(self.move, AGENTS, actions.both(given))
        return defender, attacker, also if fine is None else fine if also is None else fine & also

    def move(self, agent: str, action: Any) -> tuple[Array, Array | None]:
        """One side's checked actions. Those on a GPU cannot be read without waiting, so they get a mask."""
        game, backend, lead = self.game, self.game.backend, (self.num_envs,)
        convert = backend.floats if game.continuous(agent) else backend.integers
        if namespace(action) is not np and namespace(self._state.key) is not np:
            if on_host(action):
                actions.checked(game, agent, action, lead)
                return copy(convert(action)), None
            actions.check_form(game, agent, action, lead)
            action = convert(action)
            valid = actions.in_range(game, agent, action)
            return namespace(action).where(valid[:, None] if action.ndim > 1 else valid, action, 0), valid
        if getattr(action, "requires_grad", False) and game.continuous(agent):
            raise ValueError(
                "the CPU kernels carry no gradients: detach the action, or make the batch with fused=False"
            )
        return copy(convert(actions.checked(game, agent, action, lead))), None

    def play(
        self, defender: Array, attacker: Array, valid: Array | None = None, *, observed: bool = False
    ) -> tuple[Array, dict[str, Any]]:
        """Play checked moves; gives the defender's reward, NaN where not `valid`, and the info."""
        state, reward, info = (self._step_observed if observed else self._step)(
            self._state, defender, attacker
        )
        if valid is not None:
            reward = namespace(reward).where(valid, reward, math.nan)
        self._remember(reward)
        self._state, self._round = state, self._round + 1
        self._over = self._round >= self._max_cycles
        return reward, info

    def show(self) -> None:
        """Update the window, if the render mode has one."""
        if self.render_mode == "human":
            self._draw()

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

    def _seeds(self, seed: Any) -> np.ndarray:
        if np.ndim(seed) == 0:
            return actions.first_seed(seed) + np.arange(self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one integer or {self.num_envs} of them, not {len(seed)}")
        return np.array(
            [actions.first_seed(one) for one in (seed.tolist() if hasattr(seed, "tolist") else seed)]
        )

    def _compile(self) -> None:
        game, compiled = self.game, self.game.backend.compiled
        self._step_observed = compiled(game.step_observed)
        self._start, self._step, self._observe = (
            compiled(game.draw),
            compiled(game.step),
            compiled(game.observe),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            k: v
            for k, v in super().__getstate__().items()
            if k not in ("_start", "_step", "_step_observed", "_observe")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._compile()


class TensorEnv(ArrayEnv):
    """An `ArrayEnv` that hands out torch tensors, also when the CPU kernels compute them."""

    @property
    def device(self) -> Any:
        """Where the tensors live."""
        import torch

        return getattr(self.game.backend, "device", torch.device("cpu"))

    def get_state(self) -> Any:
        snapshot = super().get_state()
        return snapshot._replace(state=map_state(self._export, snapshot.state))

    def _export(self, x: Array) -> Any:
        import torch

        return map_observation(lambda part: torch.from_numpy(part) if type(part) is np.ndarray else part, x)


def _check_memory(game: Game, rows: int) -> None:
    space: Any = game.observation_space()
    parts: Any = space.values() if isinstance(space, spaces.Dict) else [space]
    needed = rows * (sum(part.low.nbytes for part in parts) + 8 * game.sizes[0])
    if str(getattr(game.backend, "device", "cpu")) == "cpu" and hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if needed > memory:
            raise ValueError(
                f"num_envs={rows} needs at least {needed / 1e9:.1f} GB with these options, and this machine has "
                f"{memory / 1e9:.1f} GB; lower num_envs or resolution"
            )
