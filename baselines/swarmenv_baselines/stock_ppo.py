"""Stable-Baselines3's `PPO("MlpPolicy", env)` against a fixed opponent. Its recipe has the library's defaults."""

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from swarmenv.batch.sb3 import VecEnv
from swarmenv_baselines.networks import Network
from swarmenv_baselines.recipes import Recipe


class StockLearner:
    """One role, trained by the library's own loop at a constant learning rate."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        (role,) = recipe.roles
        self.env = VecEnv(recipe.env_id, recipe.envs, role=role, opponent=recipe.opponent, **recipe.options)
        self.model = PPO(
            "MlpPolicy",
            self.env,
            recipe.learning_rate,
            recipe.rollout,
            recipe.batch,
            recipe.epochs,
            recipe.gamma,
            recipe.gae_lambda,
            recipe.clip,
            ent_coef=recipe.entropy,
            vf_coef=recipe.value_weight,
            max_grad_norm=recipe.max_gradient,
            device=device,
        )
        self.model.set_logger(Logger(None, []))
        policy = self.model.policy
        self.networks = {role: Network(policy.mlp_extractor.policy_net, policy.action_net)}
        self.parts = {role: (policy, policy.optimizer)}
        self.steps = recipe.update_steps
        self.begin(seeds)

    def begin(self, seeds: range) -> None:
        """From now on, row i plays the episodes of `seeds[i]`."""
        self.env.seed(seeds.start)
        self.fresh = True

    def update(self, learning_rate: float) -> None:
        """Play and learn. `learning_rate` is not used."""
        self.model.learn(self.steps, reset_num_timesteps=self.fresh)
        self.fresh = False
