"""Our PPO against Stable-Baselines3's."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnvWrapper

import swarmenv
from swarmenv.batch.sb3 import VecEnv
from swarmenv_baselines.ppo import PpoLearner
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.stock_ppo import StockLearner


class Standardised(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observation, reward, ended, infos = self.venv.step_wait()
        return observation, (reward - self.side.mean) / self.side.deviation, ended, infos


class Extractor(BaseFeaturesExtractor):
    def __init__(self, space, encoder):
        super().__init__(space, encoder.features_dim)
        self.encoder = deepcopy(encoder)

    def forward(self, observation):
        return self.encoder(observation.permute(0, 2, 3, 1) if self.encoder.image else observation)


@pytest.mark.parametrize("name", ["ppo-markov-varied-pixels", "ppo-formation-screen"])
def test_it_takes_the_steps_that_stable_baselines3_takes(name):
    # Rollouts end in the middle of the Markov game's episodes, and the last minibatch is short.
    recipe = replace(RECIPES[name], envs=4, rollout=15, batch=16, entropy=0.02, learning_rate=0.003)
    ours = PpoLearner(recipe, range(4), "cpu")
    env = Standardised(VecEnv(recipe.env_id, 4, **recipe.options))
    env.side = side = ours.sides["defender"]
    theirs = PPO(
        "MlpPolicy",
        env,
        0.003,
        n_steps=15,
        batch_size=20,
        n_epochs=2,
        gamma=0.96,
        gae_lambda=0.8,
        ent_coef=0.02,
        device="cpu",
        policy_kwargs={
            "features_extractor_class": Extractor,
            "features_extractor_kwargs": {"encoder": side.network.encoder},
            "net_arch": {"pi": [], "vf": [recipe.width]},
            "normalize_images": False,
        },
    )
    theirs.batch_size = 16  # Given to the constructor, it draws a warning.
    before = deepcopy(side.agent.state_dict())
    theirs.policy.load_state_dict(before)

    set_random_seed(1)
    for _ in range(2):
        ours.update(0.003)
    set_random_seed(1)
    env.seed(0)
    theirs.learn(2 * recipe.update_steps)
    torch.testing.assert_close(side.agent.state_dict(), theirs.policy.state_dict(), atol=2e-4, rtol=0)
    assert (side.agent.action_net.weight - before["action_net.weight"]).abs().max() > 0.01
    # A stored optimiser's state is found by position.
    assert [name for name, _ in side.agent.named_parameters()] == [
        name for name, _ in theirs.policy.named_parameters()
    ]


def test_self_play_faces_the_other_side_as_it_learns():
    learner = PpoLearner(replace(RECIPES["selfplay-markov-varied"], envs=8), range(8), "cpu")
    with torch.no_grad():
        learner.sides["attacker"].agent.action_net.bias[4] = 100.0
    env = learner.sides["defender"].env
    env.step(np.zeros(8, int))
    assert (env.get_state().state.mode == 4).all()


def test_the_stock_recipe_records_the_librarys_defaults_and_stores_its_policy():
    recipe = RECIPES["stock-ppo-endurance"]
    learner = StockLearner(recipe, range(8), "cpu")
    model = learner.model
    assert (model.n_steps, model.batch_size, model.n_epochs) == (recipe.rollout, recipe.batch, recipe.epochs)
    assert (model.learning_rate, model.ent_coef) == (recipe.learning_rate, recipe.entropy)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(300)
    ours, theirs = (
        swarmenv.evaluate(recipe.env_id, policy, episodes=8, solved=0, **recipe.options).value.mean
        for policy in (learner.networks["defender"], model)
    )
    assert ours == pytest.approx(theirs, abs=1e-6)
