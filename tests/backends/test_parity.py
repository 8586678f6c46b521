"""The kernels against the rules as written, and the batches against the single environments."""

import numpy as np
import pettingzoo
import pytest
import torch

from support import VARIANTS, close, random_actions, row_of
from swarmenv import batch, hashing
from swarmenv.backends.base import Backend
from swarmenv.backends.cpu import rasters, recycling, runtime
from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.endurance import solving as stocks
from swarmenv.formation.rules import Kernels as Formation
from swarmenv.games import hotspot, markov, raster
from swarmenv.markov.rules import Kernels as Markov

FUSED, PLAIN = FusedBackend(), Backend()


@pytest.fixture(autouse=True)
def threaded(monkeypatch):
    """Split even small batches over threads."""
    monkeypatch.setattr(runtime, "thread_count", lambda: 3)
    monkeypatch.setattr(runtime, "_THREADED_NANOSECONDS", 0)
    monkeypatch.setattr(runtime, "_PIECE_NANOSECONDS", 0)


@pytest.mark.parametrize(
    ("path", "tolerance"), [({}, 1e-5), ({"fused": False}, 1e-5), ({"dtype": "float64"}, 1e-7)]
)
@pytest.mark.parametrize(("env_id", "options"), VARIANTS)
def test_rows_equal_single_environments_across_episodes(env_id, options, path, tolerance):
    envs, rng = batch.make(env_id, 19, "cpu", **path, **options), np.random.default_rng(0)
    singles = {row: pettingzoo.make("parallel", f"swarmenv/{env_id}", **options) for row in (0, 18)}
    seen = envs.reset(seed=100)[0]
    for row, env in singles.items():
        close(row_of(seen, row), env.reset(seed=100 + row)[0], tolerance)
        close(envs.payoff_matrix()[row], env.payoff_matrix(), tolerance)
    for _ in range(envs.max_cycles + 2):
        moves = random_actions(envs, rng, 19)
        result = envs.step({agent: torch.as_tensor(move) for agent, move in moves.items()})
        assert all(isinstance(part["attacker"], torch.Tensor) for part in result[1:4])
        for row, env in singles.items():
            seen, *rest, info = env.step(row_of(moves, row))
            info = {agent: info[agent] | {"final_obs": seen[agent]} for agent in info}
            seen = seen if env.agents else env.reset()[0]
            close(tuple(row_of(part, row) for part in result), (seen, *rest, info), tolerance)


@pytest.mark.parametrize(("backend", "tolerance"), [(FUSED, 1e-5), (SingleBackend(), 1e-12)])
@pytest.mark.parametrize("env_id", ["Formation-v0", "FormationVaried-v0"])
@pytest.mark.parametrize(("n_d", "n_a", "rows"), [(1, 1, 1), (6, 6, 700), (33, 3, 17), (2, 300, 16)])
def test_formation_kernels(backend, tolerance, env_id, n_d, n_a, rows):
    options = Options.create(env_id, n_defenders=n_d, n_attackers=n_a)

    def results(game):
        state = game.scenarios(range(2**40, 2**40 + rows), episode=3)
        return state, game.matrix(state), game.outcome(state), game.screens(state, game.screen_grid)

    close(results(make_game(options, backend)), results(make_game(options, PLAIN)), tolerance)


def test_the_payoff_kernel_at_the_extremes():
    rng = np.random.default_rng(0)
    placed = [
        rng.integers(2, size=(300, *shape)).astype(float) for shape in ((2, 5), (3, 5), (2, 2), (3, 2), (2,))
    ]
    close(FUSED.kernels(Formation).outcome(*placed), PLAIN.kernels(Formation).outcome(*placed), 1e-5)


@pytest.mark.parametrize(
    ("side", "bandwidth"), [(16, 0), (17, 0.05), (20, 0.01), (32, 1.5), (50, 0.25), (128, 0), (33, 100)]
)
def test_the_raster_kernel(side, bandwidth):
    rng, width = np.random.default_rng(side), raster.sigma(side, bandwidth)
    groups = [rng.uniform(-0.1, 1.1, (5, n, 2)).clip(0, 1).astype(np.float32) for n in (1, 7, 1024)]
    wide = [group.astype(float) for group in groups]
    if width > 0.02:
        close(
            FUSED.planes(groups, side, width), PLAIN.planes(wide, side, width), 1e-5 if width > 0.2 else 1e-3
        )
    extra = rng.integers(256, size=(5, side, side), dtype=np.uint8)
    for copies, more in ((1, None), (1, extra), (3, None)):
        close(FUSED.image(groups * copies, side, width, more), PLAIN.image(wide * copies, side, width, more))


