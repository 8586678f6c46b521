"""The matrix solvers on counts, large payoffs and long runs."""

import math
from typing import Any, NamedTuple

import numpy as np
import pytest
import torch
from scipy.special import softmax

import swarmenv
from support import close
from swarmenv import solvers
from swarmenv.backends.cpu import weights

U = [[2.0, 1.0], [1.0, 2.0]]


@pytest.mark.parametrize("kind", [list, np.array, torch.tensor])
def test_counts_are_scored_by_their_shares(kind):
    close(float(solvers.nash_conv(kind(U), kind([30, 10]), kind([0.3, 0.1]))), 0.5, 1e-6)
    close(float(solvers.exploitability(kind(U), 1.5, row=kind([30, 10]))), 0.25, 1e-6)
    close(float(solvers.exploitability(kind(U), 1.5, col=kind([0, 7]))), 0.5, 1e-6)


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        ([1.0], "each of"),
        (0.5, "each of"),
        ([1, 0, 0], "each of"),
        ([0, 0], "not all zero"),
        ([2, -1], "below"),
    ],
)
def test_what_is_no_strategy_is_refused(strategy, message):
    with pytest.raises(ValueError, match=f"row must.*{message}"):
        solvers.exploitability(U, 1.5, row=strategy)
    with pytest.raises(ValueError, match=f"col must.*{message}"):
        solvers.nash_conv(U, [1, 0], strategy)


def test_the_gradient_in_a_strategy_is_its_payoffs():
    row = torch.tensor([0.75, 0.25], requires_grad=True)
    solvers.exploitability(torch.tensor(U), 1.5, row=row).backward()
    assert row.grad.tolist() == [-1.0, -2.0]


@pytest.mark.parametrize("shape", [(1, 3), (6, 6), (9, 4), (3, 20)])
@pytest.mark.parametrize("strength", [0, 3, 50, 2000])
def test_a_quantal_response_is_its_own_logit_response(shape, strength):
    games = np.random.default_rng(shape).normal(size=(60, *shape))
    games[:20] = games[:20].round()
    row, col, *_ = found = solvers.quantal_response(games, strength)
    close(row, softmax(strength * np.einsum("brc,bc->br", games, col), 1), 1e-7)
    close(col, softmax(-strength * np.einsum("brc,br->bc", games, row), 1), 1e-7)
    close(found, solvers.quantal_response(games, strength, fused=False), 1e-8)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("scale", [1e2, 1e4, 1e7, 1e12, 1e200])
def test_large_payoffs_get_a_quantal_response_or_advice(fused, scale):
    for game in scale * np.random.default_rng(0).integers(-100, 101, (12 if fused else 2, 6, 6)):
        try:
            found = solvers.quantal_response(game, 50, fused=fused)
        except ValueError as error:
            assert scale > 1e2 and "scale the payoffs down" in str(error)
        else:
            assert found.gap <= math.log(36) / 50 + 1e-10 * scale


@pytest.mark.parametrize("shape", [(4, 4), (6, 5), (1, 3)])
def test_a_long_run_of_weights_returns_to_python_for_ctrl_c(monkeypatch, shape):
    games, calls = np.random.default_rng(0).random((2, *shape), np.float32), []

    def interrupted(kernel, rows, nanoseconds, *_):
        calls.append(rows * nanoseconds)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(weights, "run", interrupted)
        solvers.multiplicative_weights(games, 2**31)
    assert calls[0] < 1e8
    found, expected = (solvers.multiplicative_weights(games, 300, 0.3, fused=flag) for flag in (True, False))
    close(found, expected, 1e-6)


def test_weights_go_on_from_one_call_of_the_kernel_to_the_next():
    games = np.random.default_rng(0).random((67, 9, 7))
    close(
        solvers.multiplicative_weights(games, 2000),
        solvers.multiplicative_weights(games, 2000, fused=False),
        1e-10,
    )


def test_the_policy_mw_in_a_game_that_pays_integers(registry):
    class State(NamedTuple):
        key: Any

    class Points(swarmenv.Game):
        moves = dict.fromkeys(("defender", "attacker"), ("left", "right"))

        def draw(self, seed, episode):
            return State(self.backend.key(seed, episode))

        def vector(self, state):
            return self.backend.joined([0.0 * state.key])

        def step(self, state, defender, attacker):
            return state, (defender == attacker) * (defender + 1), {}

    swarmenv.register_game("Points-v0", Points)
    close(swarmenv.evaluate("Points-v0", "mw", episodes=2).security.mean, 2 / 3, 0.02)
