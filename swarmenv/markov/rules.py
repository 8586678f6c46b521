"""The Markov game's operations on batches, by the rules as written. `cpu` and `gpu` hold faster versions."""

from typing import Any, NamedTuple

from swarmenv import hashing
from swarmenv.arrays import Array, arange, cast, columns, copy, like, namespace, pick
from swarmenv.backends import base
from swarmenv.backends.comparison import Draw
from swarmenv.games import markov, markov_view


class Rollout(NamedTuple):
    """The end of a batch of Markov trajectories."""

    value: Array
    """(B,): the discounted, normalised return."""
    survived: Array
    """(B,): whether every state on the way was `markov.alive`."""
    final: Array
    """(B, 11): the last state."""


class Kernels(base.Kernels):
    """In the shapes, P counts the defender's policies and M the attacker's modes."""

    def step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        """One Markov round: the next state (B, 11) and the defender's utility (B,).

        Args:
            state: (B, 11).
            edge: (B,), added to the policy's base security.
            policies: (B or 1, P, 6).
            modes: (B or 1, M, 5).
            policy: (B,) integers below P.
            mode: (B,) integers below M.
        """
        return markov.transition(state, with_edge(_rows(policies, policy), edge), _rows(modes, mode))

    def step_observed(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array, Array]:
        """`step`, and then a float32 copy (B, 11) of the new state."""
        following, utility = self.step(state, edge, policies, modes, policy, mode)
        return following, utility, copy(cast(following, "float32"))

    def rollout(
        self, state: Array, policy: Array, modes: Array, key: Array, rounds: int, edge: Array | None = None
    ) -> Rollout:
        """Hold one policy while each round's mode is drawn uniformly.

        Args:
            state: (B, 11), to start from.
            policy: (B or 1, 6).
            modes: (B or 1, M, 5), to draw from.
            key: (B, 2), for the draws.
            rounds: How many to play.
            edge: (B,), added to the policy's base security.
        """
        count, policy = modes.shape[1], policy if edge is None else with_edge(policy, edge)
        value, survived = 0.0, markov.alive(state)
        transition = self.backend.compiled(markov.transition)
        for t, weight in enumerate(markov.discounts(rounds).tolist()):
            mode = hashing.choice(self.backend.words(key, hashing.MOVES + 2 * t + 1, 1)[:, 0], count)
            state, utility = transition(state, policy, _rows(modes, mode))
            value, survived = value + weight * utility, survived & markov.alive(state)
        return Rollout(like(value, state), survived, state)

    def held(self, states: Array, policies: Array, modes: Array, rounds: int) -> Array:
        """V (P, M, B, N) of holding each of the policies (B, P, 6) and modes (B, M, 5), from states (B, N, 11)."""
        xp, lead = namespace(states), (policies.shape[1], modes.shape[1], *states.shape[:2])
        state, policy, mode = (
            xp.broadcast_to(x, (*lead, x.shape[-1])).reshape(-1, x.shape[-1])
            for x in (states, *_by_pair(policies, modes))
        )
        key = xp.zeros_like(cast(policy[:, :2], "int64"))  # One mode leaves nothing to draw.
        return self.rollout(state, policy, mode[:, None], key, rounds).value.reshape(lead)

    def ahead(
        self, states: Array, policies: Array, modes: Array, weight: float, slopes: Array, offsets: Array
    ) -> Array:
        """For each pair of moves (P, M, B, N): `weight` times its utility, plus a linear value of the next state.

        The first arguments are those of `held`. The value has `slopes` (B, 11), and `offsets` (B, P, M).
        """
        following, utility = markov.advance(*map(columns, (states, *_by_pair(policies, modes))))
        rest = sum(slope * x for slope, x in zip(columns(slopes[:, None]), following, strict=True))
        return weight * utility + rest + namespace(states).moveaxis(offsets, 0, -1)[..., None]

    def gauges(self, state: Array, side: int, tables: Array | None = None) -> Array:
        """The gauge channel's bytes (B, side, side), of a Markov state (B, 11) and any tables (B, rows, 11)."""
        return markov_view.gauges(state, side, tables)

    def samples(self, draw: Draw) -> dict[str, tuple[Any, ...]]:
        real, whole, (P, M) = draw.real, draw.whole, draw.moves
        state, edge, modes = real(11), 0.1 * real(), real(M, 5)
        return {
            "step_observed": (state, edge, real(P, 6), modes, whole(0, P), whole(0, M)),
            "rollout": (state, real(6)[:1], modes, whole(0, 2**32, 2), 3, edge),
            "held": (real(3, 11), real(P, 6), modes, 3),
            "ahead": (real(3, 11), real(P, 6), modes, -1.0, real(11), real(P, M)),
        }


def with_edge(policy: Array, edge: Array) -> Array:
    """Policies (..., 6) with `edge` (...) added to their base security."""
    return policy + edge[..., None] * like(arange(6, policy) == 0, policy)


def _by_pair(policies: Array, modes: Array) -> tuple[Array, Array]:
    """The tables as (P, 1, B, 1, 6) and (M, B, 1, 5)."""
    return policies.swapaxes(0, 1)[:, None, :, None], modes.swapaxes(0, 1)[:, :, None]


def _rows(table: Array, index: Array) -> Array:
    return table[0][index] if len(table) == 1 else pick(table, index)
