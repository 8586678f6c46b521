"""Self-play PPO with an ordinary network, for any game with discrete moves.

One network has a head for each side's moves and one for the defender's return. Both sides play by it at once, and
each follows PPO's clipped objective (Schulman et al., arXiv:1707.06347). The game is zero-sum, so the attacker's
advantage is minus the defender's. A large entropy bonus keeps the two from chasing each other around a mixed
equilibrium.

The file knows no observation's layout and imports nothing from the other baselines. A copy runs as a script:
`python selfplay.py [ID [STEPS]]`.

Shapes: B environments, T rounds in a rollout, N observations at once, and `...` for one observation.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d

import swarmenv
from swarmenv import batch
from swarmenv.backends.graphs import Replayed

ROLES = ("defender", "attacker")
TINY = 1e-8
"""Keeps a division by a deviation finite."""
ILLEGAL = -1e9
"""The logit of an illegal move."""


@dataclass(frozen=True)
class Settings:
    """What may differ between runs."""

    env_id: str = "Endurance-v0"
    """A game with discrete moves."""
    options: dict[str, Any] = field(default_factory=lambda: {"obs_mode": "state"})
    """The game's options."""
    steps: int = 17_000_000
    """The rounds that are played in all."""
    envs: int = 256
    """How many games are played at once."""
    rollout: int = 24
    """The rounds that each game plays for an update."""
    batch: int = 1536
    """The steps in a minibatch. It holds the whole rollouts of `batch // rollout` games."""
    epochs: int = 1
    """The passes over each rollout."""
    learning_rate: float = 4e-3
    """Adam's rate at the start. It falls linearly to zero."""
    entropy: float = 0.2
    """The weight of the entropy bonus at the start, beside advantages of unit size."""
    width: int = 128
    """The size of both hidden layers."""
    entropy_decay: float = 0.0
    """The share of that weight which is lost by the end. It falls in step with the learning rate."""
    gae_lambda: float = 0.5
    """It is low, since later rewards are mostly the noise of later moves. Rewards are not discounted."""
    clip: float = 0.2
    """A move's probability gains nothing by changing more than this share in one update."""
    value_weight: float = 0.5
    """The weight of the critic's error, beside the two policies' objectives."""
    max_gradient: float = 0.5
    """Longer gradients are cut to this length."""


