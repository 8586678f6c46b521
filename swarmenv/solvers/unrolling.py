"""A game's layers of states, found by playing its own rules: every pair of moves, and every outcome of chance.

States that are equal are merged. They are told apart by a 64-bit hash, which is a sum over the state's fields, so only
the fields that a step has replaced are hashed again. The game must be on NumPy arrays.
"""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmenv.solvers.blanks import Blank
from swarmenv.solvers.chance import FixedChance, Path, outcomes
from swarmenv.solvers.exploration import slices
from swarmenv.solvers.hashes import digest, distinct
from swarmenv.solvers.induction import Chance, Layer

MOST_PATHS = 2**14
"""The most ways in which chance may fall in one round."""
_ROWS, _BYTES = 8192, 2**23
"""The rules are called on blocks of states within both sizes, which stay in the processor's cache."""
_OUTCOME_BYTES, _NODE_BYTES = 24, 48
"""What is kept of each outcome of chance, and of each node beside its fields and moves."""
DICE = "the key, in a step"
"""The name of the blank that stands for the key wherever it could be used as dice."""
_SIDES = "defender", "attacker"


class Unsolvable(ValueError, RuntimeError):
    """The game cannot be unrolled. The message says why, and what to do about it."""


class TooLarge(Exception):
    """The layers would take more memory than is allowed. The argument counts states that were found and not kept."""


class Nodes(NamedTuple):
    """The distinct states of one round."""

    root: np.ndarray
    """(N,): the starting state that each descends from."""
    fields: dict[str, np.ndarray]
    """Those that may differ from the starting state's."""
    hashes: np.ndarray


class _Outcomes(NamedTuple):
    """States in which the game goes on: the position that each follows, how it came about, and its hash."""

    position: np.ndarray
    pair: np.ndarray
    """The pair of moves and the node that it was played at, as an index into a layer's flattened rewards."""
    path: np.ndarray
    probability: np.ndarray
    hashes: np.ndarray


