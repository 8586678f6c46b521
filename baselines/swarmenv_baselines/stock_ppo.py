"""Stable-Baselines3's `PPO("MlpPolicy", env)` with every setting at its default, against a fixed opponent."""

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from swarmenv.batch.sb3 import VecEnv
from swarmenv_baselines.networks import Network
from swarmenv_baselines.recipes import Recipe


class StockLearner:
    """It takes only the game, the opponent and the number of environments from the recipe."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        (role,) = recipe.roles
        self.env = VecEnv(recipe.env_id, recipe.envs, role=role, opponent=recipe.opponent, **recipe.options)
        self.model = PPO("MlpPolicy", self.env, device=device)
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
        """Play and learn, at the library's own constant rate."""
        self.model.learn(self.steps, reset_num_timesteps=self.fresh)
        self.fresh = False
