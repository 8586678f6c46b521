"""Solving any game from its own `step`, `value` and optional hooks."""

import sys
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from swarmenv.arrays import Array, namespace, to_numpy
from swarmenv.backends import Backend, make_backend
from swarmenv.solvers.blanks import FieldRead
from swarmenv.solvers.chance import outcomes
from swarmenv.solvers.exploration import noise, slices
from swarmenv.solvers.induction import Chance, equilibria
from swarmenv.solvers.unrolling import DICE, TooLarge, Unrolled, Unsolvable, check_paths

LIMIT = 2**28
"""The bytes that one scenario's layers may take, unless more are allowed."""
MOST_ROUNDS = 2**15
_KEPT_VALUES, _KEPT_BATCHES = 2**23, 128
_LINEAR = 1e-4
"""How far `value` may lie from the weighted sum of the rewards, as a share of that sum's terms."""


class Engine:
    """It unrolls one game, and keeps what it has learned: which fields are read, and the values of recent states."""

    def __init__(self, game: Any) -> None:
        self._game, self.limit = game, LIMIT
        self.read: set[str] = set()
        """The fields that were left out as unseen, until something read them."""
        self._values: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_KEPT_BATCHES)
        self._twin: Any = None
        self._sample: tuple[range, Unrolled] | None = None
        self.obstacle: str | None = None
        """Why the game cannot be unrolled, once that has been found."""

    @property
    def host(self) -> Any:
        """The game on NumPy arrays, with a backend for batches."""
        game, backend = self._game, self._game.backend
        if not hasattr(backend, "device") and backend.dtype == "float32":
            return game
        if not hasattr(backend, "device"):  # A copy shares whatever has been set on the game.
            twin = object.__new__(type(game))
            vars(twin).update(vars(game), backend=Backend())
            return twin
        self._twin = self._twin or type(game)(
            game.options, make_backend() if backend.dtype == "float32" else Backend()
        )
        return self._twin

    def sample(self, seed: int = 0) -> Unrolled | None:
        """One scenario's layers, which show the game's size, or None if there is an `obstacle`. They are kept."""
        if self._sample is None and self.obstacle is None:
            try:
                self._sample = (seeds := range(seed, seed + 1)), self.scenarios(seeds)
            except Unsolvable as error:
                self.obstacle = str(error)
        return None if self.obstacle or self._sample is None else self._sample[1]

    def scenarios(self, seeds: range) -> Unrolled:
        """The layers of the seeds' first episodes, from before the deal."""
        if self._sample is not None and self._sample[0] == seeds:
            return self._sample[1]
        game, numbers = self.host, seeds.start + np.arange(len(seeds))
        return self.unroll(
            game.draw(numbers, 0 * numbers), 0, game.options.max_cycles, deal="deal" in game.hooks
        )

    def unroll(
        self,
        state: Any,
        played: int,
        rounds: int,
        depth: int | None = None,
        deal: bool = False,
        share: bool = False,
    ) -> Unrolled:
        """The layers of the `rounds` that are left after `played`, or the first `depth` of them.

        With `deal`, the states are scenarios from `draw`, and each outcome of the game's `deal` is a root.
        With `share`, states that differ only in a key that nothing reads are merged.

        Raises:
            Unsolvable: with the reason.
            MemoryError: if fewer states might fit.
        """
        game, state = self.host, on_backend(self.host.backend, state)
        if game.continuous("defender"):
            raise Unsolvable('a continuous action has no finite game; leave out defender_action="screen"')
        if played + rounds > MOST_ROUNDS:
            raise Unsolvable(f"games of over {MOST_ROUNDS:,} rounds are not unrolled; lower max_cycles")
        scenarios, (state, dealt) = len(state.key), _dealt(game, state) if deal else (state, None)
        weights, constant = _weights(game, state, played + rounds)
        while True:
            unseen = {*game.unseen, *["key"] * share} - self.read
            found = Unrolled(game, state, weights, unseen, sys.maxsize if depth else self.limit)
            try:
                for t in range(depth or rounds):
                    if not found.grow(played + t, t + 1 == rounds):
                        break
            except FieldRead as read:
                self.keep(read)
                continue
            except TooLarge as error:
                if scenarios > 1:
                    raise MemoryError from None
                count = sum(len(x.root) for x in found.nodes) + error.args[0]
                raise Unsolvable(
                    f"there are too many states: a scenario has at least {count:,}, and needs over "
                    f"{self.limit / 1e6:,.0f} MB; lower max_cycles, name in `unseen` the fields that nothing reads, "
                    "or give evaluate more `memory`"
                ) from None
            if not all(np.isfinite(layer.reward).all() for layer in found.layers):
                raise ValueError("a reward that can be reached is NaN or infinite")
            if not played and constant.any():
                first = found.layers[0]
                found.layers[0] = first._replace(
                    reward=first.weight * first.reward + constant, weight=np.ones(len(constant))
                )
            found.deal = dealt
            return found

    def keep(self, read: FieldRead) -> None:
        """Learn from a blank that was read, so that the next attempt has its field."""
        if read.args[0] == DICE:
            raise Unsolvable(
                "`step` reads the state's key, and a best response would foresee those dice; move chance that nobody "
                "foresees to `roll`, and the scenario's own numbers to `draw`"
            ) from None
        self.read.add(read.args[0])
        self._sample = None

    def retried(self, compute: Callable[..., Any], *arguments: Any) -> Any:
        """The result of work that asks policies about nodes, with any unseen field that they turn out to read."""
        while True:
            try:
                return compute(*arguments)
            except FieldRead as read:
                self.keep(read)

    def rewards(self, state: Any) -> Array:
        """The expected reward (B, R, C) of each pair of moves. An illegal move pays its side less than any other."""
        state = on_backend(self.host.backend, state)
        found = Unrolled(self.host, state, np.ones((len(state.key), 1)), (), sys.maxsize)
        try:
            found.grow(0, last=True)
        except FieldRead as read:
            self.keep(read)
        return self._game.backend.floats(found.layers[0].stage_games(None))

    def stage_games(self, state: Any, rounds: int) -> Array:
        """This round's games (B, R, C): its reward plus the minimax value of the rest. Ended games give zeros.

        The values of all later states are kept, so an episode is unrolled once, when it starts.
        """
        game, state = self.host, on_backend(self.host.backend, state)
        played, live = max(game.options.max_cycles - rounds, 0), ~np.asarray(game.terminated(state), bool)
        games = np.zeros((len(live), *(len(game.moves[role]) for role in ("defender", "attacker"))))
        for role in game.moves:
            live &= np.asarray(game.action_mask(state, role)).any(1)
        left, size, learned = np.flatnonzero(live), 1, []
        if played and self._values:
            for rows in (left[part] for part in slices(len(left), 256)):
                games[rows] = self._recalled(rows_of(state, rows), played, rounds)
            left = np.flatnonzero(np.isnan(games).any((1, 2)))
        while len(left):
            try:
                found = self.unroll(rows_of(state, left[:size]), played, rounds, share=True)
            except MemoryError:
                if size == 1:
                    raise
                size //= 2
                continue
            values = [x.value for x in equilibria(found.layers[1:])]
            games[left[:size]] = found.layers[0].stage_games(values[0] if values else None)
            learned += [(found.nodes[t].hashes + np.uint64(played + t), x) for t, x in enumerate(values, 1)]
            left, size = left[size:], max(size * self.limit // (4 * found.bytes), 1)
        if learned:
            hashes, worth = map(np.concatenate, zip(*learned, strict=True))
            while self._values and sum(len(x) for x, _ in self._values) + len(worth) > _KEPT_VALUES:
                self._values.pop()
            self._values.appendleft((hashes[order := hashes.argsort()], worth[order]))
        if game.value_is_mean and played:
            weights = _weights(game, state, played + rounds)[0]
            games *= (weights.sum(1) / weights[:, played:].sum(1))[:, None, None]
        return self._game.backend.floats(games)

    def _recalled(self, state: Any, played: int, rounds: int) -> np.ndarray:
        """The stage games from one round's play and the values that are kept. NaN stands for the unknown ones."""
        found = self.unroll(state, played, rounds, 1, share=True)
        if len(found.nodes) == 1:
            return found.layers[0].stage_games(None)
        wanted = found.nodes[1].hashes + np.uint64(played + 1)
        later = np.full(len(wanted), np.nan)
        for hashes, values in list(self._values):
            if not len(unknown := np.flatnonzero(np.isnan(later))):
                break
            place = hashes.searchsorted(wanted[unknown]).clip(0, len(hashes) - 1)
            later[unknown] = np.where(hashes[place] == wanted[unknown], values[place], np.nan)
        return found.layers[0].stage_games(later)


def rows_of(state: Any, rows: Any) -> Any:
    """Some rows of a batch of states."""
    return state._make(None if x is None else x[rows] for x in state)


def on_backend(backend: Any, state: Any) -> Any:
    """A batch of states in a backend's own kind of arrays, with the same data types."""

    def moved(x: Any) -> Any:
        if not hasattr(backend, "device"):
            return x if namespace(x) is np else to_numpy(x)
        return namespace(backend.integers(0)).tensor(x, device=backend.device) if type(x) is np.ndarray else x

    return state._make(map(moved, state))


def _dealt(game: Any, scenarios: Any) -> tuple[Any, Chance]:
    """Every state that `deal` can make of the scenarios, and its probability."""
    states, sources, odds = list[Any](), [], []
    for chance, state in outcomes(game.deal, scenarios):
        check_paths(len(states))
        sources.append(np.flatnonzero(chance.probability))
        states.append(rows_of(state, sources[-1]))
        odds.append(chance.probability[sources[-1]])
    source = np.concatenate(sources)
    order = source.argsort(kind="stable")
    roots = state._make(None if x[0] is None else np.concatenate(x) for x in zip(*states, strict=True))
    return roots, Chance(len(scenarios.key), source[order], order, np.concatenate(odds)[order])


def _weights(game: Any, state: Any, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """What `value` gives for a reward of 1 in each round (B, rounds), beyond what it gives (B,) for no reward."""
    count = len(state.key)

    def value(rewards: np.ndarray) -> np.ndarray:
        some = rows_of(state, np.tile(np.arange(count), len(rewards))) if len(rewards) > 1 else state
        return np.asarray(game.value(some, rewards.repeat(count, 0)), np.float64).reshape(-1, count)

    def each(total: int, rewards: Any) -> np.ndarray:
        parts = slices(total, min(256 // count, 2**20 // (count * rounds)))
        return np.concatenate([value(rewards(np.arange(total)[part])) for part in parts])

    constant = value(np.zeros((1, rounds)))[0]
    weights = each(rounds, lambda t: 1.0 * (t[:, None] == np.arange(rounds))) - constant
    trials = (noise(41, 4, 3, rounds) - [[0.0], [0.5], [1.0]]) * np.logspace(-3, 6, 4)[:, None, None]
    trials = trials.reshape(-1, rounds)
    error = abs(each(len(trials), trials.__getitem__) - constant - trials @ weights)
    if not (error <= _LINEAR * (abs(trials) @ abs(weights) + abs(constant))).all():
        raise Unsolvable(
            "`value` is not a weighted sum of the rewards; keep what it needs in the state, and have `step` pay it"
        )
    return weights.T, constant