class SelfPlay:
    """The learner. `networks` has each role's policy, and `update` improves both."""

    def __init__(self, settings: Settings, seeds: range, device: str = "cpu") -> None:
        self.settings = settings
        self.env: Any = batch.make(settings.env_id, settings.envs, device, **settings.options)
        game = self.env.game
        shape = game.observation_space().shape
        if shape is None or any(map(game.continuous, ROLES)):
            raise ValueError("self-play needs discrete moves for both sides, and a single array to observe")
        self.body = Body(shape, settings.width)
        self.networks = {role: Actor(self.body, len(game.moves[role])) for role in ROLES}
        self.critic = nn.Linear(settings.width, 1)
        self.model = Model({**self.networks, "critic": self.critic}).to(device)

        # On a card, `learn` is replayed as one captured graph, so all that it reads lies in tensors that stay in place.
        self.rate = torch.zeros((), device=device)
        self.optimiser = torch.optim.Adam(
            self.model.parameters(), self.rate, fused=True, capturable=self.rate.is_cuda
        )
        self.parts = {"both": (self.model, self.optimiser)}
        self.replayed = Replayed(self.learn, self.rate.device)
        self.played: dict[str, Tensor] = {}

        # Observations and rewards are standardised by constants from the untrained, nearly uniform policies.
        self.begin(seeds)
        self.play()
        self.body.calibrate(self.played["seen"].flatten(0, 1))
        rewards = self.played["rewards"]
        # Where the players can end an episode, a shift of every reward would change when they should.
        self.reward_mean = rewards.mean() * ("terminated" not in game.hooks)
        self.reward_deviation = (rewards - self.reward_mean).square().mean().sqrt() + TINY
        self.begin(seeds)

    def begin(self, seeds: range) -> None:
        """From now on, row i plays the episodes of `seeds[i]`."""
        self.env.reset(seed=seeds.start)

    def update(self, learning_rate: float) -> None:
        """Play a rollout, and learn from it."""
        self.rate.fill_(learning_rate)
        self.play()
        self.replayed()

    def play(self) -> None:
        """Fill `played` with a rollout. Its tensors are (T, B, ...), and "last" is the observation after it."""
        play = self.env.rollout(self.model, self.settings.rollout)
        found = {
            "seen": play.observations,
            "last": self.env.observe()["defender"][None],
        }  # Both see the same.
        found |= {"rewards": play.rewards["defender"], "ended": play.terminated}
        for role in ROLES:
            moves = found[f"{role} moves"] = play.actions[role][..., None]
            found[f"{role} chances"] = play.probabilities[role].gather(2, moves)
            if play.action_masks is not None:
                found[f"{role} mask"] = play.action_masks[role]
        for name, tensor in found.items():
            if self.replayed.capturable and name in self.played:
                self.played[name].copy_(tensor)
            else:
                self.played[name] = tensor

    def learn(self) -> None:
        """Take a step of Adam on each minibatch of `played`, `epochs` times over."""
        settings = self.settings
        games = max(settings.batch // settings.rollout, 1)
        self.optimiser.param_groups[0]["lr"] = self.rate
        for first in [*range(0, settings.envs, games)] * settings.epochs:
            self.optimiser.zero_grad()
            self.loss({name: x[:, first : first + games] for name, x in self.played.items()}).backward()
            nn.utils.clip_grad_norm_(self.model.parameters(), settings.max_gradient)
            self.optimiser.step()

    def loss(self, played: dict[str, Tensor]) -> Tensor:
        """Both sides' clipped objectives and entropy bonuses, and the critic's error, on some games' rollouts."""
        settings, rounds = self.settings, len(played["seen"])
        seen = torch.cat([played["seen"], played["last"]])
        features = self.body(seen.flatten(0, 1)).unflatten(0, (rounds + 1, -1))
        values, features = self.critic(features)[..., 0], features[:-1]
        rewards = (played["rewards"] - self.reward_mean) / self.reward_deviation
        advantage = advantages(values.detach(), rewards, played["ended"], settings.gae_lambda)
        loss = settings.value_weight * (values[:-1] - (values[:-1].detach() + advantage)).square().mean()

        advantage = ((advantage - advantage.mean()) / (advantage.std(correction=0) + TINY))[..., None]
        bonus = settings.entropy * (1 - settings.entropy_decay * (1 - self.rate / settings.learning_rate))
        for role, own in zip(ROLES, (advantage, -advantage), strict=True):
            logits = self.networks[role].head(features)
            if (legal := played.get(f"{role} mask")) is not None:
                logits = logits.masked_fill(~legal, ILLEGAL)
            log_policy = logits.log_softmax(2)
            policy = log_policy.exp()
            ratio = policy.gather(2, played[f"{role} moves"]) / played[f"{role} chances"].clamp(min=TINY)
            gain = torch.min(own * ratio, own * ratio.clamp(1 - settings.clip, 1 + settings.clip)).mean()
            loss = loss - gain + bonus * (policy * log_policy).sum(2).mean()
        return loss


def advantages(values: Tensor, rewards: Tensor, ended: Tensor, gae_lambda: float) -> Tensor:
    """Generalised advantage estimates (T, B), from values (T + 1, B), and rewards and ends of episodes (T, B)."""
    estimates, carried = rewards + values[1:] * ~ended - values[:-1], gae_lambda * ~ended
    for t in reversed(range(len(rewards) - 1)):
        estimates[t].addcmul_(estimates[t + 1], carried[t])
    return estimates


# The network.

PATCHES = 4
"""An image is convolved in this many patches a side."""
FILTERS = 16
"""The numbers that describe a patch."""
LEAST_DEVIATION = 0.01
"""Added to each input's deviation, so that one which hardly varies is not blown up. For a byte, 255 times this."""
FIRST_LOGITS = 0.01
"""Shrinks a head's first weights, so that play starts nearly uniform."""


class Body(nn.Module):
    """Standardised observations through two hidden layers. An image (H, W, channels) is convolved first."""

    mean: Tensor
    scale: Tensor

    def __init__(self, shape: Sequence[int], width: int) -> None:
        super().__init__()
        self.width, self.image = width, len(shape) == 3
        self.register_buffer("mean", torch.zeros(shape[-1]))
        self.register_buffer("scale", torch.full(shape[-1:], 1 / 255 if self.image else 1.0))
        first: list[nn.Module] = []
        if self.image:
            patch = -(-shape[0] // PATCHES)
            margin = -(-(patch * PATCHES - shape[0]) // 2)
            first = [nn.Conv2d(shape[-1], FILTERS, patch, patch, margin), nn.ReLU(), nn.Flatten()]
        inputs = FILTERS * PATCHES**2 if self.image else shape[0]
        self.layers = nn.Sequential(
            *first, nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )

    def calibrate(self, seen: Tensor) -> None:
        """Take the mean and deviation of each input, or of each channel of an image, from a sample (N, ...)."""
        deviation, mean = torch.std_mean(seen.flatten(0, -2).float(), 0, correction=0)
        self.mean.copy_(mean)
        self.scale.copy_(1 / (deviation + LEAST_DEVIATION * (255 if self.image else 1)))

    def forward(self, seen: Tensor) -> Tensor:
        """Features (N, width)."""
        first, *others = self.layers
        # Standardising an image would take longer than convolving it, so the first layer's weights take that over.
        if isinstance(first, nn.Conv2d):
            weight, pixels = first.weight * self.scale[:, None, None], seen.float().permute(0, 3, 1, 2)
            mean = self.mean[:, None, None].expand(1, *pixels.shape[1:])
            shift = conv2d(-mean, weight, first.bias, first.stride, first.padding)
            x = conv2d(pixels, weight, None, first.stride, first.padding).add_(shift)
        else:
            x = first((seen - self.mean).mul_(self.scale).float())
        for layer in others:
            x = layer(x)
        return x


class Actor(nn.Module):
    """One side's policy: observations (N, ...) to probabilities (N, moves)."""

    def __init__(self, body: Body, moves: int) -> None:
        super().__init__()
        self.body, self.head = body, nn.Linear(body.width, moves)
        for parameter in self.head.parameters():
            parameter.detach().mul_(FIRST_LOGITS)

    def forward(self, seen: Tensor) -> Tensor:
        return self.head(self.body(seen)).softmax(1)


class Model(nn.ModuleDict):
    """Both actors and the critic. It gives each side's probabilities from one pass through the body that they share."""

    def forward(self, seen: Tensor) -> dict[str, Tensor]:
        actors: list[Any] = [self[role] for role in ROLES]
        features = actors[0].body(seen)
        return {role: actor.head(features).softmax(1) for role, actor in zip(ROLES, actors, strict=True)}


def main(env_id: str = Settings.env_id, steps: int | str = Settings.steps) -> None:
    """Train both sides, and score them on scenarios that they have not seen."""
    settings = Settings(env_id, steps=int(steps))
    learner = SelfPlay(settings, range(settings.envs))
    for done in range(0, settings.steps, settings.envs * settings.rollout):
        learner.update(settings.learning_rate * (1 - done / settings.steps))
    for role, policy in learner.networks.items():
        print(swarmenv.evaluate(env_id, policy, role=role, episodes=32, seed=10**9, **settings.options))


if __name__ == "__main__":
    main(*sys.argv[1:])
