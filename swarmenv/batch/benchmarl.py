"""The games as BenchMARL tasks."""

from swarmenv.extras import require

require("benchmarl", "swarmenv.batch.benchmarl")

from collections.abc import Callable  # noqa: E402
from functools import partial  # noqa: E402
from typing import Any, Unpack  # noqa: E402

from benchmarl.environments import TaskClass  # noqa: E402
from torchrl.data import Composite  # noqa: E402
from torchrl.envs import EnvBase  # noqa: E402

from swarmenv.backends import Device  # noqa: E402
from swarmenv.batch.torchrl import Env  # noqa: E402
from swarmenv.core.options import EnvOptions, Options  # noqa: E402
from swarmenv.core.seeds import check_seed  # noqa: E402


class _RunEnv(Env):
    """Takes a run's seed to a block of scenario seeds: one for its evaluation, and the next for its training."""

    def __init__(self, training: bool, *arguments: Any, **options: Any) -> None:
        self.__dict__["_training_block"] = training
        super().__init__(*arguments, **options)

    def _set_seed(self, seed: int | None) -> None:
        super()._set_seed(None if seed is None else (2 * check_seed(seed) + self._training_block + 1) << 32)


class Task(TaskClass):
    """A game for `benchmarl.experiment.Experiment`, on the native TorchRL environment.

    A run's training and its evaluation each get scenarios that no other run plays, from seeds above 2**32.

    Args:
        env_id: such as "Markov-v0".
        **options: the game's options. `obs_mode` is "state" unless given, as BenchMARL's default models need.
            With `render_mode="rgb_array"`, evaluations record the first row.
    """

    def __init__(self, env_id: str, **options: Unpack[EnvOptions]) -> None:
        config: dict[str, Any] = {"obs_mode": "state", **options}
        self.options = Options.create(env_id, **config)
        if self.options.defender_action != "formation":
            raise ValueError(
                "BenchMARL needs the same kind of action on both sides, so not the continuous screen"
            )
        super().__init__(self.options.env_id, config)
        self._asked = 0

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Device
    ) -> Callable[[], EnvBase]:
        # An experiment asks twice with one seed: first for its evaluation, and then for its training.
        self._asked += 1
        return partial(_RunEnv, self._asked % 2 == 0, self.name, num_envs, device, seed=seed, **self.config)

    def supports_continuous_actions(self) -> bool:
        return False

    def supports_discrete_actions(self) -> bool:
        return True

    def max_steps(self, env: EnvBase) -> int:
        return self.options.max_cycles

    def has_render(self, env: EnvBase) -> bool:
        return self.options.render_mode == "rgb_array"

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = env.group_map
        return groups

    def observation_spec(self, env: EnvBase) -> Composite:
        return _specs(env, masks=False)

    def action_spec(self, env: EnvBase) -> Composite:
        return env.full_action_spec_unbatched

    def info_spec(self, env: EnvBase) -> None:
        return None

    def state_spec(self, env: EnvBase) -> None:
        return None

    def action_mask_spec(self, env: EnvBase) -> Composite | None:
        masks = _specs(env, masks=True)
        return masks if list(masks.keys(True, True)) else None

    @staticmethod
    def env_name() -> str:
        return "swarmenv"


def _specs(env: EnvBase, masks: bool) -> Composite:
    """The specs of the action masks, or of all else that is observed."""
    spec = env.full_observation_spec_unbatched.clone()
    for key in list(spec.keys(True, True)):
        if (key[-1] == "action_mask") != masks:
            del spec[key]
    return spec
