"""The Markov game's operations on the Numba kernels."""

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends.cpu.arguments import WHOLE, same_rows
from swarmenv.backends.cpu.runtime import WIDTH, dense, run
from swarmenv.games import markov, markov_view
from swarmenv.markov import rules
from swarmenv.markov.cpu import gauges, pairs, trajectories
from swarmenv.markov.rules import Rollout


class Kernels(rules.Kernels):
    """The trajectories' kernels are for float32. In float64, one game steps on Python's floats."""

    def step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        if self.backend.dtype == "float32":
            return _step(state, edge, policies, modes, policy, mode, twin=False)[:2]
        if len(state) != 1:
            return super().step(state, edge, policies, modes, policy, mode)
        chosen = policies[0, policy.item()].tolist()
        chosen[0] += edge.item()
        following, utility = markov.advance(state[0].tolist(), chosen, modes[0, mode.item()].tolist())
        return np.array([following]), np.array([utility])

    def step_observed(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array, Array]:
        if self.backend.dtype != "float32":
            return super().step_observed(state, edge, policies, modes, policy, mode)
        return _step(state, edge, policies, modes, policy, mode, twin=True)

    def rollout(
        self, state: Array, policy: Array, modes: Array, key: Array, rounds: int, edge: Array | None = None
    ) -> Rollout:
        if self.backend.dtype != "float32":
            return super().rollout(state, policy, modes, key, rounds, edge)
        count = len(state)
        edge = np.zeros(count) if edge is None else edge
        same_rows(state, key, edge, state if len(policy) == 1 else policy)
        policy = np.repeat(policy, WIDTH, 0) if len(policy) == 1 else policy
        inputs = dense(state).reshape(count, 11), dense(edge), dense(policy).reshape(len(policy), 6)
        draw = _table(modes, 5, count), dense(key, WHOLE), dense(markov.discounts(rounds))
        value, closest, final = (np.empty(shape, np.float32) for shape in (count, count, (count, 11)))
        run(trajectories.rollout, count, 3 * rounds, *inputs, *draw, value, closest, final)
        return Rollout(value, closest > 0, final)

    def held(self, states: Array, policies: Array, modes: Array, rounds: int) -> Array:
        if self.backend.dtype != "float32":
            return super().held(states, policies, modes, rounds)
        return _pairs(states, markov.discounts(rounds), policies, modes)

    def ahead(
        self, states: Array, policies: Array, modes: Array, weight: float, slopes: Array, offsets: Array
    ) -> Array:
        if self.backend.dtype != "float32":
            return super().ahead(states, policies, modes, weight, slopes, offsets)
        return _pairs(states, [weight], policies, modes, slopes, offsets)

    def gauges(self, state: Array, side: int, tables: Array | None = None) -> Array:
        state = dense(state, self.backend.dtype).reshape(len(state), markov_view.GAUGES)
        shown = 0 if tables is None else tables.shape[1]
        tables = dense(() if tables is None else tables, self.backend.dtype).reshape(
            len(state), shown, state.shape[1]
        )
        out = np.empty((len(state), side, side), np.uint8)
        run(gauges.gauges, len(out), 0.15 * side * side, state, tables, out)
        return out


def _step(*step: Array, twin: bool) -> tuple[Array, Array, Array]:
    state, edge, policies, modes, policy, mode = step
    same_rows(state, edge, policy, mode)
    count = len(state)
    following, utility, copied = (
        np.empty(size, np.float32) for size in (11 * count, count, 11 * count * twin)
    )
    tables = _table(policies, 6, count), _table(modes, 5, count)
    moves = dense(policy, WHOLE), dense(mode, WHOLE)
    run(
        trajectories.step,
        count,
        6 if len(modes) == 1 else 20,
        dense(state).reshape(count, 11),
        dense(edge),
        *tables,
        *moves,
        following,
        utility,
        copied,
    )
    return following.reshape(-1, 11), utility, copied.reshape(-1, 11)


def _pairs(states: Array, weights: Array, policies: Array, modes: Array, *value: Array) -> Array:
    (count, width, _), P, M = states.shape, policies.shape[1], modes.shape[1]
    out, sizes = np.empty((P * M, count * width), np.float32), (6 * P, 5 * M, 11, P * M)
    if count:
        parts = (x.reshape(count, size) for x, size in zip((policies, modes, *value), sizes, strict=False))
        inputs = dense(states).reshape(count * width, 11), dense(np.concatenate(list(parts), 1))
        run(pairs.held, count * width, 1.5 * P * M * len(weights), *inputs, P, M, dense(weights), out)
    return out.reshape(P, M, count, width)


def _table(table: Array, width: int, count: int) -> Array:
    """A table (count or 1, K, width) of policies or modes, with each game's rows end to end."""
    games, rows, columns = table.shape
    if games not in (1, count) or not rows or columns != width:
        raise ValueError(f"a table must have shape ({count} or 1, K, {width}) with K > 0, not {table.shape}")
    return dense(table).reshape(games, rows * width)
