"""The Markov game one round ahead, from many states of each scenario.

States are (B, 11, N): with the N states of a scenario side by side, the rules run on long contiguous rows.
"""

from typing import NamedTuple

from swarmenv.arrays import Array, arange, columns, namespace, on_host
from swarmenv.games import markov

HORIZON = 300
"""Rounds that are played out. All later ones together carry 0.96 ** 300 = 5e-6 of V's weight."""
_USUAL_PAIRS = len(markov.POLICIES) * len(markov.MODES)


class Tables(NamedTuple):
    """Each scenario's policies (B, R, 6) and modes (B, C, 5)."""

    policies: Array
    modes: Array

    @property
    def pairs(self) -> int:
        """The number of pairs of moves, R C."""
        return int(self.policies.shape[1] * self.modes.shape[1])

    def rows(self, index: Array) -> "Tables":
        """Those of some scenarios."""
        return Tables(self.policies[index], self.modes[index])

    def utilities(self, states: Array) -> Array:
        """The utilities (B, R, C, N) of every pair of moves."""
        return self._advanced(states)[1]

    def branch(self, states: Array) -> tuple[Array, Array]:
        """The next states (B, 11, R, C, N) after every pair of moves, and `utilities`."""
        xp, (following, utility) = namespace(states), self._advanced(states)
        return xp.stack([xp.broadcast_to(x, utility.shape) for x in following], 1), utility

    def step(self, states: Array, policy: Array, mode: Array) -> Array:
        """The next states after the moves (B or 1, N)."""
        scenario = arange(len(states), states)[:, None]
        following, _ = markov.advance(
            tuple(states[:, k] for k in range(11)),
            columns(self.policies[scenario, policy]),
            columns(self.modes[scenario, mode]),
        )
        return namespace(states).stack(following, 1)

    def _advanced(self, states: Array) -> tuple[markov.Coordinates, Array]:
        return markov.advance(
            tuple(states[:, k, None, None] for k in range(11)),
            columns(self.policies[:, :, None, None]),
            columns(self.modes[:, None, :, None]),
        )


def room(x: Array, pairs: int = _USUAL_PAIRS) -> int:
    """How many states with `pairs` of moves to branch from at once: what suits a CPU's cache, or fills a GPU."""
    return max((1536 if on_host(x) else 2**17) * _USUAL_PAIRS // max(pairs, _USUAL_PAIRS // 4), 1)


def by_state(x: Array) -> Array:
    """Payoffs (B, R, C, N) as matrices (B, N, R, C)."""
    return namespace(x).moveaxis(x, -1, 1)
