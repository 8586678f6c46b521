"""The Markov game's kernels: one round, and a whole rollout. A thread plays a row, in registers."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv import hashing
from swarmenv.arrays import Array
from swarmenv.backends.gpu.backend import falling_back_to
from swarmenv.backends.gpu.draws import word
from swarmenv.backends.gpu.runtime import (
    THREADS,
    block_rows,
    empty,
    launch,
    load_columns,
    operand,
    store_columns,
)
from swarmenv.backends.gpu.tracing import traced
from swarmenv.games import markov
from swarmenv.markov import rules
from swarmenv.markov.rules import Rollout

_or_rules = falling_back_to(rules.Kernels)
_MOVES = tl.constexpr(hashing.MOVES)
_advance = traced(markov.advance, (11,), (6,), (5,))
_alive = traced(markov.alive, (11,))
_choice = traced(hashing.choice, (), (), dtype="int64")


class Kernels(rules.Kernels):
    """Each operation is one launch."""

    @_or_rules
    def step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        reals, integers = self.backend.reals(state, edge, policies, modes), self.backend.integers
        return step(reals, integers(policy), integers(mode), observed=False)

    @_or_rules
    def step_observed(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array, Array]:
        reals, integers = self.backend.reals(state, edge, policies, modes), self.backend.integers
        return step(reals, integers(policy), integers(mode), observed=True)

    @_or_rules
    def rollout(
        self, state: Array, policy: Array, modes: Array, key: Array, rounds: int, edge: Array | None = None
    ) -> Rollout:
        state, policy, modes, edge = self.backend.reals(state, policy, modes, edge)
        weights = self.backend.constant(tuple(markov.discounts(rounds).tolist()))
        return rollout(state, policy, modes, self.backend.integers(key), weights, edge)


def step(reals: list[Tensor], policy: Tensor, mode: Tensor, observed: bool) -> Any:
    """The next state and the utility; if `observed`, also a copy of that state."""
    state, edge, policies, modes = reals
    count, options = state.shape[0], (policies.shape[1], modes.shape[1])
    inputs = (
        *operand(state, count, 11),
        *operand(edge, count),
        *operand(policies, count, options[0], 6),
        *operand(modes, count, options[1], 5),
        *operand(policy, count),
        *operand(mode, count),
    )
    out = empty(state, count, 11), empty(state, count)
    copy = empty(state, count, 11) if observed else None
    launch(_step, count, THREADS, *inputs, *options, *out, copy)
    return out if copy is None else (*out, copy)


def rollout(
    state: Tensor, policy: Tensor, modes: Tensor, key: Tensor, weights: Tensor, edge: Tensor | None
) -> Rollout:
    """Hold a policy for as many rounds as there are `weights`."""
    count, options = state.shape[0], modes.shape[1]
    inputs = (
        *operand(state, count, 11),
        *((None, 0) if edge is None else operand(edge, count)),
        *operand(policy, count, 6),
        *operand(modes, count, options, 5),
        *operand(key, count, 2),
    )
    out = Rollout(empty(state, count), empty(state, count, dtype=torch.bool), empty(state, count, 11))
    launch(_rollout, count, THREADS, *inputs, options, weights, len(weights), *out)
    return out


@triton.jit
def _chosen(table, index, options, live, WIDTH: tl.constexpr):
    """A row of a table. As in torch, a negative index counts from the end; one outside the table gives NaN."""
    index = tl.where(index < 0, index + options, index)
    inside = live & (index >= 0) & (index < options)
    values = ()
    for k in tl.static_range(WIDTH):
        values = values + (tl.load(table + index * WIDTH + k, inside, float("nan")),)  # type: ignore[assignment]  # noqa: RUF005
    return values


@triton.jit
def _with_edge(policy, edge):
    return policy[0] + edge, policy[1], policy[2], policy[3], policy[4], policy[5]


@triton.jit(do_not_specialize=["rows", "policy_count", "mode_count"])
def _step(
    rows, state, state_step, edge, edge_step, policies, policies_step, modes, modes_step,
    policy, policy_step, mode, mode_step, policy_count, mode_count, following, utility, copy,
    BLOCK: tl.constexpr,
):  # fmt: skip
    row, live = block_rows(tl.program_id(0), rows, BLOCK)
    defence, attack = tl.load(policy + row * policy_step, live, 0), tl.load(mode + row * mode_step, live, 0)
    held = _chosen(policies + row * policies_step, defence, policy_count, live, 6)
    result = _advance(
        load_columns(state + row * state_step, live, 11),
        _with_edge(held, tl.load(edge + row * edge_step, live, 0.0)),
        _chosen(modes + row * modes_step, attack, mode_count, live, 5),
    )
    store_columns(following + row * 11, result, live, 11)
    tl.store(utility + row, result[11], live)
    if copy is not None:
        store_columns(copy + row * 11, result, live, 11)


@triton.jit(do_not_specialize=["rows", "mode_count", "rounds"])
def _rollout(
    rows, state, state_step, edge, edge_step, policy, policy_step, modes, modes_step, key, key_step,
    mode_count, weights, rounds, value, survived, final, BLOCK: tl.constexpr,
):  # fmt: skip
    row, live = block_rows(tl.program_id(0), rows, BLOCK)
    now = load_columns(state + row * state_step, live, 11)
    held = load_columns(policy + row * policy_step, live, 6)
    if edge is not None:
        held = _with_edge(held, tl.load(edge + row * edge_step, live, 0.0))
    left, right = load_columns(key + row * key_step, live, 2)
    total, alive = tl.full((BLOCK,), 0.0, tl.float32), _alive(now)
    for t in range(rounds):
        mode = _choice(word(left, right, tl.cast(t, tl.int64) * 2 + 1 + _MOVES), mode_count)
        result = _advance(now, held, load_columns(modes + row * modes_step + mode * 5, live, 5))
        now = result[:11]
        total += tl.load(weights + t) * result[11]
        alive &= _alive(now)
    tl.store(value + row, total, live)
    tl.store(survived + row, alive, live)
    store_columns(final + row * 11, now, live, 11)
