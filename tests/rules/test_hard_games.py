"""`solvers.exact` on games that mislead a plain simplex method."""

from fractions import Fraction

import numpy as np
import pytest
import torch

from support import close, lp_value
from swarmenv import batch, solvers
from swarmenv.endurance import solving as stocks
from swarmenv.games import markov
from swarmenv.markov.solving import backward_induction
from swarmenv.solvers import rational, simplex

RNG = np.random.default_rng
RPS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0.0]])
FORBIDDEN = np.vstack([RPS, np.full(3, -1e9)])
PATHS = {
    "kernel": solvers.exact,
    "numpy": lambda U: solvers.exact(U, fused=False),
    "torch": lambda U: solvers.Solution(*(x.numpy() for x in solvers.exact(torch.tensor(U), fused=False))),
}
paths = pytest.mark.parametrize("solve", PATHS.values(), ids=PATHS)


def low_rank(rng, count, m, n):
    return (rng.normal(size=(count, m, 2)) @ rng.normal(size=(count, 2, n))).astype(np.float32).astype(float)


def near_ties(rng, *shape):
    return rng.integers(2, size=shape) + 1e-9 * rng.normal(size=shape)


def duplicates(rng, count, m, n):
    U = rng.normal(size=(count, m, n))[:, rng.integers(m // 2, size=m)][:, :, rng.integers(n // 2, size=n)]
    return U + 1e-9 * rng.normal(size=U.shape) * (np.arange(count) % 2)[:, None, None]


def gaps(U, found):
    row, col = (x / x.sum(-1, keepdims=True) for x in (found.row.astype(float), found.col.astype(float)))
    assert min(row.min(), col.min()) >= 0
    return np.einsum("brc,bc->br", U, col).max(-1) - np.einsum("brc,br->bc", U, row).min(-1)


@paths
@pytest.mark.parametrize("make", [low_rank, near_ties, duplicates])
@pytest.mark.parametrize("shape", [(200, 8, 8), (2, 30, 20), (1, 6, 90)])
def test_degenerate_games_match_scipy(solve, make, shape):
    U = make(RNG(0), *shape)
    found = solve(U)
    assert gaps(U, found).max() < 1e-10
    close(found.value[:4], np.array([lp_value(game) for game in U[:4]]), 1e-6)


def test_float32_games_of_low_rank():
    U = low_rank(RNG(0), 30_000, 8, 8)
    assert gaps(U, solvers.exact(U.astype(np.float32))).max() < 1e-5


@paths
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-9)])
@pytest.mark.parametrize("penalty", [1e9, 1e30, None])
def test_forbidden_moves_change_nothing(solve, dtype, tolerance, penalty):
    U = RNG(0).normal(size=(20, 7, 6)).astype(dtype)
    U[:, 3:], U[:, :, 3:] = -(penalty or np.finfo(dtype).max), penalty or np.finfo(dtype).max
    found, plain = solve(U), solve(U[:, :3, :3])
    close((found.row[:, :3], found.col[:, :3], found.value), plain[:3], tolerance)
    assert not found.row[:, 3:].any() and not found.col[:, 3:].any() and found.gap.max() < tolerance


@paths
@pytest.mark.parametrize("size", [5, 24])
@pytest.mark.parametrize("penalty", [1e9, 1e300])
def test_one_forbidden_pair_rules_a_move_out(solve, size, penalty):
    U = RNG(0).normal(size=(3, size, size))
    U[:, 0, 1] = U[:, 1, 2] = -penalty
    found = solve(U)
    assert gaps(U, found).max() < 1e-9
    close(found.value, np.array([lp_value(game[2:]) for game in U]), 1e-6)


def test_payoffs_of_all_magnitudes_in_exact_fractions():
    rng, exactly = RNG(0), np.vectorize(Fraction)
    U = rng.normal(size=(40, 5, 5)) * 10 ** rng.uniform(-12, 12, (40, 5, 5))
    for game, row, col in zip(*map(exactly, (U, *solvers.exact(U)[:2])), strict=True):
        rounding = Fraction(1e-13) * abs(game)
        assert max((game - rounding) @ col) - min(row @ (game + rounding)) <= 1e-10 * (row @ abs(game) @ col)


@paths
@pytest.mark.parametrize(
    "U", [1e-310 * RPS, 1.7e308 * RPS, 1e-200 * FORBIDDEN, 1e200 * FORBIDDEN, 1e12 + FORBIDDEN]
)
def test_no_scale_or_shift_matters(solve, U):
    found = solve(U)
    close((found.row[:3], found.col), (np.full(3, 1 / 3),) * 2)
    assert np.isfinite(found.value)


@pytest.mark.slow
def test_a_large_game():
    U = RNG(0).normal(size=(1, 640, 640))
    assert gaps(U, solvers.exact(U)) < 1e-10


def test_right_answers_are_not_solved_again(monkeypatch):
    monkeypatch.setattr(simplex.careful, "_pure", None)
    solvers.exact(RNG(0).integers(-2, 3, (2000, 6, 6)))
    solvers.exact(RNG(0).normal(size=(2000, 6, 6)).astype(np.float32))


