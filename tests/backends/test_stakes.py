"""Endurance's kernels against the rules as written, and against a plain transcription of a round."""

import numpy as np
import pytest

from support import close
from swarmenv import batch
from swarmenv.backends import Backend
from swarmenv.backends.cpu import runtime
from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend
from swarmenv.core.options import Options
from swarmenv.endurance.game import EnduranceGame
from swarmenv.endurance.rules import Kernels as Endurance

KERNELS = [FusedBackend(), SingleBackend()]
ROWS = 150


@pytest.fixture(autouse=True)
def compiled_and_threaded(monkeypatch):
    monkeypatch.setattr(runtime, "thread_count", lambda: 3)
    for name in ("_THREADED_NANOSECONDS", "_PIECE_NANOSECONDS"):
        monkeypatch.setattr(runtime, name, 0)


def progress(rng):
    """Stakes, rounds played, rounds and stocks, with games that are over and games of the greatest length."""
    played, rounds = rng.integers(70, size=ROWS), rng.integers(1, 65, ROWS)
    played[:3], rounds[:3] = (0, 63, 64), 64
    return rng.integers(1, 5, (ROWS, 64)).astype(float), played, rounds, rng.integers(33, size=(ROWS, 2))


@pytest.mark.parametrize("backend", [*KERNELS, Backend()])
@pytest.mark.parametrize("counts", [(4, 4), (1, 16), (5, 7), (16, 1)])
def test_a_round(backend, counts):
    rng = np.random.default_rng(counts)
    (schedule, played, _, stocks), U = progress(rng), rng.random((ROWS, 2 * counts[0], 2 * counts[1]))
    stocks, mean, moves = stocks % 3, U.mean((1, 2)), rng.integers(2 * np.array(counts), size=(ROWS, 2))
    found = backend.kernels(Endurance).step(U, mean, schedule, played, stocks, *moves.T)
    for b, (following, left, stance, reward) in enumerate(zip(*found, strict=True)):
        r, c = made = np.where(stocks[b] > 0, moves[b], moves[b] % counts)
        assert (following, *stance, *left) == (played[b] + 1, r, c, *stocks[b] - made // counts)
        assert reward == pytest.approx(schedule[b, min(played[b], 63)] * (U[b, r, c] - mean[b]), abs=1e-6)


@pytest.mark.parametrize("backend", KERNELS)
@pytest.mark.parametrize(("counts", "size"), [((4, 4), 1), ((1, 16), 3), ((5, 7), 9)])
def test_stage_games_are_the_same_bits_as_the_rules(backend, counts, size):
    rng, shapes = np.random.default_rng(size), ((2 * counts[0], 2 * counts[1]), (size, size))
    given = *(backend.floats(rng.random((ROWS, *shape))) for shape in shapes), rng.integers(6, size=(ROWS, 2))
    close(backend.kernels(Endurance).stage(*given), Endurance(backend).stage(*given), 0)


def test_a_move_beyond_the_matrix_gains_nan():
    game = batch.open_game("Endurance-v0")
    reward = game.step(game.scenarios(range(3)), [8, -1, 7], [0, 0, 7])[1]
    assert np.isnan(reward).tolist() == [True, True, False]


@pytest.mark.parametrize("backend", KERNELS)
@pytest.mark.parametrize("side", [16, 17, 40, 64])
def test_observations_are_the_same_bits_as_the_rules(backend, side):
    rng, plain = np.random.default_rng(side), Backend(backend.dtype)
    schedule, *counters = progress(rng)
    shown = backend.floats(schedule), *counters
    scenario = [
        backend.floats(rng.random((ROWS, *shape))) for shape in ((side, 5), (1, 5), (3, 2, 2), (6,), (2,))
    ]
    close(
        backend.kernels(Endurance).vector(scenario, *shown),
        plain.kernels(Endurance).vector(scenario, *shown),
        0,
    )
    assert (
        backend.kernels(Endurance).levels(*shown, side) == plain.kernels(Endurance).levels(*shown, side)
    ).all()


@pytest.mark.parametrize(("size", "count"), [(1, 1), (4096, 64), (16, 17), (100, 5)])
def test_sampled_entries(size, count):
    rng = np.random.default_rng(size)
    drawing = rng.random(size, np.float32), rng.integers(2**32, size=(ROWS, 2)), 7, count
    close(FusedBackend().sampled(*drawing), Backend().sampled(*drawing), 0)


def test_a_subclass_pays_and_shows_its_own_stakes():
    class Doubled(EnduranceGame):
        def stake(self, state):
            return 2 * super().stake(state)

        def upcoming(self, state):
            return super().upcoming(state) / 2

    games = [kind(Options.create("Endurance-v0"), FusedBackend()) for kind in (EnduranceGame, Doubled)]
    moves = np.array([1, 5]), np.array([6, 2])
    state = games[0].step(games[0].scenarios(range(2)), *moves)[0]
    close(games[1].step(state, *moves)[1], 2 * games[0].step(state, *moves)[1], 0)
    usual, halved = (game.vector(state) for game in games)
    usual[:, -67:-3] /= 2
    close(halved, usual, 0)
