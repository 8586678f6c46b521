"""Magnetic mirror descent in self-play, for Endurance from pixels.

Sokota et al., "A Unified Approach to Reinforcement Learning, Quantal Response Equilibria, and Two-Player Zero-Sum
Games" (ICLR 2023, arXiv:2206.05825). In each state, each side moves to the policy that maximises

    E[q] - alpha KL(policy, magnet) - KL(policy, previous policy) / eta

with a uniform magnet. Here q comes from a critic of both moves, so that policy is known in closed form, and the
actor is fitted to it by cross-entropy.

The learner gets images and rewards only, but it assumes a form for the critic: this round's reward, which depends on
both moves, plus the later return, which depends on both efforts alone. Each term is fitted to its own target.

Shapes: B episodes of T rounds. The defender has D formations and the attacker A. A move is an effort and a formation,
so they have 2D and 2A moves. What belongs to both sides' moves lies side by side, in 2D + 2A numbers.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from swarmenv import batch
from swarmenv_baselines.networks import layers
from swarmenv_baselines.recipes import Recipe

ROLES = ("defender", "attacker")
EFFORTS = 2
"""Low and full."""
EFFORT_PAIRS = EFFORTS**2

STEP_SIZE = 10.0
"""This is eta. Like alpha, which is the recipe's `entropy`, it is for advantages of unit size."""
MAX_EXPLORATION = 0.9
"""The largest share of an episode's moves that are exploratory. The mean share is a third of this."""
REWARD_SCALE = 4.0
"""It brings rewards near unit size."""
ADAM_BETAS = (0.9, 0.99)
TINY = 1e-8
"""Keeps a division by the advantages' size finite."""


class MmdLearner:
    """Both sides, in one model. An update plays one episode in every environment and learns from each once."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        self.recipe = recipe
        self.env: Any = batch.make(recipe.env_id, recipe.envs, device, autoreset=False, **recipe.options)
        self.formations = [len(self.env.game.moves[role]) // EFFORTS for role in ROLES]
        self.model = Model(self.env.game.options.resolution, self.formations, recipe.width).to(device)
        self.optimiser = torch.optim.Adam(self.model.parameters(), betas=ADAM_BETAS, fused=True)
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
        """The first images (B, side, side, channels), and each round's panels (B, T, PANEL), log-probabilities
        (B, T, 2D + 2A), moves (B, T, 2) and rewards (B, T)."""
        image = first = self.env.reset(seed=self.seed)[0]["defender"]
        self.seed, embedded, rounds = None, self.model.embed(first), []
        # A best response may hoard or squander its stock. So for an episode, a side often strays towards a random
        # habit, and the other learns about the states that this leads to.
        stray = MAX_EXPLORATION * torch.rand(len(first), len(ROLES), 1, device=first.device) ** 2
        full = torch.rand_like(stray)
        efforts = torch.cat([1 - full, full], -1)
        habits = [efforts[:, i].repeat_interleave(n, -1) / n for i, n in enumerate(self.formations)]
        for _ in range(self.env.max_cycles):
            panel = self.model.read(image)
            log_policy, luck = self.model(embedded, panel[:, None])[2][:, 0], torch.rand_like(stray)
            moves = [
                (policy.lerp(habits[i], stray[:, i]).cumsum(-1)[:, :-1] < luck[:, i]).sum(-1)
                for i, policy in enumerate(self.model.by_side(log_policy.exp()))
            ]
            seen, reward, *_ = self.env.step(dict(zip(ROLES, moves, strict=True)))
            rounds.append((panel, log_policy, torch.stack(moves, 1), REWARD_SCALE * reward["defender"]))
            image = seen["defender"]
        return first, *(torch.stack(x, 1) for x in zip(*rounds, strict=True))

    def loss(self, image: Tensor, panel: Tensor, previous: Tensor, moves: Tensor, reward: Tensor) -> Tensor:
        """The critic's errors and both sides' objectives, on whole episodes as `play` gives them."""
        rewards, laters, log_policy = self.model(self.model.embed(image), panel)
        (D, A), (defence, attack) = self.formations, moves.chunk(len(ROLES), -1)
        efforts, formations = EFFORTS * (defence // D) + attack // A, A * (defence % D) + attack % A
        predicted = rewards.flatten(2).gather(2, D * A * efforts + formations)[..., 0]
        later = laters.gather(2, efforts)[..., 0]

        with torch.no_grad():
            Q = (rewards + laters[..., None]).view(*reward.shape, EFFORTS, EFFORTS, D, A).transpose(3, 4)
            Q = Q.reshape(*reward.shape, EFFORTS * D, EFFORTS * A)
            rows, columns = self.model.by_side(log_policy.exp())
            by_row, by_column = (Q * columns[:, :, None]).sum(-1), (Q * rows[..., None]).sum(-2)
            value = (by_row * rows).sum(-1, keepdim=True)  # (B, T, 1)
            advantage = torch.cat([by_row - value, value - by_column], -1)
            advantage /= advantage.square().mean().sqrt().clamp(TINY)
            # The maximiser has a closed form, in which a uniform magnet is a constant.
            logits = (previous + STEP_SIZE * advantage) / (1 + STEP_SIZE * self.recipe.entropy)
            improved = torch.cat([x.softmax(-1) for x in self.model.by_side(logits)], -1)
            following = nn.functional.pad(value[:, 1:, 0], (0, 1))  # Nothing follows the last round.

        critic = (predicted - reward).square().mean() + (later - following).square().mean()
        return critic - (improved * log_policy).sum(-1).mean() / len(ROLES)


# The network. First, what it knows of the image: a channel for each formation, then the asset, then the panel.

WHITE = 255
GRID = 8
"""The panel's upper half shows the stakes to come, in this many rows and columns."""
TOP_STAKE = 4
"""The stake of a white cell."""
FULL_BAR = 32
"""The stock of a bar that spans the panel."""
PANEL = GRID + TOP_STAKE + 2 * len(ROLES)
"""The numbers that are read from the panel: a row of stakes, a count for each size, and two for each stock."""

