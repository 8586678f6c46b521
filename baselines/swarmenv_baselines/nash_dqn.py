"""Nash-DQN, for Endurance from the state.

Ding et al., "A Deep Reinforcement Learning Approach for Finding Non-Exploitable Strategies in Two-Player Atari
Games" (2022). A network gives Q(state, defender's move, attacker's move). Both sides play an
equilibrium of that matrix, and Q is fitted, on replayed play, to

    reward + the minimax value of a target network's matrix in the next state.

The learner gets states and rewards only, but it assumes a form for Q: this round's reward, which depends on both
moves, plus the later return, which depends on both efforts alone. Each term is fitted to its own part of the target.

Shapes: B episodes of T rounds. The defender has D formations and the attacker A. A move is an effort and a formation,
so they have 2D and 2A moves.
"""

import copy
import random
from collections import deque
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from swarmenv import batch, solvers
from swarmenv_baselines.recipes import Recipe

ROLES = ("defender", "attacker")
EFFORTS = 2
"""Low and full."""
EFFORT_PAIRS = EFFORTS**2

MEMORY = 256
"""The minibatches of episodes that the replay buffer holds."""
TRACKING = 0.1
"""How far the target network moves towards the learning one after each step."""
REWARD_SCALE = 4.0
"""It brings rewards near unit size."""
ADAM_BETAS = (0.9, 0.99)