class Unrolled:
    """The layers that follow some starting states, added one at a time by `grow`.

    Args:
        game: the rules.
        start: B states, none of which has ended.
        weights: (B, T), what a reward of 1 is worth in each round of a whole episode.
        unseen: the fields to leave out. Reading one raises `FieldRead`, and so does reading `key` in a step.
        limit: the bytes beyond which `TooLarge` is raised.
    """

    def __init__(
        self, game: Any, start: Any, weights: np.ndarray, unseen: Collection[str], limit: int
    ) -> None:
        self.game, self.start, self._weights, self._unseen, self._limit = game, start, weights, unseen, limit
        self._shape = len(game.moves["defender"]), len(game.moves["attacker"])
        self._varying: set[str] = set()
        self._branches = "roll" in game.hooks or "terminated" in game.hooks
        given = {name: x for name, x in start._asdict().items() if x is not None}
        self._block = min(_ROWS, max(_BYTES * len(weights) // sum(x.nbytes for x in given.values()), 1))
        hashes = digest("", weights) + sum(digest(name, x) for name, x in given.items() if name not in unseen)
        self.nodes = [Nodes(np.arange(len(weights)), {}, hashes)]
        self.layers: list[Layer] = []
        self.bytes = 0
        self.deal: Chance | None = None
        """How the starting states follow from scenarios, if they were dealt."""

    def state(self, t: int, index: np.ndarray) -> Any:
        """The states of some nodes of a layer."""
        nodes, fields = self.nodes[t], dict[str, Any]()
        root = nodes.root[index]
        for name, x in self.start._asdict().items():
            if name in nodes.fields:
                fields[name] = nodes.fields[name].take(index, 0)
            elif x is not None:
                fields[name] = _blank(name, x, len(root)) if name in self._unseen else x.take(root, 0)
        return self.start._replace(**fields)

    def grow(self, played: int, last: bool) -> bool:
        """Add the layer of the round after `played` others. Unless it is the `last`, say whether any game goes on."""
        t, nodes, pairs = len(self.layers), self.nodes[-1], math.prod(self._shape)
        count = len(nodes.root)
        self._spend(count * (pairs * (8 if last else 12) + _NODE_BYTES + 8 * sum(self._shape)))
        reward, position = np.empty((pairs, count)), np.empty((pairs, 0 if last else count), np.int32)
        found: list[_Outcomes] = []
        paths: dict[Path, int] = {}
        masks, positions, every_pair = [], 0, np.divmod(np.arange(pairs), self._shape[1])
        for part in slices(count, self._block):
            index = np.arange(count)[part]
            # A few nodes play several pairs in one call.
            copies = max(n for n in range(1, min(pairs, self._block // len(index)) + 1) if pairs % n == 0)
            state, legal = self._playable(t, np.tile(index, copies))
            masks.append([x[: len(index)] for x in legal])
            earlier: list[list[Any]] = []
            firsts, hashed = [], partial(self._hashed, state, np.tile(nodes.hashes[part], copies), {})
            places = np.arange(len(state.key), dtype=np.int32).reshape(copies, -1)
            for some in slices(pairs, copies):
                moves = [x[some].repeat(len(index)) for x in every_pair]
                paid, results = self._results(state, legal, moves, last)
                reward[some, part] = paid.reshape(copies, -1)
                if last:
                    continue
                # Pairs that lead to the same states share their positions, and are hashed once.
                mark = [(path, p if p is None else p.tobytes(), _bytes(x)) for path, p, x in results]
                if mark not in earlier:
                    earlier.append(mark)
                    firsts.append(positions)
                    edges = (np.arange(pairs)[some, None] * count + index).reshape(-1)
                    found += self._outcomes(results, positions, edges, paths, hashed)
                    positions += len(edges)
                np.add(places, firsts[earlier.index(mark)], out=position[some, part])
        self._check_repeatable(t)
        allowed: list[Any] = [np.concatenate(side).T for side in zip(*masks, strict=True)] or [None, None]
        layer = Layer(nodes.root, reward.reshape(*self._shape, count), self._weights[nodes.root, played])
        self.layers.append(layer._replace(legal=(allowed[0], allowed[1])))
        if found:
            self._link(
                position, positions, _Outcomes(*map(np.concatenate, zip(*found, strict=True))), [*paths]
            )
        return bool(found)

    def _playable(self, t: int, index: np.ndarray) -> tuple[Any, list[np.ndarray]]:
        """Some nodes' states with a blank key, and each side's legal moves if the game has a mask."""
        state = self.state(t, index)
        masked = _SIDES if "action_mask" in self.game.hooks else ()
        legal = [np.asarray(self.game.action_mask(state, role), bool) for role in masked]
        for role, mask in zip(masked, legal, strict=True):
            if not mask.any(1).all():
                raise ValueError(f"action_mask leaves the {role} no move in a state that can be reached")
        return state._replace(key=_blank(DICE, state.key, len(index))), legal

    def _step(self, state: Any, legal: list[np.ndarray], moves: list[np.ndarray]) -> tuple[Any, Any, Any]:
        """`step`, and the rows whose moves were legal. In the others a legal move stands in."""
        valid = [mask[np.arange(len(mask)), move] for mask, move in zip(legal, moves, strict=False)]
        if legal:
            moves = [np.where(valid[side], moves[side], legal[side].argmax(1)) for side in (0, 1)]
        after, reward, _ = self.game.step(state, *moves)
        return after, reward, valid[0] & valid[1] if legal else True

    def _results(
        self, state: Any, legal: list[np.ndarray], moves: list[np.ndarray], last: bool
    ) -> tuple[np.ndarray, list[tuple[Path, Any, dict[str, np.ndarray]]]]:
        """The expected reward, and for each path the probability of going on along it and the replaced fields."""
        after, reward, valid = self._step(state, legal, moves)
        if not self._branches:
            return np.asarray(reward), [((), None, self._replaced(state, after))]
        results: list[tuple[Path, Any, dict[str, np.ndarray]]] = []
        for number, (chance, (rolled, more)) in enumerate(outcomes(self.game.roll, after)):
            check_paths(number)
            reward = reward + chance.probability * more
            if not last:
                ended = np.asarray("terminated" in self.game.hooks and self.game.terminated(rolled), bool)
                going_on = valid & ~ended
                results.append((chance.path, chance.probability * going_on, self._replaced(state, rolled)))
        return reward, results

    def _replaced(self, state: Any, after: Any) -> dict[str, np.ndarray]:
        fields = zip(after._fields, state, after, strict=True)
        return {name: new for name, old, new in fields if new is not old and name not in self._unseen}

    def _hashed(
        self, state: Any, hashes: np.ndarray, old: dict[str, Any], fields: dict[str, Any]
    ) -> np.ndarray:
        """The hashes of states with some fields replaced. `old` keeps the digests that they replace."""
        self._varying.update(fields)
        for name, x in fields.items():
            if name not in old:
                old[name] = digest(name, getattr(state, name))
            hashes = hashes + digest(name, x) - old[name]
        return hashes

    def _outcomes(
        self,
        results: list[Any],
        first: int,
        edges: np.ndarray,
        paths: dict[Path, int],
        hashed: Callable[..., Any],
    ) -> Iterator[_Outcomes]:
        for path, probability, fields in results:
            rows = np.arange(len(edges)) if probability is None else np.flatnonzero(probability)
            if len(rows):
                number = np.full(len(rows), paths.setdefault(path, len(paths)), np.int16)
                odds = np.empty(0) if probability is None else probability[rows]
                self._spend(len(odds) * _OUTCOME_BYTES)
                yield _Outcomes(first + rows, edges[rows], number, odds, hashed(fields)[rows])

    def _link(self, position: np.ndarray, positions: int, found: _Outcomes, paths: list[Path]) -> None:
        """Merge the last layer's outcomes into the next nodes, and play each one's moves again for its fields."""
        t, nodes = len(self.layers) - 1, self.nodes[-1]
        first, node = distinct(found.hashes)
        if self.bytes + 8 * math.prod(self._shape) * len(first) > self._limit:
            raise TooLarge(len(first))  # The next layer's rewards alone would not fit.
        pair, parent = np.divmod(found.pair[first], len(nodes.root))
        fields: dict[str, np.ndarray] = {}
        for number, path in enumerate(paths):
            on_path = np.flatnonzero(found.path[first] == number)
            for rows in (on_path[part] for part in slices(len(on_path), self._block)):
                moves = list(np.divmod(pair[rows], self._shape[1]))
                after = self._step(*self._playable(t, parent[rows]), moves)[0]
                if self._branches:
                    after = self.game.roll(after, FixedChance(path, len(rows)))[0]
                for name in self._varying:
                    x = getattr(after, name)
                    if name not in fields:
                        self._spend(len(first) * x[:1].nbytes)
                        fields[name] = np.empty((len(first), *x.shape[1:]), x.dtype)
                    fields[name][rows] = x
        self.nodes.append(Nodes(nodes.root[parent], fields, found.hashes[first]))
        child, chance = position.reshape(*self._shape, -1), None
        if self._branches:
            order = found.position.argsort(kind="stable")
            chance = Chance(positions, found.position[order], node[order], found.probability[order])
        else:
            child = _in_runs(_in_runs(node.take(child)).swapaxes(0, 1)).swapaxes(0, 1).copy()
        self.layers[t] = self.layers[t]._replace(child=child, chance=chance)

    def _check_repeatable(self, t: int) -> None:
        """Play a few of a layer's nodes twice, to find a game that has dice of its own or changes its argument."""
        rows, tries = np.arange(128), []
        state, legal = self._playable(t, rows % len(self.nodes[t].root))
        for _ in range(2):
            moves = list(np.divmod(rows % math.prod(self._shape), self._shape[1]))
            after, reward, _ = self._step(state, legal, moves)
            after, more = self.game.roll(after, FixedChance((), len(rows)))
            fields = {name: x for name, x in after._asdict().items() if type(x) is np.ndarray}
            tries.append(_bytes({**fields, "": reward + more}))
        if tries[0] != tries[1]:
            raise Unsolvable(
                "the same state and moves gave different results; `step` may neither change its argument nor use a "
                "random generator, and chance belongs in `roll`"
            )

    def _spend(self, size: int) -> None:
        self.bytes += size
        if self.bytes > self._limit:
            raise TooLarge(0)


def check_paths(count: int) -> None:
    """Refuse to follow chance any further."""
    if count >= MOST_PATHS:
        raise Unsolvable(
            f"chance can fall in over {MOST_PATHS:,} ways in one round; draw their sum in one call, or spread the "
            "draws over the rounds"
        )


def _blank(name: str, x: np.ndarray, rows: int) -> Blank:
    return Blank(name, (rows, *x.shape[1:]), x.dtype)


def _bytes(fields: dict[str, Any]) -> list[tuple[str, bytes]]:
    return [(name, np.asarray(x).tobytes()) for name, x in fields.items()]


def _in_runs(child: np.ndarray) -> np.ndarray:
    """The children (moves, ...) with one entry for each of the longest equal runs of moves that lead alike."""
    differs = [move for move in range(1, len(child)) if not np.array_equal(child[move], child[move - 1])]
    return child[:: math.gcd(len(child), *differs)]
