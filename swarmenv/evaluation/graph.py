"""Backward induction over every state of a finite game, for any policies, on the backend's arrays.

The states of a scenario are numbered places. The numbers are the same in all scenarios, and round t has the first
`sizes[t]` of them. A side's moves fall into equal groups, and the next place depends on the two groups alone: in
Endurance a group is an effort. Payoffs are those of the side in `role`, in the unit of value, and the other side's
move is its reply.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Generic, NamedTuple

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, amin, cast, like, namespace, one_hot, widest
from swarmenv.core.game import State, map_state
from swarmenv.core.options import AGENTS
from swarmenv.lazy import lazy
from swarmenv.policies import Player, Turn
from swarmenv.policies.mixture import identity
from swarmenv.policies.protocol import VIEW_OPTIONS
from swarmenv.policies.turn import G
from swarmenv.solvers.exploration import slices

Table = list[Array]
"""For each round, the probabilities (B, moves, places) of the moves that a policy really makes."""

BARRED = 1e3
"""What is added to the payoff of a reply that cannot be made. Returns are within 1 wherever that can happen."""
_HOST_ROWS = 8192
"""The most states that a policy sees at once on a CPU, so that its observations stay in the cache."""


class Asked(Table):
    """A `Table` that also has the probabilities of the moves that were `chosen`, where some could not be made."""

    def __init__(self, made: Iterable[Array], chosen: Table) -> None:
        super().__init__(made)
        self.chosen = chosen


@dataclass
class Among(Turn[G]):
    """Several states of each of a few scenarios, all in one round. Work on a scenario is done once."""

    start: Turn[G]
    rows: Array
    """The scenario of each state, as a row of `start`."""

    @lazy
    def matrix(self) -> Array:
        return self.start.matrix[self.rows]

    @lazy
    def equilibrium(self) -> solvers.Solution:
        return map_state(itemgetter(self.rows), self.start.equilibrium)


class Side(NamedTuple):
    """A graph as one role sees it."""

    reward: Array
    """(B, moves, replies), before each round's scale."""
    child: Array
    """(groups, groups of replies, places): the next place."""
    spent: Array | None
    """(B, places): where only the first group of moves can be made. A move then plays as its like in that group."""
    barred: Array | None
    """The same for the replies."""
    groups: Array
    """(B, moves, groups): ones where a move is in a group."""