class NashDqnLearner:
    """Both sides, in one network. An update plays one episode in every environment, then learns from the buffer."""

    def __init__(self, recipe: Recipe, seeds: range, device: str) -> None:
        self.recipe = recipe
        self.env: Any = batch.make(recipe.env_id, recipe.envs, device, autoreset=False, **recipe.options)
        game = self.env.game
        self.formations = [len(game.moves[role]) // EFFORTS for role in ROLES]
        agents = game.options.n_defenders, game.options.n_attackers
        self.q = QNetwork(agents, self.formations, recipe.width).to(device)
        self.optimiser = torch.optim.Adam(self.q.parameters(), betas=ADAM_BETAS, fused=True)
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
        """The first states (B, length), and each round's progress (B, T, PROGRESS), moves (B, T, 2) and rewards
        (B, T)."""
        state = first = self.env.reset(seed=self.seed)[0]["defender"]
        self.seed, embedded, rounds = None, self.q.embed(first), []
        # Epsilon-greedy. Each side draws its epsilon for the episode, and how often a random move is a full effort,
        # so that the buffer also holds the states that hoarding and squandering lead to.
        epsilon, eager = torch.rand(2, len(first), len(ROLES), 1, device=first.device)
        efforts = torch.cat([1 - eager, eager], -1)
        chances = [efforts[:, i].repeat_interleave(n, -1) / n for i, n in enumerate(self.formations)]
        for _ in range(self.env.max_cycles):
            progress = self.q.read(state)
            greedy, luck = self.q.solve(embedded, progress[:, None]), torch.rand_like(epsilon)
            moves = [
                (mix[:, 0].lerp(chances[i], epsilon[:, i]).cumsum(-1)[:, :-1] < luck[:, i]).sum(-1)
                for i, mix in enumerate((greedy.row, greedy.col))
            ]
            seen, reward, *_ = self.env.step(dict(zip(ROLES, moves, strict=True)))
            rounds.append((progress, torch.stack(moves, 1), REWARD_SCALE * reward["defender"]))
            state = seen["defender"]
        return first, *(torch.stack(x, 1) for x in zip(*rounds, strict=True))

    def loss(self, state: Tensor, progress: Tensor, moves: Tensor, reward: Tensor) -> Tensor:
        """The error of Q, on whole episodes as `play` gives them."""
        with torch.no_grad():
            following = self.target.solve(self.target.embed(state), progress[:, 1:]).value
            following = nn.functional.pad(following, (0, 1))  # Nothing follows the last round.
        rewards, laters = self.q(self.q.embed(state), progress)
        (D, A), (defence, attack) = self.formations, moves.chunk(len(ROLES), -1)
        efforts, formations = EFFORTS * (defence // D) + attack // A, A * (defence % D) + attack % A
        predicted = rewards.flatten(2).gather(2, D * A * efforts + formations)[..., 0]
        later = laters.gather(2, efforts)[..., 0]
        return (predicted - reward).square().mean() + (later - following).square().mean()


# The network. First, what it knows of the state: both swarms' capabilities, their positions in each formation, the
# asset, the stakes to come, both stocks and the rounds left.

CAPABILITIES = 5
XY = 2
STAKES = 64
CHANGING = (STAKES, len(ROLES), 1)
"""The lengths of the state's last parts, which alone change in an episode."""
TOP_STAKE, TOP_STOCK = 4, 32
"""The stake and the stock that the state shows as 1."""

SOON = 8
"""The next stakes that are read one by one."""
PROGRESS = SOON + TOP_STAKE + 2 * len(ROLES)
"""The numbers that are read from what changes: those stakes, a count for each size, and two for each stock."""
FEATURES = 16
"""The numbers that describe an agent."""
FIRST_REACHES = (-1.0, -0.5)
"""A defender gets a score for each of these: how fast, before training, it falls with distance."""
DEPTH = 4
"""The numbers that describe a pair of formations."""

# These bring inputs and outputs near unit size.
CAPABILITY_UNIT, USUAL_CAPABILITY = 0.2, 0.5
LENGTH_UNIT, USUAL_GAP, USUAL_RANGE = 0.2, 0.2, 0.4
USUAL_STAKE = 2.0
LATER_STAKES_WEIGHT = 0.2
USUAL_COUNT = 4.0
STOCK_UNIT, USUAL_STOCK = 3.0, 4.5
SCARCITY = 2.0
"""How sharply a second reading of a stock rises as it runs out."""
LEVEL_GAIN = 4.0
"""For the part of the later return that all efforts share, which is large."""


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """One hidden layer."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class QNetwork(nn.Module):
    """Q, for swarms of `agents` (d, a) and `formations` (D, A)."""

    def __init__(self, agents: Sequence[int], formations: Sequence[int], width: int) -> None:
        super().__init__()
        self.agents, self.formations = tuple(agents), tuple(formations)
        self.defender = mlp(CAPABILITIES, FEATURES, len(FIRST_REACHES))
        self.reach = nn.Parameter(torch.tensor(FIRST_REACHES))
        self.attacker = nn.Linear(CAPABILITIES + 1, FEATURES)
        self.facing = nn.Linear(len(FIRST_REACHES), FEATURES, bias=False)
        self.formation = nn.Parameter(torch.zeros(*formations, FEATURES))
        self.pair = mlp(FEATURES, FEATURES, DEPTH)
        self.overall = nn.Linear(DEPTH, DEPTH)
        self.gains = mlp(PROGRESS, width // 2, EFFORT_PAIRS * (DEPTH + 1))
        self.outlook = mlp(2 * DEPTH, width, width)
        self.progress = nn.Linear(PROGRESS, width)
        self.later = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), mlp(width, width, EFFORT_PAIRS + 1)
        )

    def embed(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """From states (B, length): a table by both formations (B, D A, DEPTH), and a context (B, width).

        Each attacker pools over the defenders, by their features and distance, and each pair of formations pools
        over its attackers.
        """
        (d, a), (D, A) = self.agents, self.formations
        lengths = [CAPABILITIES * d, CAPABILITIES * a, XY * D * d, XY * A * a, XY, sum(CHANGING)]
        *swarms, defences, attacks, asset, _ = state.split(lengths, 1)
        defenders, attackers = (
            (x.unflatten(1, (-1, CAPABILITIES)) - USUAL_CAPABILITY) / CAPABILITY_UNIT for x in swarms
        )
        defences, attacks = defences.unflatten(1, (-1, XY)), attacks.unflatten(1, (-1, XY))
        gaps = (torch.cdist(defences, attacks).view(-1, 1, D, d, A * a) - USUAL_GAP) / LENGTH_UNIT
        scores = self.defender(defenders).mT[:, :, None, :, None] + self.reach[:, None, None, None] * gaps
        faced = self.facing(scores.amax(3).movedim(1, -1)).unflatten(2, (A, a))  # (B, D, A, a, FEATURES)
        ranges = ((attacks - asset[:, None]).norm(dim=-1).view(-1, A, a, 1) - USUAL_RANGE) / LENGTH_UNIT
        own = self.attacker(torch.cat([attackers[:, None].expand(-1, A, -1, -1), ranges], -1))
        pairs = self.pair((faced + own[:, None]).relu().mean(3) + self.formation).flatten(1, 2)
        mean = pairs.mean(1, keepdim=True)
        # Only rewards shape the table.
        summary = torch.cat([mean[:, 0], (pairs - mean).abs().mean(1)], 1).detach()
        return pairs - mean + self.overall(mean), self.outlook(summary)

    @staticmethod
    def read(state: Tensor) -> Tensor:
        """What changes (B, PROGRESS): the next stakes, a histogram of all that are left, and the stocks."""
        stakes, stocks, _ = state[:, -sum(CHANGING) :].split(CHANGING, 1)
        stakes, stocks = (TOP_STAKE * stakes).round(), TOP_STOCK * stocks
        counts = torch.stack([(stakes > size).sum(1) for size in range(TOP_STAKE)], 1)
        soon = stakes[:, :SOON] - USUAL_STAKE
        ahead = soon[:, :1], LATER_STAKES_WEIGHT * soon[:, 1:], counts / USUAL_COUNT - 1
        left = (stocks - USUAL_STOCK) / STOCK_UNIT, SCARCITY / (1 + SCARCITY * stocks)
        return torch.cat([*ahead, *left], 1)

    def forward(self, embedded: tuple[Tensor, ...], progress: Tensor) -> tuple[Tensor, Tensor]:
        """For progress (B, T, PROGRESS): the reward by both efforts and then both formations
        (B, T, EFFORT_PAIRS, D A), and the later return (B, T, EFFORT_PAIRS)."""
        table, context = embedded
        # The progress says how much each number of the table counts now. A last number, always 1, adds a bias.
        gains = self.gains(progress).unflatten(2, (EFFORT_PAIRS, DEPTH + 1)).flatten(1, 2)
        reward = gains @ nn.functional.pad(table, (0, 1), value=1.0).mT
        by_efforts, level = self.later(self.progress(progress) + context[:, None]).split(EFFORT_PAIRS, -1)
        return reward.unflatten(1, (progress.shape[1], EFFORT_PAIRS)), by_efforts + LEVEL_GAIN * level

    @torch.no_grad()
    def solve(self, embedded: tuple[Tensor, ...], progress: Tensor) -> solvers.Solution:
        """The equilibria of the matrices Q (B, T, 2D, 2A)."""
        (reward, later), (D, A) = self(embedded, progress), self.formations
        Q = (reward + later[..., None]).view(-1, EFFORTS, EFFORTS, D, A).transpose(2, 3)
        Q = Q.reshape(*progress.shape[:2], EFFORTS * D, EFFORTS * A)
        # A GPU gives NaN for the rare matrix that it cannot solve. Uniform play stands in there.
        row, col, value, gap = solvers.exact(Q)
        row, col = (mix.nan_to_num(1 / mix.shape[-1]) for mix in (row, col))
        return solvers.Solution(row, col, torch.where(value.isnan(), Q.mean((-2, -1)), value), gap)


class Equilibrium(nn.Module):
    """One side's policy: states (B, length) to probabilities (B, moves)."""

    def __init__(self, q: QNetwork, role: str) -> None:
        super().__init__()
        self.q, self.side = q, ROLES.index(role)

    def forward(self, state: Tensor) -> Tensor:
        # Exact scoring asks about many states of one scenario in a row. They share an embedding.
        state = state.float()
        scenario = state[:, : -sum(CHANGING)]
        new = torch.ones(len(state), dtype=torch.bool, device=state.device)
        new[1:] = (scenario[1:] != scenario[:-1]).any(1)
        embedded = tuple(x[new.cumsum(0) - 1] for x in self.q.embed(state[new]))
        return self.q.solve(embedded, self.q.read(state)[:, None])[self.side][:, 0]
