"""Magnetic mirror descent in self-play, for Endurance from pixels.

Sokota et al., "A Unified Approach to Reinforcement Learning, Quantal Response Equilibria, and Two-Player Zero-Sum
Games" (ICLR 2023, arXiv:2206.05825). In each state, each side moves to the policy that maximises

    E[q] - alpha KL(policy, magnet) - KL(policy, previous policy) / eta

with a uniform magnet. Here q comes from a critic of both moves, so that policy is known in closed form, and the
actor is fitted to it by cross-entropy.

The learner gets images and rewards only. A copy of this file runs as a script: `python mmd.py [STEPS]`.
"""

import sys
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

import swarmenv
from swarmenv import batch
from swarmenv.scenarios import Game
from swarmenv_baselines.recipes import RECIPES, Recipe

ROLES = ("defender", "attacker")
STEP_SIZE = 10.0
"""eta. Like alpha, which is the recipe's `entropy`, it is for advantages of unit size."""
WANDERING = 0.3
"""The mean share of moves that are exploratory."""
REWARD_SCALE = 4.0
"""It brings rewards near unit size, as the other plain factors here do for inputs and outputs."""
DEPTH = 4
"""The numbers that describe a pair of formations."""


def layers(*sizes: int) -> nn.Sequential:
    """Linear layers with activations between them."""
    modules = [module for pair in pairwise(sizes) for module in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*modules[:-1])