class Graph(ABC, Generic[G]):
    """The rest of the games in `start`, which all have the same number of rounds left.

    Args:
        start: the first states. They are place 0.
        rows: the most states that a policy is shown at once.
    """

    reward: Array
    """(B, R, C): the defender's, before each round's `scale`."""
    scale: Array
    """(B, T)."""
    child: np.ndarray
    """(groups of the defender, groups of the attacker, places): the next place."""
    sizes: list[int]
    earliest: np.ndarray
    """(B, places): the round from which a place can be reached, or T if it never can."""
    spent: tuple[Array | None, Array | None] = None, None
    """For each side, its `Side.spent`."""
    timeless = False
    """Whether a place looks the same in every round."""

    def __init__(self, start: Turn[G], rows: int) -> None:
        self.start, self.game, self.rounds = start, start.game, int(start.rounds_left[0])
        self.count = len(start.round)
        self._rows = rows if hasattr(self.game.backend, "device") else min(rows, _HOST_ROWS)
        self._tables: dict[Any, tuple[Player, Table]] = {}
        self._sides: dict[str, Side] = {}

    @abstractmethod
    def states(self, rows: Array, places: np.ndarray) -> State:
        """The states at these places of these scenarios, but for the round."""

    def turn(self, state: State, rows: Array, t: int) -> Turn:
        """The turn at some `states`, t rounds after the start."""
        return Among(self.game, state, *self.clock(len(rows), t), self.start, rows)

    def clock(self, count: int, t: int) -> tuple[np.ndarray, np.ndarray]:
        """A turn's `round` and `rounds_left`."""
        return np.full(count, self.start.round[0] + t), np.full(count, self.rounds - t)

    @abstractmethod
    def optimum(self, t: int) -> Array:
        """The defender's minimax return (B, places) from round t on."""

    def side(self, role: str) -> Side:
        """The graph as that role sees it."""
        if role not in self._sides:
            defending, integers = role == "defender", self.game.backend.integers
            reward = self.reward if defending else -self.reward.swapaxes(1, 2)
            child = self.child if defending else self.child.swapaxes(0, 1).copy()
            groups = like(np.eye(len(child)).repeat(reward.shape[1] // len(child), 0), reward)
            groups = namespace(reward).broadcast_to(groups, (self.count, *groups.shape))
            spent, barred = self.spent[:: 1 if defending else -1]
            self._sides[role] = Side(reward, integers(child), spent, barred, groups)
        return self._sides[role]

    def table(self, player: Player) -> Table:
        """Ask a policy without memory at every state that can be reached, unless it has been asked."""
        view = tuple(getattr(player.view.options, name) for name in VIEW_OPTIONS)
        key = type(player), player.role, identity(player.policy), view
        if key not in self._tables:
            found = getattr(player.seat, "table", None)
            self._tables[key] = player, self._asked(player) if found is None else found(self)
        return self._tables[key][1]

    def _asked(self, player: Player) -> Table:
        if self.rounds == 1:
            return [self.made(player.role, wide(player.strategy(self.start))[..., None])]
        backend, xp, moves = self.game.backend, namespace(self.reward), len(self.game.moves[player.role])
        if player.constant:
            mix = wide(player.strategy(self.start))[..., None]
            whole = self.made(player.role, xp.tile(mix, (1, 1, self.sizes[-1])))
            chosen = [xp.broadcast_to(mix, (self.count, moves, size)) for size in self.sizes]
            return Asked((whole[..., :size] for size in self.sizes), chosen)
        rounds, zero = [1] if self.timeless else range(self.rounds), backend.floats(np.zeros(1))
        answers = [
            xp.zeros_like(xp.broadcast_to(zero, (self.count * self.sizes[t] * moves,))).reshape(-1, moves)
            for t in rounds
        ]
        scenarios, places = np.nonzero(self.earliest < self.rounds)
        for block in slices(len(places), self._rows):
            # A block's states are made once, in the order in which they come within reach.
            since = self.earliest[scenarios[block], places[block]]
            order = since.argsort(kind="stable")
            rows, columns = (backend.integers(x[block][order]) for x in (scenarios, places))
            state = self.states(rows, places[block][order])
            for t, answer in zip(rounds, answers, strict=True):
                if reached := int((since <= t).sum()):
                    some = itemgetter(slice(reached))
                    mix = player.strategy(self.turn(map_state(some, state), some(rows), t))
                    _put(answer, some(rows) * self.sizes[t] + some(columns), cast(mix, backend.dtype))
        chosen = [x.reshape(self.count, -1, moves).swapaxes(1, 2) for x in answers]
        table = Asked((self.made(player.role, wide(x)) for x in chosen), chosen)
        return [table[0][..., :size] for size in self.sizes] if self.timeless else table

    def made(self, role: str, chosen: Array) -> Array:
        """The probabilities (B, moves, places) of the moves that are made, in the memory of those `chosen`."""
        side = self.side(role)
        if side.spent is not None:
            size = chosen.shape[1] // len(side.child)
            for first in range(size, chosen.shape[1], size):
                refused = chosen[:, first : first + size] * side.spent[:, None, : chosen.shape[-1]]
                chosen[:, :size] += refused
                chosen[:, first : first + size] -= refused
        return chosen

    def against(self, role: str, mix: Array, t: int, later: Array | None) -> tuple[Array, Array]:
        """What a policy's `mix` in round t earns against each reply, with the returns `later` (B, places) to follow.

        The result is in two terms: (B, groups, replies in a group, places) for this round, and (B, groups, places).
        """
        side, places = self.side(role), mix.shape[-1]
        replies, xp = side.reward.shape[2], namespace(mix)
        # One product gives the rewards and the chance of each group.
        maps = xp.concatenate([self.scale[:, t, None, None] * side.reward, side.groups], -1)
        both = maps.swapaxes(1, 2) @ mix
        now = both[:, :replies].reshape(self.count, side.child.shape[1], -1, places)
        if later is None:
            return now, 0.0 * now[:, :, 0]
        child = side.child[..., :places]
        following = later.take(child, 1) if xp is np else later[:, child]
        return now, xp.einsum("bgs,bghs->bhs", both[:, replies:], following)

    def barring(self, role: str, rest: Array) -> Array:
        """The second term of `against`, in its own memory, with `BARRED` for the replies that cannot be made."""
        if (barred := self.side(role).barred) is not None:
            rest[:, 1:] += BARRED * barred[:, None, : rest.shape[-1]]
        return rest

    def worst(self, role: str, table: Sequence[Array], later: Array | None = None) -> Array:
        """A policy's return (B,) against a best response. A table of the first rounds alone ends on `later`."""
        for t in reversed(range(len(table))):
            now, rest = self.against(role, table[t], t, later)
            later = amin(amin(now, 2) + self.barring(role, rest), 1)
        assert later is not None
        return later[:, 0]

    def replies(self, role: str, table: Table) -> list[Array]:
        """For each round, a policy's return (B, replies, places) against each reply and a best response after it."""
        found, later = [], None
        for t in reversed(range(self.rounds)):
            now, rest = self.against(role, table[t], t, later)
            found.append((now + self.barring(role, rest)[:, :, None]).reshape(self.count, -1, now.shape[-1]))
            later = amin(found[-1], 1)
        return found[::-1]

    def response(self, role: str, tables: Sequence[Table], weights: Sequence[float]) -> Table:
        """The other side's best response to one policy or, in a single round, to a mixture."""
        each = zip(*(self.replies(role, table) for table in tables), strict=True)
        means = (sum(weight * x for weight, x in zip(weights, found, strict=True)) for found in each)
        return [one_hot(x.argmin(1), x.shape[1], x).swapaxes(1, 2) for x in means]  # type: ignore[union-attr]

    def value(self, defence: Table, attack: Table) -> Array:
        """The defender's return (B,) when two policies meet."""
        later = None
        for t in reversed(range(self.rounds)):
            now, rest = self.against(AGENTS[0], defence[t], t, later)
            now += rest[:, :, None]
            later = namespace(now).einsum("bgrs,bgrs->bs", now, attack[t].reshape(now.shape))
        assert later is not None
        return later[:, 0]


class MatrixGraph(Graph):
    """One matrix game, played once, or repeated with the last pair of moves on show as the state's `stance`."""

    timeless = True

    def __init__(self, start: Turn, rows: int) -> None:
        super().__init__(start, rows)
        self.reward = wide(start.matrix)
        self.scale = like(np.full((1, self.rounds), 1 / self.rounds), self.reward)
        pairs = self.reward.shape[1] * self.reward.shape[2]
        self.sizes = [1] + [1 + pairs] * (self.rounds - 1)
        self.child = (1 + np.arange(pairs)).reshape(*self.reward.shape[1:], 1).repeat(self.sizes[-1], -1)
        self.earliest = np.broadcast_to(np.arange(self.sizes[-1]).clip(0, 1), (self.count, self.sizes[-1]))

    def states(self, rows: Array, places: np.ndarray) -> State:
        state, integers = map_state(itemgetter(rows), self.start.state), self.game.backend.integers
        stance = integers(np.stack(np.divmod(places - 1, self.reward.shape[2]), -1))
        return state._replace(
            stance=namespace(rows).where(integers(places)[:, None] > 0, stance, state.stance)
        )

    def optimum(self, t: int) -> Array:
        value = wide(self.start.equilibrium.value)[:, None] * (1 - t / self.rounds)
        return namespace(value).tile(value, (1, self.sizes[t]))


def _put(table: Array, rows: Array, values: Array) -> None:
    """`table[rows] = values`. NumPy is several times faster if it takes each row for one item."""
    if namespace(table) is np:
        table, values = (x.view(f"V{table[0].nbytes}")[:, 0] for x in (table, np.ascontiguousarray(values)))
    table[rows] = values


def wide(x: Array) -> Array:
    """A contiguous copy in the device's widest precision."""
    if namespace(x) is np:
        return np.array(x, np.float64, order="C")
    return cast(x, widest(x)).clone(memory_format=namespace(x).contiguous_format)