def test_a_batch_that_goes_past_the_caches_has_the_same_bytes():
    groups = [np.random.default_rng(n).random((350, n, 2)) for n in (6, 5, 1)]
    whole = FUSED.image(groups, 64, 4.0)
    assert whole.nbytes >= rasters._STREAMED_BYTES > whole.nbytes / 2
    assert whole.ctypes.data % recycling.LINE == 0
    for half in (slice(175), slice(175, None)):
        assert (whole[half] == FUSED.image([xy[half] for xy in groups], 64, 4.0)).all()


@pytest.mark.parametrize("side", [19, 64])
def test_the_raster_kernel_on_crowds_repeats_and_strays(side):
    """Rows repeat a channel of the row before, a crowd's tails add up, and points may lie off the field."""
    rng, width = np.random.default_rng(0), raster.sigma(side, 1.0)
    repeats = rng.random((40, 3, 2))
    repeats[1::2, :2] = repeats[::2, :2]
    repeats[1::4] = repeats[::4]
    crowd = rng.random((40, 1, 2)) + rng.normal(0, 0.002, (40, 900, 2))
    groups = [repeats, crowd, rng.uniform(-0.5, 1.5, (40, 2, 2))]
    found, expected = FUSED.image(groups, side, width), PLAIN.planes(groups, side, width)
    assert abs(found - 255 * expected.transpose(0, 2, 3, 1)).max() < 0.75


@pytest.mark.parametrize(("side", "bandwidth"), [(17, 0.05), (64, 1.5), (40, 100)])
def test_the_lit_raster_kernel(side, bandwidth):
    rng, width = np.random.default_rng(side), raster.sigma(side, bandwidth)
    groups = [np.repeat(rng.random((3, n, 2)), 2, 0) for n in (1, 6, 40) * 3]
    weights = [rng.random(group.shape[:2]) for group in groups]
    close(
        FUSED.kernels(Formation).lit_image(groups, weights, side, width),
        PLAIN.kernels(Formation).lit_image(groups, weights, side, width),
    )


@pytest.mark.parametrize("side", [16, 21, 64])
def test_the_kernels_that_put_observations_together(side):
    rng = np.random.default_rng(side)
    state, tables = rng.uniform(-0.2, 1.2, (35, 11)).clip(0, 1), rng.random((35, 6, 11))
    for shown in (None, tables):
        close(
            FUSED.kernels(Markov).gauges(state, side, shown), PLAIN.kernels(Markov).gauges(state, side, shown)
        )
    image, levels = (rng.integers(256, size=s, dtype=np.uint8) for s in ((35, side, side, 9), (35, 70)))
    layout = rng.integers(70, size=(side, side))
    close(FUSED.with_channel(image, levels, layout), PLAIN.with_channel(image, levels, layout), 0)
    parts = [rng.random(shape) for shape in ((1500, side), (1500, 6, 5), (1500, 1))]
    close(FUSED.joined(parts), PLAIN.joined(parts), 0)
    close(FUSED.copy(image), image, 0)


@pytest.mark.parametrize("rows", [1, 50])
def test_varied_tables_are_the_same_bits_as_the_rules(rows):
    rng = np.random.default_rng(0)
    key, centre = rng.integers(2**32, size=(50, 2)), rng.random((rows, 5), np.float32)
    close(FUSED.perturbed(key, 9, centre, 6, 0.25), Backend("float32").perturbed(key, 9, centre, 6, 0.25), 0)


def test_keys_of_seeds_with_the_top_bit_set():
    seeds = [2**63, 2**64 - 1, 2**63 + 12345, 2**63 - 1]
    signed = np.array(seeds, np.uint64).view(np.int64)
    for backend in (FUSED, SingleBackend()):
        assert backend.key(signed, np.arange(4)).tolist() == [
            list(hashing.key(s, e)) for e, s in enumerate(seeds)
        ]


@pytest.mark.parametrize(("n_d", "n_a"), [(1, 1), (6, 6), (9, 2)])
def test_the_endurance_payoff_matrix_kernel(n_d, n_a):
    options = Options.create("Endurance-v0", n_defenders=n_d, n_attackers=n_a)
    found, expected = (make_game(options, backend).scenarios(range(37)) for backend in (FUSED, PLAIN))
    close(found, expected, 1e-5)


@pytest.mark.parametrize(("rounds", "most"), [(0, 3), (1, 0), (7, 2), (4, 9)])
def test_the_stocks_kernel(rounds, most):
    rng = np.random.default_rng(rounds)
    reward, stakes = rng.normal(size=(19, 8, 8)), rng.integers(1, 5, (19, rounds)).astype(float)
    reward[:5] = reward[:5].round()  # Ties make the games degenerate.
    expected = stocks.values(torch.tensor(reward), torch.tensor(stakes), most)
    close(tuple(stocks.values(reward, stakes, most)), tuple(expected), 1e-7)