class Model(nn.Module):
    """The critic and both policies. It knows the image's layout, and that a move is an effort and a formation.

    The formations last for the episode, so `embed` reads them once for all the rounds that `forward` is given.
    """

    def __init__(self, side: int, width: int) -> None:
        super().__init__()
        self.kept = slice(
            side // 32, None, side // 16
        )  # Larger images are thinned to about 16 pixels a side.
        pixels = len(range(side)[self.kept]) ** 2
        self.sides = nn.ModuleList(layers(pixels, 2 * width, width) for _ in ROLES)
        self.compare = layers(width, width // 2, DEPTH)
        self.overall = nn.Linear(DEPTH, DEPTH)
        self.outlook = layers(2 * DEPTH, width, width)
        self.panel = nn.Linear(16, width)
        self.critic = layers(width, width, width)
        self.gains = layers(16, width // 2, 4 * (DEPTH + 1))
        self.later = nn.Linear(width, 5)
        self.plans = layers(17 * DEPTH, 2 * width, 2 * width, 8 * DEPTH)
        self.actor = layers(width + 4, width, 4 * (DEPTH + 1))

    def embed(self, image: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From images (B, side, side, 10): a table by both formations, the critic's context and the actor's plans."""
        x = image[:, self.kept, self.kept, :8].permute(0, 3, 1, 2).flatten(2) / 64.0
        defences, attacks = (side(part) for side, part in zip(self.sides, x.chunk(2, 1), strict=True))
        pairs = self.compare(defences[:, :, None] * attacks[:, None]).flatten(1, 2)
        mean = pairs.mean(1, keepdim=True)
        table = pairs - mean + self.overall(mean)
        # Only rewards shape the table.
        mean, contrast = mean.detach()[:, 0], (pairs - mean).detach()
        context = self.outlook(torch.cat([mean, contrast.abs().mean(1)], 1))
        plans = self.plans(torch.cat([mean, 4.0 * contrast.flatten(1)], 1))
        return table, context, plans.unflatten(1, (2, DEPTH, 4))

    @staticmethod
    def read(image: Tensor) -> Tensor:
        """The panel (B, 16): the grid's first row, a histogram of its brightness, and the bars' lengths."""
        side, ticks = image.shape[1], torch.arange(8, device=image.device)
        cells = side * ((ticks[:, None] * (side // 2) + 7) // 8) + (ticks * side + 7) // 8
        grid = image[..., 9].flatten(1).index_select(1, cells.flatten()) / 63.75
        histogram = [(grid - level).clamp(0, 1).sum(1, keepdim=True) / 4.0 - 1.0 for level in range(4)]
        bars = image[:, [side // 2, -1], :, 9].float().sum(-1) * (32 / 255 / side)
        soon = grid[:, :8] - 2.0
        return torch.cat(
            [soon[:, :1], 0.2 * soon[:, 1:], *histogram, bars / 3.0 - 1.5, 2.0 / (1.0 + 2.0 * bars)], 1
        )

    def forward(self, embedded: tuple[Tensor, ...], panel: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For panels (B, T, 16): the reward by both efforts and then both formations (B, T, 4, 16), the return
        after it by both efforts (B, T, 4), and both sides' log-probabilities (B, T, 2, 8)."""
        table, context, plans = embedded
        rows, rounds = panel.shape[:2]
        # The panel says how much each number of the table counts now.
        gains = self.gains(panel).view(rows, 4 * rounds, DEPTH + 1)
        reward = (gains @ nn.functional.pad(table, (0, 1), value=1.0).mT).view(rows, rounds, 4, 16)
        hidden = self.critic((self.panel(panel) + context[:, None]).relu()).relu()
        later = self.later(hidden)
        later = later[..., :4] + 4.0 * later[..., 4:]

        # The actors weigh their plans in the same way. They read the critic, and do not train it.
        efforts = (reward.mean(-1) + later).detach()
        efforts = 4.0 * (efforts - efforts.mean(-1, keepdim=True))
        weights = self.actor(torch.cat([hidden.detach(), efforts], -1)).view(rows, rounds, 2, 2, DEPTH + 1)
        logits = weights.transpose(1, 2).flatten(2, 3) @ nn.functional.pad(plans, (0, 0, 0, 1), value=1.0)
        return reward, later, logits.view(rows, 2, rounds, 8).transpose(1, 2).log_softmax(-1)


class Actor(nn.Module):
    """One side's policy: images to probabilities."""

    def __init__(self, model: Model, role: str) -> None:
        super().__init__()
        self.model, self.side = model, ROLES.index(role)

    def forward(self, image: Tensor) -> Tensor:
        # Exact scoring asks about many states of one scenario in a row. They share an embedding.
        formations = image[..., :8].flatten(1).contiguous().view(torch.int64)  # Eight bytes at a time.
        new = torch.ones(len(image), dtype=torch.bool, device=image.device)
        new[1:] = (formations[1:] != formations[:-1]).any(1)
        embedded = tuple(x[new.cumsum(0) - 1] for x in self.model.embed(image[new]))
        return self.model(embedded, self.model.read(image)[:, None])[2][:, 0, self.side].exp()


def network(game: Game, role: str, width: int) -> Actor:
    """An untrained policy."""
    return Actor(Model(game.options.resolution, width), role)


class MmdLearner:
    """Both sides, in one model. An update plays one episode in every environment and learns from each once."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        self.recipe = recipe
        self.env: Any = batch.make(recipe.env_id, recipe.envs, device, autoreset=False, **recipe.options)
        self.model = Model(self.env.game.options.resolution, recipe.width).to(device)
        self.optimiser = torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99), fused=True)
        self.networks = {role: Actor(self.model, role) for role in ROLES}
        self.parts = {"both": (self.model, self.optimiser)}
        self.begin(seeds)

    def begin(self, seeds: range) -> None:
        """From now on, row i plays the episodes of `seeds[i]`."""
        self.seed: int | None = seeds.start

    def update(self, learning_rate: float) -> None:
        """Play, and learn."""
        self.optimiser.param_groups[0]["lr"] = learning_rate
        episodes = max(self.recipe.batch // self.recipe.rollout, 1)
        for minibatch in zip(*(x.split(episodes) for x in self.play()), strict=True):
            self.optimiser.zero_grad()
            self.loss(*minibatch).backward()
            self.optimiser.step()

    @torch.no_grad()
    def play(self) -> tuple[Tensor, ...]:
        """The first images, and each round's panels, log-probabilities, moves and rewards."""
        image = first = self.env.reset(seed=self.seed)[0]["defender"]
        self.seed, embedded, rounds = None, self.model.embed(first), []
        # A best response may hoard or squander its stock. So for an episode, a side often strays towards a random
        # habit, and the other learns about the states that this leads to.
        stray = 3 * WANDERING * torch.rand(len(first), 2, 1, device=first.device) ** 2
        full = torch.rand_like(stray).expand(-1, -1, 4)
        habit = torch.cat([1 - full, full], -1) / 4
        for _ in range(self.env.max_cycles):
            panel = self.model.read(image)
            log_policy = self.model(embedded, panel[:, None])[2][:, 0]
            below = log_policy.exp().lerp(habit, stray).cumsum(-1)[..., :-1]
            moves = (below < torch.rand_like(stray)).sum(-1)
            seen, reward, *_ = self.env.step(dict(zip(ROLES, moves.T, strict=True)))
            rounds.append((panel, log_policy, moves, REWARD_SCALE * reward["defender"]))
            image = seen["defender"]
        return first, *(torch.stack(x, 1) for x in zip(*rounds, strict=True))

    def loss(self, image: Tensor, panel: Tensor, previous: Tensor, moves: Tensor, reward: Tensor) -> Tensor:
        """The critic's errors and both sides' objectives, on whole episodes."""
        rewards, laters, log_policy = self.model(self.model.embed(image), panel)
        efforts, formations = (
            2 * (moves[..., :1] // 4) + moves[..., 1:] // 4,
            4 * (moves[..., :1] % 4) + moves[..., 1:] % 4,
        )
        predicted = rewards.flatten(2).gather(2, 16 * efforts + formations)[..., 0]
        later = laters.gather(2, efforts)[..., 0]
        policy = log_policy.exp()

        with torch.no_grad():
            Q = (rewards + laters[..., None]).unflatten(2, (2, 2)).unflatten(4, (4, 4)).transpose(3, 4)
            Q = Q.reshape(*reward.shape, 8, 8)
            q = torch.stack([(Q * policy[:, :, 1, None]).sum(-1), -(Q * policy[:, :, 0, :, None]).sum(-2)], 2)
            value = (q * policy).sum(-1, keepdim=True)
            advantage = (q - value) / (q - value).square().mean().sqrt().clamp(1e-8)
            # The maximiser has a closed form, in which a uniform magnet is a constant.
            improved = ((previous + STEP_SIZE * advantage) / (1 + STEP_SIZE * self.recipe.entropy)).softmax(
                -1
            )
            following = nn.functional.pad(value[:, 1:, 0, 0], (0, 1))  # Nothing follows the last round.

        critic = (predicted - reward).square().mean() + (later - following).square().mean()
        return critic - (improved * log_policy).sum(-1).mean()


def main(steps: int | None = None) -> None:
    """Train both sides and score them."""
    recipe = RECIPES["mmd-endurance"]
    learner = MmdLearner(recipe, range(recipe.envs), "cpu")
    for done in range(0, steps := steps or recipe.steps, recipe.update_steps):
        learner.update(recipe.learning_rate * (1 - done / steps))
    for role, policy in learner.networks.items():
        result = swarmenv.evaluate(
            recipe.env_id, policy, role=role, episodes=32, seed=10**9, **recipe.options
        )
        print(role, "exploitability", result.exploitability)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
