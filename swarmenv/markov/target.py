"""A policy in the Markov game, as the side that looks for its worst case sees it.

Payoffs are the policy's own, and arrays (B, O, R, N) go by scenario, its own move, the reply, and the state. All of
this runs on the host: a scenario's arrays are too small to be worth a GPU's launches.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from swarmenv.arrays import Array, arange, namespace
from swarmenv.core.game import map_state
from swarmenv.core.options import AGENTS
from swarmenv.games import markov
from swarmenv.markov.branching import HORIZON, Tables
from swarmenv.markov.game import MarkovGame
from swarmenv.policies import Turn
from swarmenv.solvers.exploration import slices


class Nodes(NamedTuple):
    """All that a policy without memory can see, at N places in each scenario's tree."""

    states: Array
    """(B, 11, N)."""
    own: Array
    """(B, N): the policy's last move."""
    reply: Array

    @classmethod
    def among(cls, following: Array, index: Array) -> "Nodes":
        """Those at flat indices (B, K) of the next states (B, 11, O, R, N)."""
        flat, pair = following.reshape(len(index), 11, -1), index // following.shape[-1]
        scenario, coordinate = arange(len(index), index)[:, None, None], arange(11, index)[:, None]
        return cls(flat[scenario, coordinate, index[:, None]], *np.divmod(pair, following.shape[3]))

    def part(self, index: Array) -> "Nodes":
        """The same places in every scenario."""
        return Nodes(*(x[..., index] for x in self))


class Guess(NamedTuple):
    """A fitted sum of the discounted utilities to come."""

    slopes: Array
    """(B, 11)."""
    offsets: Array
    """(B, O, R): by both last moves."""
    error: Array
    """(B,): a typical one."""


Member = Callable[[int, Nodes], Array]
"""A policy without memory: its probabilities (B, N, O) in a round."""


class Population(NamedTuple):
    """Policies of which one is drawn. To a responder they are one policy, with a belief (K, B, N) as its memory."""

    members: list[Member]
    prior: np.ndarray

    def belief(self, nodes: Nodes) -> Array:
        """The belief before any move."""
        return np.tile(self.prior.astype(nodes.states.dtype)[:, None, None], (1, *nodes.own.shape))

    def strategy(self, t: int, nodes: Nodes, belief: Array) -> tuple[Array, Array]:
        """The probabilities (B, N, O) that a responder expects, and its beliefs (K, B, O, N) after each move."""
        joint = belief[..., None] * np.stack([member(t, nodes) for member in self.members])
        mix = joint.sum(0)
        after = np.where(mix > 0, joint / np.where(mix > 0, mix, 1), belief[..., None])
        return mix, after.swapaxes(2, 3)


class Target:
    """The rest of the games in `first`, for a policy in `role` that sees at most `chunk` rows at once."""

    def __init__(self, first: Turn[MarkovGame], role: str, chunk: int) -> None:
        self.game, self.role, self.key = first.game, role, first.state.key
        self.rounds = min(int(first.rounds_left[0]), HORIZON)
        self.weights = markov.discounts(self.rounds)
        self._defending, self._chunk = role == "defender", chunk
        self.moves, self.replies = self._by_role(*map(len, (first.game.moves[side] for side in AGENTS)))
        self._first, self._clock = first.state, (int(first.round[0]), int(first.rounds_left[0]))
        self._tables = Tables(*self.game.tables(first.state))

    def start(self, width: int) -> Nodes:
        """Copies of the first state."""
        first = self._first
        parts = first.coordinates, *self._by_role(first.policy, first.mode)
        return Nodes(*(np.tile(x[..., None], (width,)) for x in parts))

    def turn(self, t: int, nodes: Nodes, rows: slice = slice(None)) -> Turn[MarkovGame]:
        """The nodes in round t as the game's own states, scenario after scenario, or some `rows` of those."""
        count, width = nodes.own.shape
        scenario, place = np.divmod(np.arange(count * width)[rows], width)
        policy, mode = (x[scenario, place] for x in self._by_role(nodes.own, nodes.reply))
        state = map_state(itemgetter(scenario), self._first)
        state = state._replace(coordinates=nodes.states[scenario, :, place], policy=policy, mode=mode)
        played, left = self._clock
        return Turn(self.game, state, np.full(len(place), played + t), np.full(len(place), left - t))

    def ask(self, policy: Callable[[Turn], Array], t: int, nodes: Nodes) -> Array:
        """A policy's probabilities (B, N, moves) in round t."""
        answers = [policy(self.turn(t, nodes, rows)) for rows in slices(nodes.own.size, self._chunk)]
        return np.concatenate(answers).reshape(*nodes.own.shape, -1)

    def utilities(self, nodes: Nodes) -> Array:
        """The policy's utility for each pair of moves."""
        return self._own(self._tables.utilities(nodes.states))

    def branch(self, nodes: Nodes) -> tuple[Array, Array]:
        """The next states (B, 11, O, R, N), and `utilities`."""
        following, utility = self._tables.branch(nodes.states)
        return following if self._defending else following.swapaxes(2, 3), self._own(utility)

    def step(self, nodes: Nodes, own: Array, reply: Array) -> Nodes:
        """The nodes after moves (B, N). The replies may be the same (N,) in every scenario."""
        return Nodes(self._tables.step(nodes.states, *self._by_role(own, reply)), own, reply + 0 * own)

    def _own(self, utility: Array) -> Array:
        return utility if self._defending else -utility.swapaxes(1, 2)

    def _by_role(self, own: Array, reply: Array) -> tuple[Array, Array]:
        return (own, reply) if self._defending else (reply, own)


def guessed(following: Array, utility: Array, guess: Guess) -> Array:
    """What each pair of moves is worth: its utility, and the guess for the state that follows."""
    rest = namespace(utility).einsum("bk,bkorn->born", guess.slopes, following)
    return utility + markov.GAMMA * (rest + guess.offsets[..., None])


def replies(mix: Array, worth: Array) -> Array:
    """What the probabilities (B, N, O) are worth against each reply: (B, N, R)."""
    xp = namespace(mix)
    return xp.moveaxis((xp.moveaxis(mix, 1, -1)[:, :, None] * worth).sum(1), 1, -1)


def drawn(mix: Array, luck: Array) -> Array:
    """The moves that uniform numbers select."""
    running = mix.cumsum(-1)
    return (running[..., :-1] <= luck[..., None] * running[..., -1:]).sum(-1)
