import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.special import softmax

import transcription as paper
from support import close, lp_value
from swarmenv import solvers
from swarmenv.games import markov
from swarmenv.markov.solving import backward_induction

RNG = np.random.default_rng
RPS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0.0]])
EXACT = {
    "kernel": solvers.exact,
    "numpy": lambda U: solvers.exact(U, fused=False),
    "torch": lambda U: solvers.exact(torch.as_tensor(U), fused=False),
}


@pytest.mark.parametrize("path", EXACT)
def test_exact_matches_scipy_on_plain_and_degenerate_games(path):
    rng = RNG(0)
    repeated = rng.random((20, 4, 4))[:, [0, 0, 1, 2]][:, :, [0, 1, 1, 2]]
    near_ties = rng.integers(2, size=(20, 4, 4)) + 1e-10 * rng.random((20, 4, 4))
    special = [np.full((4, 4), 0.3), np.zeros((4, 4)), np.eye(4), -np.eye(4)]
    games = np.concatenate(
        [rng.random((30, 4, 4)), rng.integers(3, size=(40, 4, 4)), repeated, near_ties, special]
    )
    found = EXACT[path](games)
    close(found.value, np.array([lp_value(U) for U in games]), 1e-7)
    close(found.gap, np.zeros(len(games)), 1e-7)


@pytest.mark.parametrize("fused", [True, False])
@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(-3, 3)))
def test_exact_solves_any_shape(fused, U):
    found = solvers.exact(U, fused=fused)
    close(found.value, lp_value(U), 1e-7)
    close((found.row.sum(), found.col.sum(), found.gap), (1, 1, 0))
    assert min(found.row.min(), found.col.min()) >= 0


def test_exact_leaves_no_gap_in_any_game_of_zeros_and_ones():
    games = np.array(list(itertools.product((0.0, 1.0), repeat=16))).reshape(-1, 4, 4)
    assert solvers.exact(games).gap.max() < 1e-12


@pytest.mark.parametrize("noise", [1e-5, 1e-7, 1e-8, 1e-9, 1e-12])
def test_exact_is_stable_near_ties(noise):
    games = RNG(1).integers(3, size=(20000, 4, 4)) + noise * RNG(2).random((20000, 4, 4))
    assert solvers.exact(games).gap.max() < 1e-6


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_exact_does_not_depend_on_scale(scale):
    close(solvers.exact(scale * RPS).row, np.full(3, 1 / 3))


@pytest.mark.parametrize("kind", [np.asarray, torch.as_tensor])
@pytest.mark.parametrize("shape", [(4, 4), (2, 5)])
def test_weights_are_the_papers(kind, shape):
    U = RNG(0).random(shape)
    found = solvers.multiplicative_weights(kind(U), steps=301)
    close((found.row, found.col, found.gap), paper.multiplicative_weights(U, 301, 0.07))


@given(
    arrays(np.float32, (4, 4), elements=st.floats(0, 1, width=32)), st.integers(1, 4000), st.floats(0.01, 2)
)
def test_gap_stays_under_its_envelope(U, steps, eta):
    assert -1e-6 <= solvers.multiplicative_weights(U, steps, eta).gap <= solvers.envelope(steps, eta) + 1e-6


@pytest.mark.parametrize(
    ("steps", "eta", "scale", "shift"),
    [
        (1, 0.07, 1, 0),
        (768, 0.07, 1, 0),
        (4000, 0.07, 1, 0),
        (40000, 0.002, 1, 0),
        (20000, 0.03, 1, 0),
        (30, 5.0, 1, 0),
        (500, 1e4, 1, 0),
        (768, 0.07, 1e6, 0),
        (768, 0.07, 1e-20, 0),
        (768, 0.07, 1, 1e4),
        (768, 1e-7, 1e5, -1e5),
        (100, 0.07, 1e37, 0),
    ],
)
def test_the_weights_kernel_matches_the_plain_path(steps, eta, scale, shift):
    U = (shift + scale * RNG(0).random((45, 4, 4))).astype(np.float32)
    fast, plain = (solvers.multiplicative_weights(U, steps, eta, fused=fused) for fused in (True, False))
    close(fast[:2], plain[:2], 1e-4)
    close(fast[2:], plain[2:], 1e-4 * (scale + abs(shift)))


