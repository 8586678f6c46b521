"""Responses on a graph: to a policy, to a mixture, and to a model of a policy with memory.

Each keeps a belief over K cases, and takes the reply with the least expected regret. For a mixture the cases are its
members. For a policy with memory they are the last moves, which are known.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from swarmenv.arrays import to_numpy
from swarmenv.core.game import State
from swarmenv.evaluation.graph import Graph, Members
from swarmenv.evaluation.plans import Plan, Record, Walk
from swarmenv.solvers import induction

_SWEEPS = 3
_SHRINKAGE = 20.0
"""The episodes that a node needs to be half believed, if all variety in a policy's answers is noise."""
_TINY = 1e-12


class GraphPlan(Plan):
    """For each round, the `regrets` (N, K, replies), and the policy's `returns` (N, K) against the best reply."""

    prior: np.ndarray
    regrets: list[np.ndarray]
    returns: list[np.ndarray]

    def __init__(self, graph: Graph, role: str) -> None:
        self.layers = graph.seen_by(role, on_host=True)
        self.rounds = len(self.layers)
        self.nodes: Any = graph.unrolled.nodes if hasattr(graph, "unrolled") else None

    def walk(self, width: int) -> Walk:
        return GraphWalk(self, width)

    @abstractmethod
    def updated(
        self, t: int, belief: np.ndarray, node: np.ndarray, own: np.ndarray, reply: np.ndarray
    ) -> np.ndarray:
        """The beliefs (n, K) after these moves (n,)."""


class Bayesian(GraphPlan):
    """The response to policies of which one is drawn. Against one alone it is exact."""

    def __init__(self, graph: Graph, role: str, members: Members) -> None:
        super().__init__(graph, role)
        self.prior, count = np.array([weight for weight, _ in members]), len(members)
        shapes = [(len(layer.root), count, *layer.reward.shape[:2]) for layer in self.layers]
        self.mixes = [np.empty(shape[:3], np.float32) for shape in shapes]
        """For each round, the members' probabilities (N, K, moves)."""
        self.regrets = [np.empty((nodes, count, replies), np.float32) for nodes, _, _, replies in shapes]
        self.returns = [np.empty(shape[:2]) for shape in shapes]
        for k, (_, table) in enumerate(members):
            mixes = [to_numpy(mix) for mix in table]
            for t, found in zip(
                reversed(range(self.rounds)), induction.q_values(self.layers, mixes), strict=True
            ):
                self.returns[t][:, k] = least = found.min(0)
                self.regrets[t][:, k], self.mixes[t][:, k] = (found - least).T, mixes[t].T

    def updated(
        self, t: int, belief: np.ndarray, node: np.ndarray, own: np.ndarray, reply: np.ndarray
    ) -> np.ndarray:
        joint = belief * self.mixes[t][node, :, own]
        total = joint.sum(-1, keepdims=True)
        # Another policy may sit there, and make a move that no member would.
        return np.where(total > 0, joint / np.where(total > 0, total, 1), belief)


