"""A short program does without some kernels, and gets the same bits."""

import gc
import math

import numpy as np
import pytest

from support import close
from swarmenv import batch, evaluate, solvers
from swarmenv.backends.cpu import runtime
from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.endurance.cpu import stocks


@pytest.fixture
def both_ways(monkeypatch):
    """Compare a computation on the kernels with the same where it may do without. Gives the kernels left out."""

    def compare(compute):
        expected, spared = compute(), set()
        with monkeypatch.context() as patch:
            for module in ("backends.cpu.runtime", "backends.cpu.backend", "endurance.cpu"):
                patch.setattr(f"swarmenv.{module}.too_soon", lambda f, _: spared.add(f.__name__) or True)
            close(compute(), expected, 0)
        return spared

    return compare


@pytest.mark.parametrize("backend", [FusedBackend(), SingleBackend()])
@pytest.mark.parametrize(
    ("env_id", "spared"),
    [
        ("Formation-v0", {"keys", "words", "swarm"}),
        ("MarkovVaried-v0", {"keys"}),
        ("Endurance-v0", {"step", "levels", "vector", "with_channel"}),
    ],
)
def test_games(both_ways, backend, env_id, spared):
    game = make_game(Options.create(env_id, n_attackers=3, obs_mode="both", resolution=16), backend)

    def played():
        start, moves = game.scenarios(range(2**62, 2**62 + 20)), np.arange(20) % 4
        state, reward, info = game.step(start, moves, moves[::-1].copy())
        shown = game.upcoming(state) if env_id == "Endurance-v0" else None
        return (
            state,
            reward,
            info,
            game.matrix(state),
            game.observe(state)["raster"].astype(int),
            game.vector(state),
            shown,
        )

    assert spared <= both_ways(played)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_solvers(both_ways, dtype):
    games = np.random.default_rng(0).normal(size=(30, 4, 5)).astype(dtype)
    games[:10] = games[:10].round()
    assert both_ways(lambda: (solvers.exact(games), solvers.quantal_response(games[:12], 30))) == {"_solve"}


def test_scores_do_not_wait_for_the_induction_to_be_compiled(monkeypatch):
    run = {"episodes": 3, "max_cycles": 8, "per_scenario": True}
    expected = evaluate("Endurance-v0", "paced", **run).scenarios
    monkeypatch.setattr(stocks, "too_soon", lambda *_: True)
    with monkeypatch.context() as patch:
        patch.setattr(stocks, "values", None)
        close(evaluate("Endurance-v0", "paced", **run).scenarios, expected, 1e-7)
    monkeypatch.setattr(stocks, "unneeded", None)  # Play always takes the kernel.
    game = batch.open_game("Endurance-v0", max_cycles=8)
    assert game.solve(game.scenarios([0])).gap < 1e-6


def test_a_kernel_is_compiled_for_many_calls_or_a_large_one(monkeypatch, tmp_path):
    monkeypatch.setattr(runtime.numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(runtime, "_CALLS_WITHOUT", 3)

    def fresh():
        def halved(x):
            return x / 2

        return runtime.kernel(halved)

    often, large, once = fresh(), fresh(), fresh()
    assert [runtime.too_soon(often, 1) for _ in range(4)] == [True, True, True, False]
    assert [runtime.too_soon(large, 0.6e9) for _ in range(2)] == [True, False]
    once(1)
    assert not runtime.too_soon(once, 1) and gc.isenabled()
    assert not runtime.too_soon(fresh(), 0.6e9), "loading it takes less"


def test_long_work_comes_in_pieces_that_ctrl_c_can_part(monkeypatch):
    monkeypatch.setattr(runtime, "thread_count", lambda: 1)
    pieces = []
    runtime.run(lambda lo, hi: pieces.append(hi - lo), 10_000, 1e6)
    assert sum(pieces) == 10_000 and max(pieces) <= runtime.WIDTH * math.ceil(100 / runtime.WIDTH)