@pytest.mark.parametrize(
    "solve", [solvers.exact, solvers.multiplicative_weights, lambda U: solvers.quantal_response(U, 3)]
)
@pytest.mark.parametrize("kind", [np.asarray, torch.as_tensor])
@pytest.mark.parametrize(
    ("lead", "dtype"), [((), np.float32), ((2, 3), np.float32), ((2,), np.float64), ((0,), np.float32)]
)
def test_results_keep_kind_shape_and_precision(solve, kind, lead, dtype):
    U = kind(RNG(0).random((*lead, 4, 4)).astype(dtype))
    found = solve(U)
    assert [tuple(x.shape) for x in found] == [(*lead, 4), (*lead, 4), lead, lead]
    assert {x.dtype for x in found} == {U.dtype}


def test_gradients():
    U = torch.tensor(RNG(3).random((4, 4)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda U: solvers.multiplicative_weights(U, 20).value, U)
    assert torch.autograd.gradcheck(lambda U: solvers.exact(U).value, U)


@pytest.mark.parametrize("strength", [0, 0.5, 50, 1e4])
def test_quantal_response_is_a_fixed_point(strength):
    U = np.concatenate([RNG(0).random((100, 4, 6)), RNG(0).integers(2, size=(100, 4, 6))])
    found = solvers.quantal_response(U, strength)
    close(found.row, softmax(strength * np.einsum("brc,bc->br", U, found.col), 1), 1e-7)
    close(found.col, softmax(-strength * np.einsum("brc,br->bc", U, found.row), 1), 1e-7)
    assert (found.gap * strength <= np.log(24)).all()


def test_exploitability_of_known_strategies():
    rock, uniform = np.array([1.0, 0, 0]), np.full(3, 1 / 3)
    close(solvers.exploitability(RPS, 0, row=rock), 1)
    close(solvers.exploitability(RPS, 0, col=uniform), 0)
    close(solvers.nash_conv(RPS, rock, rock), 2)


def brute_force(state, policies, modes, rounds):
    if rounds == 0:
        return 0.0
    steps = [[paper.transition(state, policy, mode) for mode in modes] for policy in policies]
    return lp_value(
        [[u + 0.96 * brute_force(s, policies, modes, rounds - 1) for s, u in row] for row in steps]
    )


@pytest.mark.parametrize(("rounds", "moves"), [(1, 6), (2, 6), (3, 3), (4, 2)])
def test_backward_induction_matches_brute_force(rounds, moves):
    state, policies, modes = RNG(0).random((2, 11)), RNG(1).random((2, moves, 6)), RNG(2).random((moves, 5))
    expected = [brute_force(s, p, modes, rounds) for s, p in zip(state, policies, strict=True)]
    value = backward_induction(state, policies, modes, rounds).value
    close(value, np.array(expected) / sum(0.96**t for t in range(rounds)), 1e-7)


def test_four_full_rounds_lie_between_the_constant_bounds():
    value = backward_induction(markov.START, markov.POLICIES, markov.MODES, 4).value
    sequences = np.array(list(itertools.product(range(6), repeat=4)))

    def returns(policies, modes):
        state, total = markov.START, 0.0
        for t, weight in enumerate(markov.discounts(4)):
            state, utility = markov.transition(
                state, markov.POLICIES[policies[..., t]], markov.MODES[modes[..., t]]
            )
            total = total + weight * utility
        return total

    constant = np.arange(6)[:, None, None].repeat(4, 2)
    assert (
        returns(constant, sequences).min(1).max() - 1e-9
        <= value
        <= returns(sequences, constant).max(1).min() + 1e-9
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solvers.exact([[0, np.nan]]), "NaN"),
        (lambda: solvers.exact([1.0, 2.0]), "shape"),
        (lambda: solvers.multiplicative_weights(RPS, steps=0), "steps must be an integer from 1"),
        (lambda: solvers.multiplicative_weights(RPS, eta=np.nan), "eta must be a number"),
        (lambda: solvers.quantal_response(RPS, -1), "strength"),
        (lambda: backward_induction(markov.START, markov.POLICIES, markov.MODES, 5), "from 1 to 4"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
