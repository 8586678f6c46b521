"""Proximal policy optimisation, against a fixed opponent or in self-play.

Schulman et al., "Proximal Policy Optimization Algorithms" (arXiv:1707.06347): the clipped objective, on generalised
advantage estimates. From the same seed it takes the same steps as Stable-Baselines3's PPO. Any module that maps
observations to `features_dim` numbers can be the encoder.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Distribution, Independent, Normal

from swarmenv.batch.vector import GymVectorEnv
from swarmenv_baselines.form import Form
from swarmenv_baselines.networks import Encoder, Network, make_encoder
from swarmenv_baselines.recipes import Recipe


class Agent(nn.Module):
    """An actor and a critic on one encoder. Its `state_dict` fits Stable-Baselines3's `ActorCriticPolicy`."""

    def __init__(self, encoder: Encoder, width: int, outputs: int, continuous: bool) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.full((outputs,), -0.7)) if continuous else None
        self.features_extractor = nn.ModuleDict({"encoder": encoder})
        self.pi_features_extractor = self.vf_features_extractor = self.features_extractor
        hidden = nn.Sequential(nn.Linear(encoder.features_dim, width), nn.Tanh())
        self.mlp_extractor = nn.ModuleDict({"value_net": hidden})
        self.action_net = nn.Linear(encoder.features_dim, outputs)
        self.value_net = nn.Linear(width, 1)

    def forward(self, observation: Tensor) -> tuple[Distribution, Tensor]:
        """The distribution of actions, and the value."""
        features = self.features_extractor["encoder"](observation)
        output, value = self.action_net(features), self.value_net(self.mlp_extractor["value_net"](features))
        if self.log_std is None:
            return Categorical(logits=output, validate_args=False), value[:, 0]
        return Independent(Normal(output, self.log_std.exp(), validate_args=False), 1), value[:, 0]


class Side:
    """One role: its environments, its agent and its optimiser."""

    def __init__(self, recipe: Recipe, role: str, seeds: range, device: str) -> None:
        self.recipe, self.device = recipe, device
        self.env = GymVectorEnv(
            recipe.env_id, recipe.envs, role, recipe.opponent, "SameStep", **recipe.options
        )
        game = self.env.batch.game
        self.continuous = game.continuous(role)

        # Actions change the reward little beside its mean, so rewards and observations are standardised by constants
        # from random play. The horizon is fixed, so the best policy stays the same.
        self.env.reset(seed=seeds.start)
        self.env.action_space.seed(seeds.start)
        played = [self.env.step(self.env.action_space.sample())[:2] for _ in range(recipe.rollout)]
        observations, rewards = map(np.concatenate, zip(*played, strict=True))
        self.mean, self.deviation = rewards.astype(np.float32).mean(), rewards.astype(np.float32).std()
        encoder = make_encoder(recipe.encoder, recipe.width, Form.of(game))
        encoder.calibrate(torch.as_tensor(observations))

        outputs = 2 if self.continuous else len(game.moves[role])
        self.agent = Agent(encoder, recipe.width, outputs, self.continuous).to(device)
        self.network = Network(encoder, self.agent.action_net, self.continuous)
        self.optimiser = torch.optim.Adam(self.agent.parameters(), eps=1e-5, fused=True)

    def tensor(self, x: Any) -> Tensor:
        """An array of the environment's, on the learner's device."""
        return torch.as_tensor(x, device=self.device)

    @torch.no_grad()
    def play(self) -> list[Tensor]:
        """A rollout's observations, actions, log-probabilities, advantages and returns, one row for each step."""
        observation, steps = self.tensor(self.env.observe()), []
        for _ in range(self.recipe.rollout):
            policy, value = self.agent(observation)
            action = policy.rsample() if self.continuous else policy.sample()
            allowed = action.clamp(-1.0, 1.0) if self.continuous else action
            seen, payoff, ended, _, _ = self.env.step(allowed.cpu().numpy())
            reward = self.tensor((payoff.astype(np.float32) - self.mean) / self.deviation)
            steps.append((observation, action, policy.log_prob(action), value, reward, self.tensor(~ended)))
            observation = self.tensor(seen)

        gamma = self.recipe.gamma
        rows, following, advantage = [], self.agent(observation)[1], 0.0
        for observation, action, log_prob, value, reward, continues in reversed(steps):
            error = reward + gamma * following * continues - value
            advantage, following = error + gamma * self.recipe.gae_lambda * continues * advantage, value
            rows.append((observation, action, log_prob, advantage, advantage + value))
        return [torch.stack(x[::-1], 1).flatten(0, 1) for x in zip(*rows, strict=True)]

    def loss(self, seen: Tensor, action: Tensor, before: Tensor, advantage: Tensor, target: Tensor) -> Tensor:
        """The clipped objective, the entropy bonus and the critic's error, on a minibatch."""
        policy, value = self.agent(seen)
        if len(advantage) > 1:
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        ratio = (policy.log_prob(action) - before).exp()
        gain = torch.min(
            advantage * ratio, advantage * ratio.clamp(1 - self.recipe.clip, 1 + self.recipe.clip)
        ).mean()
        bonus = self.recipe.entropy * policy.entropy().mean()
        return -gain - bonus + self.recipe.value_weight * nn.functional.mse_loss(target, value)

    def update(self, learning_rate: float) -> None:
        """Play a rollout, and pass over it `epochs` times."""
        self.optimiser.param_groups[0]["lr"] = learning_rate
        rollout = self.play()
        for _ in range(self.recipe.epochs):
            for rows in self.tensor(np.random.permutation(len(rollout[0]))).split(self.recipe.batch):  # noqa: NPY002
                self.optimiser.zero_grad()
                self.loss(*(x[rows] for x in rollout)).backward()
                nn.utils.clip_grad_norm_(self.agent.parameters(), self.recipe.max_gradient)
                self.optimiser.step()


class PpoLearner:
    """One side against the recipe's opponent, or two that take turns, each against the other as it is now."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        self.sides = {role: Side(recipe, role, seeds, device) for role in recipe.roles}
        self.networks = {role: side.network for role, side in self.sides.items()}
        self.parts = {role: (side.agent, side.optimiser) for role, side in self.sides.items()}
        if len(self.sides) == 2:
            first, second = self.sides.values()
            first.env.opponent, second.env.opponent = second.network, first.network
        self.begin(seeds)

    def begin(self, seeds: range) -> None:
        """From now on, row i plays the episodes of `seeds[i]`."""
        for side in self.sides.values():
            side.env.reset(seed=seeds.start)

    def update(self, learning_rate: float) -> None:
        """Let each side play and learn."""
        for side in self.sides.values():
            side.update(learning_rate)
