"""The Stable-Baselines3 `VecEnv`."""

from swarmenv.extras import require

require("train", "swarmenv.batch.sb3")

import warnings  # noqa: E402
from collections.abc import Sequence  # noqa: E402
from typing import Any, Unpack  # noqa: E402

import gymnasium  # noqa: E402
import numpy as np  # noqa: E402
from stable_baselines3.common import vec_env  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn  # noqa: E402

from swarmenv.batch import rows  # noqa: E402
from swarmenv.batch.vector import GymVectorEnv, OneRole, VectorOptions  # noqa: E402


class VecEnv(OneRole, vec_env.VecEnv):
    """One role in many games, which behaves as a `DummyVecEnv` of single environments does.

    Args:
        env_id: such as "Markov-v0".
        num_envs: the number of rows.
        **options: `role`, `opponent`, `device` and `max_episode_steps`, as `GymVectorEnv` takes them, and the
            game's options.

    Example:
        >>> envs = VecEnv("Markov-v0", 4, opponent="probe")
        >>> envs.reset().shape
        (4, 11)
        >>> envs.set_attr("opponent", "surge", indices=[2, 3])
        >>> [player.name for player in envs.get_attr("opponent")]
        ['probe', 'probe', 'surge', 'surge']
    """

    def __init__(self, env_id: str, num_envs: int = 1, **options: Unpack[VectorOptions]) -> None:
        self.vector = GymVectorEnv(env_id, num_envs, autoreset_mode="SameStep", **options)
        super().__init__(num_envs, self.vector.single_observation_space, self.vector.single_action_space)
        self.metadata = dict(self.vector.metadata)

    @property
    def _vector(self) -> GymVectorEnv:
        return self.vector

    def reset(self) -> VecEnvObs:
        """Start new episodes, with what `seed` and `set_options` have given since the last reset."""
        seeds = self._seeds if any(seed is not None for seed in self._seeds) else None
        try:
            self.vector.begin(seeds, None, rows.starts(self.vector, self._options))
        finally:  # Refused options must not spoil every later reset.
            self._reset_options()
        self._reset_seeds()
        self._note_masks(range(self.num_envs))
        return self.vector.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        reward, terminated, truncated, readouts = self.vector.play(self._actions)
        done = terminated | truncated
        infos: list[dict[str, Any]] = [
            {"TimeLimit.truncated": cut} for cut in (truncated & ~terminated).tolist()
        ]
        for name, values in (readouts | self.vector.mask_info()).items():
            for info, value in zip(infos, values.tolist() if values.ndim == 1 else values, strict=True):
                info[name] = value
        if done.any():
            final = self.vector.finish(done)
            for row in np.flatnonzero(done).tolist():
                infos[row]["terminal_observation"] = final[row]
            self._note_masks(np.flatnonzero(done))
        return self.vector.observe(), reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.vector.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        if self.render_mode == "rgb_array":
            return list(self.vector.render())
        warnings.warn(f"images need render_mode 'rgb_array', not {self.render_mode!r}", stacklevel=2)
        return [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "ansi" or (self.render_mode == "human" and mode in (None, "human")):
            return self.vector.batch.render()
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """What a single environment has under that name, for each of the rows `indices`."""
        return rows.get(self.vector, attr_name, self._get_indices(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute in the rows `indices`. One that would have no effect is refused."""
        rows.put(self.vector, attr_name, [(row, value) for row in self._get_indices(indices)])

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """What a single environment's method gives, for each of the rows `indices`."""
        return rows.call(self.vector, method_name, self._get_indices(indices), args, kwargs)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _note_masks(self, started: Any) -> None:
        for name, masks in self.vector.mask_info().items():
            for row in started:
                self.reset_infos[row] = {name: masks[row]}
