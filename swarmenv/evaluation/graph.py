"""A game's layers of states, with the policies' probabilities at each of them."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, cast, namespace, one_hot, to_numpy, widest
from swarmenv.core.game import map_state
from swarmenv.lazy import lazy
from swarmenv.policies import Player, Turn
from swarmenv.policies.mixture import identity
from swarmenv.policies.protocol import VIEW_OPTIONS
from swarmenv.policies.turn import G
from swarmenv.solvers import induction
from swarmenv.solvers.engine import on_backend, rows_of
from swarmenv.solvers.exploration import slices
from swarmenv.solvers.induction import Chance, Layer, Table
from swarmenv.solvers.unrolling import Unrolled

Members = list[tuple[float, Table]]
"""Policies of which one is drawn for each episode, with their chances."""

_HOST_ROWS = 8192
"""The most states that a policy sees at once on a CPU, so that its observations stay in the cache."""


@dataclass
class NodeTurn(Turn[G]):
    """The turn at a part of the nodes of layer t."""

    graph: Any
    t: int
    part: slice

    @lazy
    def solution(self) -> solvers.Solution:
        return map_state(self.game.backend.floats, rows_of(self.graph.equilibria[self.t], self.part))


class SharedMatrixTurn(NodeTurn[G]):
    """The same in a game whose matrix no move changes, so that it is solved once for each scenario."""

    @lazy
    def root(self) -> Array:
        return self.game.backend.integers(self.graph.layers[self.t].root[self.part])

    @lazy
    def matrix(self) -> Array:
        return self.graph.start.matrix[self.root]

    @lazy
    def equilibrium(self) -> solvers.Solution:
        return rows_of(self.graph.start.equilibrium, self.root)


class Graph(Generic[G]):
    """All that can follow some states. A subclass builds the `layers`, and knows the states of their nodes.

    Args:
        start: the roots, which all have the same number of rounds left.
        rows: the most states that a policy is shown at once.
    """

    layers: list[Layer]
    deal: Chance | None = None
    """How the roots follow from scenarios. With None, each root is one."""

    def __init__(self, start: Turn[G], rows: int) -> None:
        self.start, self.game, self.rounds = start, start.game, int(start.rounds_left[0])
        self._rows = rows if hasattr(self.game.backend, "device") else min(rows, _HOST_ROWS)
        self._tables: dict[Any, tuple[Player, Table]] = {}

    def turn(self, t: int, part: slice) -> Turn[G]:
        """The turn at some nodes of a layer."""
        raise NotImplementedError

    def clock(self, t: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A turn's `round` and `rounds_left`."""
        return np.full(count, self.start.round[0] + t), np.full(count, self.rounds - t)

    @lazy
    def equilibria(self) -> list[solvers.Solution]:
        return induction.equilibria(self.layers)

    def values(self, t: int) -> Array:
        """The defender's minimax value (N,) of the rest of the game, at a layer's nodes."""
        return self.equilibria[t].value

    def mean(self, values: Array) -> Array:
        """Each scenario's expectation of its roots' values."""
        return values if self.deal is None else self.deal.mean(values)

    def seen_by(self, role: str, on_host: bool = False) -> list[Layer]:
        """The layers with that side as the row player."""
        layers = [layer.seen_by(role) for layer in self.layers]
        if on_host and namespace(layers[0].weight) is not np:
            return [
                x._replace(
                    reward=to_numpy(x.reward),
                    weight=to_numpy(x.weight),
                    child=x.child if x.child is None else to_numpy(x.child),
                )
                for x in layers
            ]
        return layers

    def members(self, player: Player) -> Members:
        """A player's tables. Where a node tells its whole history, a mixture is one policy with a single table."""
        if len(player.members) == 1 or not self.is_tree:
            return [(weight, self.table(one)) for weight, one in player.members]
        layers = self.seen_by(player.role)
        joint: Table = [0.0] * len(layers)
        for weight, member in player.members:
            reach: Array = weight
            for t, mix in enumerate(table := self.table(member)):
                joint[t] = joint[t] + (reached := reach * mix)
                if t + 1 < len(layers):
                    reach = namespace(mix).empty_like(layers[t + 1].weight)
                    reach[layers[t].child] = reached[:, None]
        # At a node that no member reaches, any member's answer will do.
        return [(1.0, [_normalised(x + (x.sum(0) == 0) * mix) for x, mix in zip(joint, table, strict=True)])]

    @lazy
    def is_tree(self) -> bool:
        """Whether each node has a single history."""
        return all(
            layer.chance is None and len(following.root) == np.prod(layer.reward.shape)
            for layer, following in zip(self.layers, self.layers[1:], strict=False)
        )

    def table(self, player: Player) -> Table:
        """Ask a policy without memory at every node, unless it has been asked."""
        if (key := key_of(player)) not in self._tables:
            own = getattr(player.seat, "table", None)
            # The player is kept, so that no other policy can take its key.
            self._tables[key] = player, self._asked(player) if own is None else own(self)
        return self._tables[key][1]

    def _asked(self, player: Player) -> Table:
        table: Table = []
        for t, layer in enumerate(self.layers):
            xp, count = namespace(layer.weight), len(layer.root)
            if t and layer is self.layers[t - 1]:
                table.append(table[-1])
            elif player.constant:
                mix = table[0][:, :1] if t else self._columns(player.strategy(self.turn(0, slice(1)))[:1])
                table.append(xp.broadcast_to(mix, (len(mix), count)))
            else:
                answers = [player.strategy(self.turn(t, part)) for part in slices(count, self._rows)]
                table.append(self._columns(namespace(answers[0]).concatenate(answers)))
        return table

    def _columns(self, mix: Array) -> Array:
        """Probabilities (N, moves) as a layer of a table. In float32 they do not sum to 1, and the excess compounds."""
        weight = self.layers[0].weight
        return _normalised(wide((to_numpy(mix) if namespace(weight) is np else mix).T))

    def value(self, defence: Members, attack: Members) -> Array:
        """The defender's value in each scenario when two sides meet."""
        pairs = ((v * w, ours, theirs) for v, ours in defence for w, theirs in attack)
        return self.mean(sum(weight * induction.expected_value(self.layers, *x) for weight, *x in pairs))

    def response(self, target: Player) -> Table:
        """The best response to a player who has a single table."""
        found = induction.q_values(self.seen_by(target.role), self.members(target)[0][1])
        return [one_hot(x.argmin(0), len(x), x).T for x in found][::-1]


class UnrolledGraph(Graph[G]):
    """The layers that any game's own rules give."""

    def __init__(self, start: Turn[G], rows: int, unrolled: Unrolled) -> None:
        super().__init__(start, rows)
        self.unrolled, self.layers, self.deal = unrolled, unrolled.layers, unrolled.deal

    def turn(self, t: int, part: slice) -> Turn[G]:
        index = np.arange(len(self.layers[t].root))[part]
        state = on_backend(self.game.backend, self.unrolled.state(t, index))
        return NodeTurn(self.game, state, *self.clock(t, len(index)), self, t, part)


def key_of(player: Player) -> Any:
    """What is equal for two players who answer alike."""
    view = tuple(getattr(player.view.options, name) for name in VIEW_OPTIONS)
    return type(player) is Player or player, player.role, identity(player.policy), view, player.fault


def wide(x: Array) -> Array:
    """A contiguous copy in the device's widest precision."""
    if namespace(x) is np:
        return np.array(x, np.float64, order="C")
    return cast(x, widest(x)).clone(memory_format=namespace(x).contiguous_format)


def _normalised(mix: Array) -> Array:
    mix /= mix.sum(0)
    return mix
