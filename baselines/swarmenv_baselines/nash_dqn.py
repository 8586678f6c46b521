"""Nash-DQN, for Endurance from the state.

Ding et al., "A Deep Reinforcement Learning Approach for Finding Non-Exploitable Strategies in Two-Player Atari
Games" (2022). A network gives Q(state, defender's move, attacker's move). Both sides play an
equilibrium of that matrix, and Q is fitted, on replayed play, to

    reward + the minimax value of a target network's matrix in the next state.

The learner gets states and rewards only. A copy of this file runs as a script: `python nash_dqn.py [STEPS]`.
"""

import copy
import random
import sys
from collections import deque
from typing import Any

import torch
from torch import Tensor, nn

import swarmenv
from swarmenv import batch, solvers
from swarmenv.scenarios import Game
from swarmenv_baselines.recipes import RECIPES, Recipe

ROLES = ("defender", "attacker")
MEMORY = 256
"""The minibatches of episodes that the replay buffer holds."""
TRACKING = 0.1
"""How far the target network moves towards the learning one after each step."""
REWARD_SCALE = 4.0
"""It brings rewards near unit size, as the other plain factors here do for inputs and outputs."""
CHANGING = 67
"""The length of the state's end, which alone changes in an episode: 64 stakes, both stocks and the rounds left."""
DEPTH = 4
"""The numbers that describe a pair of formations."""


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """One hidden layer."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class QNetwork(nn.Module):
    """Q as a reward plus what follows it. It knows the state's layout, and that a move is an effort and a formation."""

    def __init__(self, defenders: int, attackers: int, width: int) -> None:
        super().__init__()
        self.agents = defenders, attackers
        self.defender = mlp(5, 16, 2)
        self.reach = nn.Parameter(torch.tensor([-1.0, -0.5]))
        self.attacker = nn.Linear(6, 16)
        self.facing = nn.Linear(2, 16, bias=False)
        self.formation = nn.Parameter(torch.zeros(4, 4, 16))
        self.pair = mlp(16, 16, DEPTH)
        self.overall = nn.Linear(DEPTH, DEPTH)
        self.gains = mlp(16, width // 2, 4 * (DEPTH + 1))
        self.outlook = mlp(2 * DEPTH, width, width)
        self.progress = nn.Linear(16, width)
        self.later = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), mlp(width, width, 5))

    def embed(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """From states (B, length): a table by both formations (B, 16, DEPTH), and a context (B, width).

        Each attacker pools over the defenders, by their features and distance, and each pair of formations pools
        over its attackers.
        """
        d, a = self.agents
        defenders, attackers, defences, attacks, asset = state[:, :-CHANGING].split(
            [5 * d, 5 * a, 8 * d, 8 * a, 2], 1
        )
        defenders, attackers = (5.0 * (x.unflatten(1, (-1, 5)) - 0.5) for x in (defenders, attackers))
        attacks = attacks.unflatten(1, (-1, 2))
        gaps = 5.0 * torch.cdist(defences.unflatten(1, (-1, 2)), attacks).view(-1, 1, 4, d, 4 * a)
        scores = self.defender(defenders).mT[:, :, None, :, None] + self.reach[:, None, None, None] * (
            gaps - 1.0
        )
        faced = self.facing(scores.amax(3).movedim(1, -1)).unflatten(2, (4, a))
        ranges = 5.0 * (attacks - asset[:, None]).norm(dim=-1).view(-1, 4, a, 1) - 2.0
        own = self.attacker(torch.cat([attackers[:, None].expand(-1, 4, -1, -1), ranges], -1))
        pairs = self.pair((faced + own[:, None]).relu().mean(3) + self.formation).flatten(1, 2)
        mean = pairs.mean(1, keepdim=True)
        summary = torch.cat(
            [mean[:, 0], (pairs - mean).abs().mean(1)], 1
        ).detach()  # Only rewards shape the table.
        return pairs - mean + self.overall(mean), self.outlook(summary)

    @staticmethod
    def read(state: Tensor) -> Tensor:
        """What changes (B, 16): the next eight stakes, a histogram of all that are left, and the stocks."""
        stakes, stocks = 4.0 * state[:, -CHANGING:-3], 32.0 * state[:, -3:-1]
        counts = [(stakes > level + 0.5).sum(1, keepdim=True) / 4.0 - 1.0 for level in range(4)]
        soon = stakes[:, :8] - 2.0
        return torch.cat(
            [soon[:, :1], 0.2 * soon[:, 1:], *counts, stocks / 3.0 - 1.5, 2.0 / (1.0 + 2.0 * stocks)], 1
        )

    def forward(self, embedded: tuple[Tensor, ...], progress: Tensor) -> tuple[Tensor, Tensor]:
        """For readings (B, T, 16): the reward by both efforts and then both formations (B, T, 4, 16), and the
        return after it by both efforts (B, T, 4)."""
        table, context = embedded
        gains = self.gains(progress).unflatten(2, (4, DEPTH + 1)).flatten(1, 2)
        reward = gains @ nn.functional.pad(table, (0, 1), value=1.0).mT
        later = self.later(self.progress(progress) + context[:, None])
        return reward.unflatten(1, (-1, 4)), later[..., :4] + 4.0 * later[..., 4:]

    @torch.no_grad()
    def solve(self, embedded: tuple[Tensor, ...], progress: Tensor) -> solvers.Solution:
        """The equilibria of the matrices Q (B, T, 8, 8)."""
        reward, later = self(embedded, progress)
        Q = (reward + later[..., None]).view(-1, 2, 2, 4, 4).transpose(2, 3)
        return solvers.exact(Q.reshape(*progress.shape[:2], 8, 8))


class Equilibrium(nn.Module):
    """One side's policy: states to probabilities."""

    def __init__(self, q: QNetwork, role: str) -> None:
        super().__init__()
        self.q, self.side = q, ROLES.index(role)

    def forward(self, state: Tensor) -> Tensor:
        # Exact scoring asks about many states of one scenario in a row. They share an embedding.
        state = state.float()
        new = torch.ones(len(state), dtype=torch.bool, device=state.device)
        new[1:] = (state[1:, :-CHANGING] != state[:-1, :-CHANGING]).any(1)
        embedded = tuple(x[new.cumsum(0) - 1] for x in self.q.embed(state[new]))
        return self.q.solve(embedded, self.q.read(state)[:, None])[self.side][:, 0]


def network(game: Game, role: str, width: int) -> Equilibrium:
    """An untrained policy."""
    return Equilibrium(QNetwork(game.options.n_defenders, game.options.n_attackers, width), role)


class NashDqnLearner:
    """Both sides, in one network. An update plays one episode in every environment, then learns from the buffer."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        self.recipe = recipe
        self.env: Any = batch.make(recipe.env_id, recipe.envs, device, autoreset=False, **recipe.options)
        self.q = network(self.env.game, "defender", recipe.width).q.to(device)
        self.optimiser = torch.optim.Adam(self.q.parameters(), betas=(0.9, 0.99), fused=True)
        self.networks = {role: Equilibrium(self.q, role) for role in ROLES}
        self.parts = {"both": (self.q, self.optimiser)}
        self.begin(seeds)

    def begin(self, seeds: range) -> None:
        """From now on, row i plays the episodes of `seeds[i]`. The buffer and the target network start afresh."""
        self.seed: int | None = seeds.start
        self.buffer: deque[tuple[Tensor, ...]] = deque(maxlen=MEMORY)
        self.target = copy.deepcopy(self.q)

    def update(self, learning_rate: float) -> None:
        """Play, and learn."""
        self.optimiser.param_groups[0]["lr"] = learning_rate
        episodes = max(self.recipe.batch // self.recipe.rollout, 1)
        fresh = list(zip(*(x.split(episodes) for x in self.play()), strict=True))
        self.buffer.extend(fresh)
        twins = list(zip(self.target.parameters(), self.q.parameters(), strict=True))
        for minibatch in random.choices(self.buffer, k=self.recipe.epochs * len(fresh)):
            self.optimiser.zero_grad()
            self.loss(*minibatch).backward()
            self.optimiser.step()
            for old, new in twins:
                old.detach().lerp_(new.detach(), TRACKING)

    @torch.no_grad()
    def play(self) -> tuple[Tensor, ...]:
        """The first states, and each round's readings, moves and rewards."""
        state = first = self.env.reset(seed=self.seed)[0]["defender"]
        self.seed, embedded, rounds = None, self.q.embed(first), []
        # Epsilon-greedy. Each side draws its epsilon for the episode, and how often a random move is a full effort,
        # so that the buffer also holds the states that hoarding and squandering lead to.
        epsilon, eager = torch.rand(2, len(first), 2, 1, device=first.device)
        chance = torch.cat([1 - eager, eager], -1).repeat_interleave(4, -1) / 4
        for _ in range(self.env.max_cycles):
            progress = self.q.read(state)
            greedy = torch.cat(self.q.solve(embedded, progress[:, None])[:2], 1)
            moves = (greedy.lerp(chance, epsilon).cumsum(-1)[..., :-1] < torch.rand_like(epsilon)).sum(-1)
            seen, reward, *_ = self.env.step({"defender": moves[:, 0], "attacker": moves[:, 1]})
            rounds.append((progress, moves, REWARD_SCALE * reward["defender"]))
            state = seen["defender"]
        return first, *(torch.stack(x, 1) for x in zip(*rounds, strict=True))

    def loss(self, state: Tensor, progress: Tensor, moves: Tensor, reward: Tensor) -> Tensor:
        """The error of Q on whole episodes. Each of its two terms is fitted to its own part of the target."""
        with torch.no_grad():
            following = self.target.solve(self.target.embed(state), progress[:, 1:]).value
            following = nn.functional.pad(following, (0, 1))  # Nothing follows the last round.
        rewards, laters = self.q(self.q.embed(state), progress)
        defence, attack = moves.chunk(2, -1)
        efforts, formations = 2 * (defence // 4) + attack // 4, 4 * (defence % 4) + attack % 4
        predicted = rewards.flatten(2).gather(2, 16 * efforts + formations)[..., 0]
        later = laters.gather(2, efforts)[..., 0]
        return (predicted - reward).square().mean() + (later - following).square().mean()


def main(steps: int | None = None) -> None:
    """Train both sides and score them."""
    recipe = RECIPES["nash-dqn-endurance"]
    learner = NashDqnLearner(recipe, range(recipe.envs), "cpu")
    for done in range(0, steps := steps or recipe.steps, recipe.update_steps):
        learner.update(recipe.learning_rate * (1 - done / steps))
    for role, policy in learner.networks.items():
        result = swarmenv.evaluate(
            recipe.env_id, policy, role=role, episodes=32, seed=10**9, **recipe.options
        )
        print(role, "exploitability", result.exploitability)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