def test_gradients_of_a_game_that_was_solved_again():
    small = torch.tensor(np.stack([RPS, RPS]) + 0.1 * RNG(0).random((2, 3, 3)), requires_grad=True)
    last = torch.tensor([-1e12, -2.0], dtype=torch.float64)[:, None, None].expand(2, 1, 3)
    assert torch.autograd.gradcheck(
        lambda U: solvers.exact(torch.cat([U, last], 1))[:3], small, check_forward_ad=True
    )


@pytest.mark.parametrize("make", [low_rank, near_ties])
def test_the_values_gradient_is_the_product_of_the_strategies(make):
    U = torch.tensor(make(RNG(0), 50, 6, 5), requires_grad=True)
    row, col, value, _ = solvers.exact(U)
    close(torch.autograd.grad(value.sum(), U)[0], (row[:, :, None] * col[:, None]).detach())


def test_the_values_second_derivatives():
    U = torch.tensor(RPS + 0.1 * RNG(0).random((3, 3)), requires_grad=True)
    assert torch.autograd.gradgradcheck(lambda U: solvers.exact(U).value, U)


def test_what_cannot_be_solved_raises(monkeypatch):
    monkeypatch.setattr(rational, "_MOST_WORK", 0)
    with pytest.raises(ArithmeticError, match="5x5 game"):
        solvers.exact(near_ties(RNG(0), 200, 5, 5))


@pytest.mark.parametrize("gradients", [False, True])
def test_what_fails_off_the_host_is_solved_on_it(monkeypatch, gradients):
    U = torch.tensor(np.stack([FORBIDDEN, FORBIDDEN.clip(-2)]), requires_grad=gradients)
    expected = solvers.exact(U.detach())
    monkeypatch.setattr(simplex, "on_host", lambda U: False)
    found = solvers.exact(U, fused=False)
    close(found, expected)
    close(solvers.exact(U[0], fused=False).row, expected.row[0])
    if gradients:
        close(torch.autograd.grad(found.value.sum(), U)[0], expected.row[:, :, None] * expected.col[:, None])
    assert solvers.exact(torch.tensor(RNG(0).integers(3, size=(500, 4, 4))), fused=False).gap.max() < 1e-6


def test_off_the_host_endurance_has_no_nan(monkeypatch):
    game = batch.open_game("Endurance-v0")
    state = game.scenarios(range(4))
    reward, stakes = game.rewards(state).astype(float), state.schedule[:, :24].astype(float)
    later, every = stocks.values(reward, stakes, 12)[23], np.arange(13)[None]
    games = stocks.stage(reward, later, every, every)
    expected = solvers.exact(games).value
    monkeypatch.setattr(simplex, "on_host", lambda U: False)
    close(solvers.exact(torch.tensor(games), fused=False).value, expected, 1e-7)


def test_endurance_with_a_forbidden_formation():
    reward, stakes = RNG(0).normal(size=(3, 8, 6)), np.ones((3, 4))
    reward[1, [3, 7]] = -1e12
    found, plain = stocks.values(reward, stakes, 2), stocks.values(reward[:, [0, 1, 2, 4, 5, 6]], stakes, 2)
    close(found[4][1], plain[4][1], 1e-9)


ODD = {
    "big-endian": lambda U: U.astype(">f8"),
    "big-endian float32": lambda U: U.astype(">f4"),
    "big-endian integers": lambda U: U.astype(">i4"),
    "float16": lambda U: U.astype(np.float16),
    "longdouble": lambda U: U.astype(np.longdouble),
    "objects": lambda U: U.astype(object),
    "reversed": lambda U: U[..., ::-1].copy()[..., ::-1],
    "unaligned and read-only": lambda U: np.frombuffer(b"." + U.tobytes(), offset=1).reshape(U.shape),
    "bfloat16": lambda U: torch.tensor(U).bfloat16(),
    "parameter": lambda U: torch.nn.Parameter(torch.tensor(U)),
    "sparse": lambda U: torch.tensor(U).to_sparse(),
}


@pytest.mark.parametrize("odd", ODD.values(), ids=ODD)
def test_any_layout_of_numbers(odd):
    U = RNG(0).integers(3, size=(2, 4, 4)).astype(float)
    for solve in (
        lambda U: solvers.exact(U).value,
        lambda U: solvers.exact(U, fused=False).value,
        lambda U: solvers.multiplicative_weights(U, 20).value,
        lambda U: solvers.quantal_response(U, 2).value,
        lambda U: solvers.nash_conv(U, [1, 0, 0, 0], [0, 1, 0, 0]),
    ):
        close(np.array(solve(odd(U)).tolist(), float), solve(U), 0.02)


def test_big_endian_tables():
    given = markov.START, markov.POLICIES, markov.MODES
    close(
        backward_induction(*(x.astype(">f8") for x in given), 2),
        backward_induction(*given, 2),
    )
    given = RNG(0).random((1, 4, 4)), np.ones((1, 2))
    close(stocks.values(*(x.astype(">f8") for x in given), 1)[2], stocks.values(*given, 1)[2])


@pytest.mark.parametrize(
    ("U", "message"), [(1j * RPS, "real numbers"), (np.ma.masked_less(RPS, 0), "masked")]
)
def test_what_is_not_a_matrix_of_real_numbers(U, message):
    with pytest.raises(ValueError, match=message):
        solvers.exact(U)