THINNED = 16
"""Larger images are thinned to about this many pixels a side."""
DEPTH = 4
"""The numbers that describe a pair of formations."""

# These bring inputs and outputs near unit size.
PIXEL_UNIT = 64.0
USUAL_STAKE = 2.0
LATER_STAKES_WEIGHT = 0.2
USUAL_COUNT = 4.0
STOCK_UNIT, USUAL_STOCK = 3.0, 4.5
SCARCITY = 2.0
"""How sharply a second reading of a stock rises as it runs out."""
CONTRAST_GAIN = 4.0
"""For differences between formations or between efforts, which are small."""
LEVEL_GAIN = 4.0
"""For the part of the later return that all efforts share, which is large."""


class Model(nn.Module):
    """The critic and both policies, for images of `side` pixels and `formations` (D, A).

    The formations last for the episode, so `embed` reads them once for all the rounds that `forward` is given.
    """

    def __init__(self, side: int, formations: Sequence[int], width: int) -> None:
        super().__init__()
        D, A = self.formations = tuple(formations)
        self.kept = slice(side // THINNED // 2, None, side // THINNED)
        pixels = len(range(side)[self.kept]) ** 2
        self.sides = nn.ModuleList(layers(pixels, 2 * width, width) for _ in ROLES)
        self.compare = layers(width, width // 2, DEPTH)
        self.overall = nn.Linear(DEPTH, DEPTH)
        self.outlook = layers(2 * DEPTH, width, width)
        self.panel = nn.Linear(PANEL, width)
        self.critic = layers(width, width, width)
        self.gains = layers(PANEL, width // 2, EFFORT_PAIRS * (DEPTH + 1))
        self.later = nn.Linear(width, EFFORT_PAIRS + 1)
        self.plans = layers((1 + D * A) * DEPTH, 2 * width, 2 * width, (D + A) * DEPTH)
        self.actor = layers(width + EFFORT_PAIRS, width, len(ROLES) * EFFORTS * (DEPTH + 1))

    def by_side(self, x: Tensor) -> Sequence[Tensor]:
        """(..., 2D + 2A) as (..., 2D) and (..., 2A)."""
        return x.split([EFFORTS * n for n in self.formations], -1)

    def embed(self, image: Tensor) -> tuple[Tensor, ...]:
        """From images (B, side, side, channels): a table by both formations (B, D A, DEPTH), the critic's context
        (B, width), and each actor's plans, (B, DEPTH, D) and (B, DEPTH, A)."""
        x = image[:, self.kept, self.kept, : sum(self.formations)].permute(0, 3, 1, 2).flatten(2) / PIXEL_UNIT
        defences, attacks = (f(part) for f, part in zip(self.sides, x.split(self.formations, 1), strict=True))
        pairs = self.compare(defences[:, :, None] * attacks[:, None]).flatten(1, 2)
        mean = pairs.mean(1, keepdim=True)
        table = pairs - mean + self.overall(mean)
        # Only rewards shape the table.
        mean, contrast = mean.detach()[:, 0], (pairs - mean).detach()
        context = self.outlook(torch.cat([mean, contrast.abs().mean(1)], 1))
        plans = self.plans(torch.cat([mean, CONTRAST_GAIN * contrast.flatten(1)], 1))
        plans = plans.split([DEPTH * n for n in self.formations], 1)
        return table, context, *(plan.unflatten(1, (DEPTH, -1)) for plan in plans)

    @staticmethod
    def read(image: Tensor) -> Tensor:
        """The panel (B, PANEL): the grid's first row, a histogram of its brightness, and the bars' lengths."""
        panel, side, ticks = image[..., -1], image.shape[1], torch.arange(GRID, device=image.device)
        tops, lefts = ((ticks * length + GRID - 1) // GRID for length in (side // 2, side))
        stakes = panel.flatten(1).index_select(1, (side * tops[:, None] + lefts).flatten()) / (
            WHITE / TOP_STAKE
        )
        counts = torch.stack([(stakes - size).clamp(0, 1).sum(1) for size in range(TOP_STAKE)], 1)
        stocks = panel[:, [side // 2, -1]].float().sum(-1) * (FULL_BAR / WHITE / side)
        soon = stakes[:, :GRID] - USUAL_STAKE
        ahead = soon[:, :1], LATER_STAKES_WEIGHT * soon[:, 1:], counts / USUAL_COUNT - 1
        left = (stocks - USUAL_STOCK) / STOCK_UNIT, SCARCITY / (1 + SCARCITY * stocks)
        return torch.cat([*ahead, *left], 1)

    def forward(self, embedded: tuple[Tensor, ...], panel: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For panels (B, T, PANEL): the reward by both efforts and then both formations (B, T, EFFORT_PAIRS, D A),
        the later return (B, T, EFFORT_PAIRS), and both sides' log-probabilities (B, T, 2D + 2A)."""
        (table, context, *plans), rounds = embedded, panel.shape[1]
        # The panel says how much each number of the table counts now. A last number, always 1, adds a bias.
        gains = self.gains(panel).unflatten(2, (EFFORT_PAIRS, DEPTH + 1)).flatten(1, 2)
        reward = (gains @ nn.functional.pad(table, (0, 1), value=1.0).mT).unflatten(1, (rounds, EFFORT_PAIRS))
        hidden = self.critic((self.panel(panel) + context[:, None]).relu()).relu()
        by_efforts, level = self.later(hidden).split(EFFORT_PAIRS, -1)
        later = by_efforts + LEVEL_GAIN * level

        # The actors weigh their plans in the same way. They read the critic, and do not train it.
        worth = (reward.mean(-1) + later).detach()
        worth = CONTRAST_GAIN * (worth - worth.mean(-1, keepdim=True))
        weights = self.actor(torch.cat([hidden.detach(), worth], -1)).unflatten(2, (len(ROLES), EFFORTS, -1))
        logits = [
            weights[:, :, i].flatten(1, 2) @ nn.functional.pad(plan, (0, 0, 0, 1), value=1.0)
            for i, plan in enumerate(plans)
        ]
        policies = [x.unflatten(1, (rounds, EFFORTS)).flatten(2).log_softmax(-1) for x in logits]
        return reward, later, torch.cat(policies, -1)


class Actor(nn.Module):
    """One side's policy: images (B, side, side, channels) to probabilities (B, moves)."""

    def __init__(self, model: Model, role: str) -> None:
        super().__init__()
        self.model, self.side = model, ROLES.index(role)

    def forward(self, image: Tensor) -> Tensor:
        # Exact scoring asks about many states of one scenario in a row. They share an embedding.
        formations = image[..., : sum(self.model.formations)].flatten(1).contiguous()
        if formations.dtype == torch.uint8 and formations.shape[1] % torch.int64.itemsize == 0:
            formations = formations.view(torch.int64)  # Quicker to compare.
        new = torch.ones(len(image), dtype=torch.bool, device=image.device)
        new[1:] = (formations[1:] != formations[:-1]).any(1)
        embedded = tuple(x[new.cumsum(0) - 1] for x in self.model.embed(image[new]))
        log_policy = self.model(embedded, self.model.read(image)[:, None])[2][:, 0]
        return self.model.by_side(log_policy)[self.side].exp()
