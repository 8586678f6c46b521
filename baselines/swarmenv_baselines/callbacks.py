"""Exact scores in the logs of Stable-Baselines3."""

from swarmenv.extras import require

require("train", "swarmenv_baselines.callbacks")

from typing import Any  # noqa: E402

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv  # noqa: E402

import swarmenv  # noqa: E402
from swarmenv.checks import check_int  # noqa: E402
from swarmenv.core.options import check_env_id  # noqa: E402
from swarmenv.evaluation import Evaluation  # noqa: E402
from swarmenv.policies import own_role, wrappers  # noqa: E402
from swarmenv_baselines.seeds import VALIDATION  # noqa: E402

__all__ = ["ExploitabilityCallback"]

SCORES = ("value", "security", "exploitability")


class ExploitabilityCallback(BaseCallback):
    """Scores the model at the start of training, every so many steps, and at the end.

    The model's logger gets `eval/value`, `eval/security` and `eval/exploitability`, as far as `swarmenv.evaluate`
    gives them, and `eval/method`, which says whether the last two are exact. Scoring does not change the training.

    The role and the options are those of the training environment. As the child of an event, such as
    `EveryNTimesteps`, it scores whenever that event occurs.

    Args:
        env_id: the game to score in, usually the one that the model trains on.
        every: the steps, of all environments together, from one score to the next.
        episodes: the number of scenarios, which are the same each time.
        seed: the first scenario's. By default the validation seeds, which the leaderboard does not use.
        **options: for `swarmenv.evaluate`. Another role, view or variant than the model's raises ValueError.

    Attributes:
        history: the number of steps and the `Evaluation`, for each score so far.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from swarmenv.batch.sb3 import VecEnv
        >>> model = PPO("MlpPolicy", VecEnv("Formation-v0", 8, obs_mode="state"), n_steps=8, n_epochs=1)
        >>> scores = ExploitabilityCallback("Formation-v0", every=128)
        >>> _ = model.learn(192, callback=scores)
        >>> [steps for steps, result in scores.history]
        [0, 128, 192]
    """

    def __init__(
        self,
        env_id: str,
        every: int = 50_000,
        episodes: int = 32,
        seed: int = VALIDATION.start,
        **options: Any,
    ) -> None:
        super().__init__()
        self.env_id, self.every = env_id, check_int("every", every, 1, 2**62)
        self.options: dict[str, Any] = {"episodes": episodes, "seed": seed, **options}
        self.history: list[tuple[int, Evaluation]] = []

    def _on_training_start(self) -> None:
        self._score()

    def _on_rollout_start(self) -> None:
        # Here the model has just learned from all the steps that it has counted.
        if self.model.num_timesteps // self.every > self.history[-1][0] // self.every:
            self._score()

    def _on_step(self) -> bool:
        if self.parent is not None:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        steps = self.model.num_timesteps
        if self.history and self.history[-1][0] == steps:
            return
        core = wrappers.unwrap(self.training_env, own_role(self.model) or "defender").core
        remote = isinstance(core, SubprocVecEnv)
        trained_on, options = core.get_attr("_play_options", 0)[0] if remote else core._play_options
        options = options if trained_on == check_env_id(self.env_id) else {}
        result = swarmenv.evaluate(self.env_id, self.model, **options | self.options)
        self.history.append((steps, result))
        for name in SCORES:
            if (estimate := getattr(result, name)) is not None:
                self.logger.record(f"eval/{name}", estimate.mean)
        if result.method:
            self.logger.record("eval/method", result.method, exclude="tensorboard")
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
