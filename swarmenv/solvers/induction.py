"""Backward induction over the layers of a finite game, whose rounds are zero-sum matrix games.

The recursion is that of Shapley, "Stochastic Games" (1953), with a finite horizon. A layer holds the N distinct states
of one round, which are called nodes. Every array has the nodes last, so that NumPy works along long rows.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swarmenv.arrays import Array, amax, amin, namespace
from swarmenv.solvers.equilibrium import Solution
from swarmenv.solvers.simplex import exact

Table = list[Array]
"""A policy without memory: for each layer, its probabilities (moves, N)."""


class Chance(NamedTuple):
    """The nodes that chance leads to from `size` positions. What the probabilities lack of 1 ends the episode."""

    size: int
    source: np.ndarray
    """(E,): each outcome's position, in ascending order."""
    node: np.ndarray
    probability: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Each position's expectation of the nodes' values (N,)."""
        return np.bincount(self.source, self.probability * values[self.node], self.size)


class Layer(NamedTuple):
    """One round, as the row player sees it. The column player's moves are its replies."""

    root: np.ndarray
    """(N,): the node of the first layer that each node descends from."""
    reward: Array
    """(R, C, N): the expected reward of each pair of moves."""
    weight: Array
    """(N,): what a reward of 1 in this round adds to the row player's value."""
    child: Array = None
    """(G, H, N): the next node, or the position in `chance`.

    The moves fall into G runs of equal length and the replies into H, and those of a run lead to the same place.
    """
    chance: Chance | None = None
    legal: tuple[Array, Array] = None, None
    """(R, N) and (C, N), where a side has illegal moves."""

    def seen_by(self, role: str) -> "Layer":
        """The layer with that side as the row player."""
        if role == "defender":
            return self
        reward, child = (None if x is None else x.swapaxes(0, 1) for x in (self.reward, self.child))
        return self._replace(reward=reward, weight=-self.weight, child=child, legal=self.legal[::-1])

    def following(self, later: Array) -> Array:
        """The expected value (G, H, N) of what follows, from the values of the next layer's nodes."""
        later = later if self.chance is None else self.chance.mean(later)
        return later.take(self.child)

    def stage_games(self, later: Array | None) -> Array:
        """Each node's matrix game (N, R, C): this round's reward, and the value of what follows."""
        games, (rows, columns, _) = self.weight * self.reward, self.reward.shape
        if later is not None:
            groups, others, count = self.child.shape
            games = games.reshape(groups, rows // groups, others, columns // others, count)
            games = (games + self.following(later)[:, None, :, None]).reshape(self.reward.shape)
        if (legal := self.legal[0]) is not None:
            games = -forbidding(-games, legal[:, None], 0)
        if (legal := self.legal[1]) is not None:
            games = forbidding(games, legal, 1)
        return namespace(games).moveaxis(games, -1, 0)

    def q_values(self, mix: Array, later: Array | None) -> Array:
        """What the probabilities (R, N) earn against each reply (C, N), with the values `later` to follow."""
        xp = namespace(mix)
        found = xp.einsum("rcn,rn->cn", self.reward, mix)
        found *= self.weight
        if later is not None:
            groups, others, count = self.child.shape
            shares = mix if groups == len(mix) else mix.reshape(groups, -1, count).sum(1)
            rest = xp.einsum("ghn,gn->hn", self.following(later), shares)
            found = (found.reshape(others, -1, count) + rest[:, None]).reshape(-1, count)
        return found if self.legal[1] is None else forbidding(found, self.legal[1], 0)

    def successors(self, node: np.ndarray, move: np.ndarray, reply: np.ndarray) -> tuple[np.ndarray, ...]:
        """All that can follow some pairs of moves: which pair it follows, the next node, and its probability."""
        (rows, columns, _), (groups, others, _) = self.reward.shape, self.child.shape
        child = self.child[move * groups // rows, reply * others // columns, node]
        if self.chance is None:
            return np.arange(len(child)), child, np.ones(len(child))
        first, stop = self.chance.source.searchsorted([child, child + 1])
        pair = np.arange(len(child)).repeat(stop - first)
        outcome = np.arange(len(pair)) + (stop - (stop - first).cumsum())[pair]
        return pair, self.chance.node[outcome], self.chance.probability[outcome]


def forbidding(costs: np.ndarray, legal: np.ndarray, axis: int) -> np.ndarray:
    """The costs with each illegal one above all others on its axis, by a margin that follows their scale."""
    high = np.expand_dims(amax(costs, axis), axis)
    margin = high - np.expand_dims(amin(costs, axis), axis) + abs(high)
    return np.where(legal, costs, high + np.where(margin > 0, margin, 1))


def equilibria(layers: Sequence[Layer]) -> list[Solution]:
    """For each layer, the minimax strategies and values of its nodes."""
    found: list[Solution] = []
    for layer in reversed(layers):
        found.append(exact(layer.stage_games(found[-1].value if found else None)))
    return found[::-1]


def q_values(layers: Sequence[Layer], table: Table, later: Array | None = None) -> Iterator[Array]:
    """From the table's last round backwards, what it earns (C, N) against each reply and a best response after it."""
    for t in reversed(range(len(table))):
        found = layers[t].q_values(table[t], later)
        yield found
        later = amin(found, 0)


def worst_case(layers: Sequence[Layer], table: Table, later: Array | None = None) -> Array:
    """What a policy earns from each root against a best response. A table of the first rounds ends on `later`."""
    for found in q_values(layers, table, later):
        later = found
    return amin(later, 0) if table else later


def expected_value(layers: Sequence[Layer], table: Table, replies: Table) -> Array:
    """What the row player earns from each root when two policies meet."""
    later = None
    for layer, mix, answer in zip(layers[::-1], table[::-1], replies[::-1], strict=True):
        later = namespace(mix).einsum("cn,cn->n", layer.q_values(mix, later), answer)
    return later