class Modelled(GraphPlan):
    """The best response to a model of recorded play, which knows the node and the last moves."""

    def __init__(self, graph: Graph, role: str, record: Record) -> None:
        super().__init__(graph, role)
        moves, replies, _ = self.layers[0].reward.shape
        groups = self.layers[0].child.shape[1] if self.rounds > 1 else 0
        # The cases are the start, and then each move with each run of replies that lead alike.
        self._case = 1 + np.arange(moves)[:, None] * groups + np.arange(replies) * groups // replies
        self.prior = np.eye(1 + moves * groups)[0]
        firsts = np.cumsum([0, *(len(layer.root) for layer in self.layers)])
        by_round, by_case, by_node = self._terms(record, firsts)
        self.regrets, self.returns = [], []
        for t, layer in reversed(list(enumerate(self.layers))):
            mix = (
                by_case[layer.root] + (by_round[layer.root, t] + by_node[firsts[t] : firsts[t + 1]])[:, None]
            )
            mix = (mix.clip(0) + _TINY) * (1 if layer.legal[0] is None else layer.legal[0].T[:, None])
            worth = (layer.weight * layer.reward).transpose(2, 0, 1).copy()
            if self.returns:
                node, own, reply = np.indices(worth.shape).reshape(3, -1)
                pair, child, chance = layer.successors(node, own, reply)
                later = chance * self.returns[0][child, self._case[own, reply][pair]]
                worth += np.bincount(pair, later, worth.size).reshape(worth.shape)
            found = mix @ worth / (mix @ np.ones((moves, 1)))
            if layer.legal[1] is not None:
                found = induction.forbidding(found, layer.legal[1].T[:, None], 2)
            self.returns.insert(0, found.min(-1))
            self.regrets.insert(0, (found - self.returns[0][..., None]).astype(np.float32))

    def _terms(self, record: Record, firsts: np.ndarray) -> list[np.ndarray]:
        """The policy's probabilities as a sum of terms for the round, the case and the node, by backfitting.

        The more of a scenario's answers is noise, the more its last two terms are shrunk.
        """
        (rounds, count, _, moves), cases = record.mix.shape, len(self.prior)
        case = np.concatenate([0 * record.own[:1], self._case[record.own, record.reply][:-1]])
        t, root, _ = live = np.nonzero(record.node >= 0)
        cells = root * rounds + t, root * cases + case[live], firsts[t] + record.node[live]
        roots = [np.arange(count).repeat(n) for n in (rounds, cases)]
        roots.append(np.concatenate([layer.root for layer in self.layers]))
        terms, rest = [np.zeros((moves, len(x))) for x in roots], record.mix[live].T.copy()
        variety: Any = 1.0
        noisy: Any = np.zeros(count)
        for sweep in range(_SWEEPS):
            for number, (cell, term, owner) in enumerate(zip(cells, terms, roots, strict=True)):
                rest += term.take(cell, 1)
                seen = (
                    np.bincount(cell, minlength=len(owner)) + (number > 0) * _SHRINKAGE * noisy[owner] + _TINY
                )
                term[:] = [np.bincount(cell, x, len(seen)) / seen for x in rest]
                rest -= term.take(cell, 1)
                if sweep == number == 0:  # What the round alone leaves unexplained.
                    variety = np.bincount(root, (rest**2).sum(0), count) + _TINY
            noisy = np.bincount(root, (rest**2).sum(0), count) / variety
        return [terms[0].T.reshape(count, rounds, -1), terms[1].T.reshape(count, cases, -1), terms[2].T]

    def updated(
        self, t: int, belief: np.ndarray, node: np.ndarray, own: np.ndarray, reply: np.ndarray
    ) -> np.ndarray:
        return 1.0 * (self._case[own, reply, None] == np.arange(len(self.prior)))


class GraphWalk(Walk):
    """Each episode's node, and its belief."""

    node: np.ndarray

    def __init__(self, plan: GraphPlan, width: int) -> None:
        self._plan, self._t = plan, 0
        self._next: tuple[np.ndarray, ...] | None = None
        self.node = plan.layers[0].root[:, None].repeat(width, 1)
        self._belief = np.tile(plan.prior, (self.node.size, 1))

    def reply(self) -> np.ndarray:
        regrets = self._plan.regrets[self._t][self.node.reshape(-1)]
        return np.einsum("nk,nkr->nr", self._belief, regrets).argmin(-1).reshape(self.node.shape)

    def worth(self, reply: np.ndarray) -> np.ndarray:
        plan, t, node, reply = self._plan, self._t, self.node.reshape(-1), reply.reshape(-1)
        layer = plan.layers[t]
        found = layer.weight[node] * layer.reward[:, reply, node]
        for move in range(len(found)) if t + 1 < plan.rounds else ():
            own = np.full(len(node), move)
            row, child, chance = layer.successors(node, own, reply)
            later = (plan.returns[t + 1][child] * plan.updated(t, self._belief, node, own, reply)[row]).sum(
                -1
            )
            found[move] += np.bincount(row, chance * later, len(node))
        return found.T.reshape(*self.node.shape, -1)

    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        plan, t, moves = self._plan, self._t, (self.node.reshape(-1), own.reshape(-1), reply.reshape(-1))
        self._t, self._next = t + 1, None
        if t + 1 < plan.rounds:
            self._belief, self._next = (
                plan.updated(t, self._belief, *moves),
                plan.layers[t].successors(*moves),
            )

    def arrive(self, state: State) -> None:
        if self._next is None:
            return
        row, child, _ = self._next
        if (
            self._plan.layers[self._t - 1].chance is not None
        ):  # Each row takes the nearest, which is written last.
            apart = np.zeros(len(row))
            for name, x in self._plan.nodes[self._t].fields.items():
                apart += abs(1.0 * x[child] - to_numpy(getattr(state, name))[row]).sum(
                    tuple(range(1, x.ndim))
                )
            row, child = row[order := (-apart).argsort()], child[order]
        self.node = 0 * self.node  # An episode that has ended stays at any node.
        self.node.reshape(-1)[row] = child