@pytest.mark.parametrize("keep", [lambda x: x[3, 1:].T, torch.from_numpy, memoryview, torch.from_dlpack])
def test_memory_is_reused_only_when_nothing_refers_to_it(keep):
    backend = FusedBackend()

    def place():
        return backend.copy(np.ones((64, 128, 128), np.uint8)).ctypes.data

    first = backend.copy(np.zeros((64, 128, 128), np.uint8))
    address, kept = first.ctypes.data, keep(first)
    del first
    assert address not in (place(), place())
    assert not np.asarray(kept).any()
    del kept
    assert address in [
        x.ctypes.data for x in [backend.copy(np.ones((64, 128, 128), np.uint8)) for _ in range(2)]
    ]


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize(
    ("env_id", "mode"),
    [("FormationVaried-v0", "options"), ("FormationVaried-v0", "matchups"), ("Endurance-v0", "options")],
)
def test_a_kept_image_is_never_handed_out_twice(env_id, mode, rounds):
    options = {"obs_mode": mode, "max_cycles": rounds, "resolution": 16}
    envs, moves = batch.make(env_id, 3, "cpu", **options), {"defender": [0, 1, 2], "attacker": [3, 1, 0]}
    plain = batch.make(env_id, 3, "cpu", dtype="float64", **options)
    handed, _ = [envs.reset(seed=0)[0]["defender"]], plain.reset(seed=0)
    for step in range(5):
        for image in handed:
            image.fill_(77)
        (seen, *_, info), (expected, *_, expected_info) = envs.step(moves), plain.step(moves)
        close((seen, info["defender"]["final_obs"]), (expected, expected_info["defender"]["final_obs"]))
        assert all((image == 77).all() for image in handed)
        handed += [seen["defender"], info["defender"]["final_obs"]]
        if step == 2:
            handed.append(envs.observe()["defender"])
            close(handed[-1], expected["defender"])


@pytest.mark.parametrize("side", [21, 64])
def test_the_hotspot_kernel(side):
    rng = np.random.default_rng(0)
    terms = hotspot.Sources(rng.random((40, 5, 2)), rng.normal(size=(40, 5)), (0.18, 0.18, 0.35, 0.16, 0.16))
    found, field = FUSED.kernels(Formation).peak(terms, side), hotspot.field(terms, side)
    x, y = np.rint(found.xy * (side - 1)).astype(int).T
    close(found.score, field.max((1, 2)), 1e-5)
    close(field[np.arange(40), y, x], field.max((1, 2)), 1e-5)


@pytest.mark.parametrize("rows", [1, 15, 16, 17, 5000])
@pytest.mark.parametrize("shared", [True, False])
def test_the_markov_kernels_over_the_whole_cube(rows, shared):
    rng, tables = np.random.default_rng(rows), 1 if shared else rows
    state, policies, modes = (
        rng.uniform(-0.2, 1.2, s).clip(0, 1) for s in ((rows, 11), (tables, 6, 6), (tables, 6, 5))
    )
    edge, moves, key = (
        rng.normal(0, 0.1, rows),
        rng.integers(6, size=(2, rows)),
        rng.integers(2**32, size=(rows, 2)),
    )
    step = state, edge, policies, modes, *moves
    close(FUSED.kernels(Markov).step(*step), PLAIN.kernels(Markov).step(*step), 1e-5)
    for table in (modes, *(rng.random((tables, count, 5)) for count in (1, 8, 9, 18))):
        rollout = state, policies[:, 0], table, key, 8 if rows > 100 else 200, edge
        close(FUSED.kernels(Markov).rollout(*rollout), PLAIN.kernels(Markov).rollout(*rollout), 1e-5)


def test_rollouts_are_differentiable_in_the_policy():
    game = batch.open_game("Markov-v0", dtype="float64")
    state, policy = game.scenarios(range(3)), torch.tensor(markov.POLICIES[5], requires_grad=True)
    assert torch.autograd.gradcheck(lambda policy: game.rollout(state, policy, 6).value, policy)


def test_rewards_are_differentiable_in_the_screen():
    env = batch.make(
        "FormationVaried-v0", 2, "cpu", dtype="float64", defender_action="screen", obs_mode="state"
    )

    def reward(action):
        env.reset(seed=0)
        return env.step({"defender": action, "attacker": [0, 3]})[1]["defender"]

    action = torch.full((2, 2), 0.3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(reward, action)
    env = batch.make("Formation-v0", 2, "cpu", defender_action="screen")
    with pytest.raises(ValueError, match="fused=False"):
        reward(action)
