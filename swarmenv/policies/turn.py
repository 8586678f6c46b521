"""The position at which both sides choose."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, cast, namespace, widest
from swarmenv.core.game import Game, State, map_state
from swarmenv.lazy import lazy
from swarmenv.solvers.engine import rows_of

if TYPE_CHECKING:
    import typing_extensions

    G = typing_extensions.TypeVar("G", bound=Game, default=Game, covariant=True)
else:
    G = TypeVar("G", covariant=True)


@dataclass
class Turn(Generic[G]):
    """A batch of states, with whatever the players work out about them computed once.

    Args:
        game: the rules.
        state: B states.
        round: the rounds (B,) that are over, on the host.
        rounds_left: those to come (B,), this one included.
    """

    game: G
    state: State
    round: np.ndarray
    rounds_left: np.ndarray
    moves: tuple[Array, ...] | None = field(default=None, kw_only=True)
    """The defender's and the attacker's moves (B,) in the round before, where those are known."""

    @property
    def key(self) -> Array:
        """The words (B, 2) from which players draw."""
        return self.state.key

    @lazy
    def matrix(self) -> Array:
        """The game's payoff matrices."""
        return self._by_rounds_left(self.game.matrix_as_played)

    @lazy
    def offered(self) -> Array:
        """`matrix` or, where the defender's action is continuous, the payoffs of a finite choice of actions."""
        offered = self.game.offered(self.state)
        return self.matrix if offered is None else offered

    @lazy
    def equilibrium(self) -> solvers.Solution:
        """The exact solution of `offered`."""
        return solvers.exact(self.offered, fused=self.game.backend.fused)

    @lazy
    def solution(self) -> solvers.Solution:
        """This round's equilibrium in the whole game, and the value of the rest."""
        return self._by_rounds_left(self.game.solve)

    @lazy
    def stage_games(self) -> Array:
        """This round's rewards plus the minimax value of the rest or, if the game cannot be solved, `matrix`."""
        return self.matrix if self.game.why_unsolvable else self._by_rounds_left(self.game.stage_games)

    def shared(self, name: str, solve: Callable[[], solvers.Solution]) -> solvers.Solution:
        """`solve()`. Where both sides are scored at the same states, the second gets the first one's solution."""
        return solve()

    def _by_rounds_left(self, compute: Callable[[State, int], Any]) -> Any:
        """A user's rules are asked about a state only with the rounds that it really has left."""
        if self.game.has_solver or (self.rounds_left == self.rounds_left[0]).all():
            return self.by_rounds(partial(compute, self.state))

        def spread(rounds: int) -> Any:
            integers, its = self.game.backend.integers, self.rounds_left == rounds
            found, rows = (
                compute(rows_of(self.state, integers(np.flatnonzero(its))), rounds),
                integers(its.cumsum() - 1),
            )
            return rows_of(found, rows) if isinstance(found, tuple) else found[rows]

        return self.by_rounds(spread)

    def by_rounds(self, compute: Callable[[int], Any]) -> Any:
        """Row b of `compute(rounds_left[b])`, an array or a named tuple, for rows with different rounds left."""
        first, *others = np.unique(self.rounds_left).tolist()
        result = compute(first)
        for count in others:
            merge = partial(where_rows, self.game.backend.integers(self.rounds_left == count) > 0)
            new = compute(count)
            result = map_state(merge, new, result) if isinstance(result, tuple) else merge(new, result)
        return result

    def observation(self, view: Game) -> Any:
        """The states as a game with the same rules, in any observation mode, shows them."""
        return view.observe(view.clocked(self.state, self.round, self.round + self.rounds_left))

    def noise(self, role: str, second: bool = False) -> Array:
        """The uniform numbers (B,) from which a role samples this round's move. A continuous one needs two sets."""
        backend, key = self.game.backend, self.key
        counter = hashing.MOVES + 2 * self.round + (role == "attacker") + second * hashing.MOVES
        if len(key) == 1 or (counter == counter[0]).all():
            return backend.uniform(key, int(counter[0]), 1)[:, 0]
        return hashing.unit(hashing.word(key[:, 0], key[:, 1], backend.integers(counter)), backend.dtype)

    def sample(self, role: str, strategy: Array) -> Array:
        """Moves drawn from a strategy. A continuous action is its own move."""
        if self.game.continuous(role):
            return strategy
        return self.game.backend.rowwise(_drawn, strategy, self.noise(role))


def _drawn(strategy: Array, noise: Array) -> Array:
    """The moves (B,) that uniform numbers (B,) select."""
    running = cast(strategy, widest(strategy)).cumsum(-1)
    moves = (running <= noise[:, None] * running[:, -1:]).sum(-1)
    return moves - (moves == strategy.shape[-1]) * 1


def where_rows(rows: Array, new: Array, old: Array) -> Array:
    """`new` in the rows of a mask (B,), and `old` in the others."""
    return namespace(old).where(rows.reshape(-1, *(1,) * (old.ndim - 1)), new, old)
