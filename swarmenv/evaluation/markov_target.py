"""A policy in the Markov game, as the side that looks for its worst case sees it.

Payoffs are the policy's own, and arrays (B, 6, 6, N) go by scenario, its own move, the reply, and the state.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, arange, namespace
from swarmenv.games import markov
from swarmenv.policies import Turn
from swarmenv.scenarios.base import map_state
from swarmenv.solvers.branching import HORIZON, Tables, slices

MOVES = 6


class Nodes(NamedTuple):
    """All that a policy without memory can see, at N places in each scenario's tree."""

    states: Array
    """(B, 11, N)."""
    own: Array
    """(B, N): the policy's last move."""
    reply: Array

    @classmethod
    def among(cls, following: Array, index: Array) -> "Nodes":
        """Those at flat indices (B, K) of the next states (B, 11, 6, 6, N)."""
        flat, pair = following.reshape(len(index), 11, -1), index // following.shape[-1]
        scenario, coordinate = arange(len(index), index)[:, None, None], arange(11, index)[:, None]
        return cls(flat[scenario, coordinate, index[:, None]], pair // MOVES, pair % MOVES)

    def part(self, index: Array) -> "Nodes":
        """The same places in every scenario."""
        return Nodes(*(x[..., index] for x in self))


class Guess(NamedTuple):
    """A fitted sum of the discounted utilities to come."""

    slopes: Array
    """(B, 11)."""
    offsets: Array
    """(B, 6, 6): by both last moves."""
    error: Array
    """(B,): a typical one."""


class Target:
    """A role's `policy`, a function of turns, in the scenarios that `first` starts. It sees `chunk` rows at most."""

    def __init__(self, first: Turn, role: str, policy: Callable[[Turn], Array], chunk: int) -> None:
        game: Any = first.game
        self.game = first.game
        self.key = first.state.key
        self.rounds = min(self.game.options.max_cycles, HORIZON)
        self.weights = markov.discounts(self.rounds)
        self._first, self._defending, self._policy, self._chunk = (
            first.state,
            role == "defender",
            policy,
            chunk,
        )
        self._tables = Tables(*game.tables(first.state))

    def start(self, width: int) -> Nodes:
        """Copies of the first state."""
        first = self._first
        return Nodes(
            *(
                namespace(x).tile(x[..., None], (width,))
                for x in (first.coordinates, first.policy, first.mode)
            )
        )

    def strategy(self, t: int, nodes: Nodes) -> Array:
        """The policy's probabilities (B, N, 6) in round t."""
        return self.ask(self._policy, t, nodes)

    def ask(self, policy: Callable[[Turn], Array], t: int, nodes: Nodes) -> Array:
        """Those of any policy."""
        xp, game, (count, width) = namespace(self.key), self.game, nodes.own.shape
        coordinates, rounds = xp.moveaxis(nodes.states, 1, -1).reshape(-1, 11), game.options.max_cycles
        last = [x.reshape(-1) for x in self._by_role(nodes.own, nodes.reply)]
        scenario, answers = arange(count * width, self.key) // width, []
        for rows in slices(count * width, self._chunk):
            state = map_state(itemgetter(scenario[rows]), self._first)
            state = state._replace(coordinates=coordinates[rows], policy=last[0][rows], mode=last[1][rows])
            played = np.full(len(state.key), t)
            answers.append(policy(Turn(game, state, played, rounds - played)))
        return xp.concatenate(answers).reshape(count, width, MOVES)

    def utilities(self, nodes: Nodes) -> Array:
        """The policy's utility for each pair of moves."""
        return self._own(self._tables.utilities(nodes.states))

    def branch(self, nodes: Nodes) -> tuple[Array, Array]:
        """The next states (B, 11, 6, 6, N), and `utilities`."""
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
    """What the probabilities (B, N, 6) are worth against each reply: (B, N, 6)."""
    xp = namespace(mix)
    return xp.moveaxis((xp.moveaxis(mix, 1, -1)[:, :, None] * worth).sum(1), 1, -1)


def drawn(mix: Array, luck: Array) -> Array:
    """The moves that uniform numbers select."""
    running = mix.cumsum(-1)
    return (running[..., :-1] <= luck[..., None] * running[..., -1:]).sum(-1)
