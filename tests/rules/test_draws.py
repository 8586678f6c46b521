import numpy as np
import pytest
from scipy import stats

import transcription as paper
from support import close
from swarmenv import batch, formation_v0, hashing, load_sketch
from swarmenv.backends import Backend
from swarmenv.sketch.probes import probe_tables

SEEDS = [0, 1, 17, 2**31, 2**32 + 5, hashing.MAX_SEED]


def test_hash_is_the_same_in_python_numpy_torch_and_the_kernels():
    expected = np.array([[hashing.word(*hashing.key(seed, 3), 9 + k) for k in range(4)] for seed in SEEDS])
    for backend in (Backend(), batch.make_backend(), batch.make_backend(fused=False)):
        key = backend.key(backend.integers(SEEDS), backend.integers([3] * 6))
        close(backend.words(key, 9, 4), expected, 0)


def test_keys_never_repeat_across_rows_and_episodes():
    left, right = hashing.key(np.arange(2**14)[:, None], np.arange(64))
    assert len(np.unique(left << 31 ^ right)) == 2**20


def test_words_are_uniform_and_unrelated():
    backend = batch.make_backend()
    u = backend.uniform(backend.key(np.arange(20000), np.zeros(20000, int)), 0, 8)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(np.c_[u[:-1], u[1:]].T) - np.eye(16)).max() < 0.035


def test_capabilities_are_the_literal_probe_sums():
    env, bits = formation_v0.parallel_env(n_defenders=2, n_attackers=3), load_sketch("default").bits
    env.reset(seed=17)
    state, key = env.get_state().state, hashing.key(17, 0)
    for swarm, stream in ((state.defenders[0], hashing.DEFENDERS), (state.attackers[0], hashing.ATTACKERS)):
        for i, c in np.ndindex(swarm.shape):
            close(swarm[i, c], paper.capability(bits, hashing.word(*key, stream + 8 * i + c)))


def test_windows_wrap_around_the_end():
    sketch = load_sketch("synthetic")
    tables = probe_tables(sketch)
    for start in (2**20 - 256, 2**20 - 100, 2**20 - 1):
        close(tables.levels[tables.windows[start]], paper.capability(sketch.bits, start))


@pytest.mark.parametrize("sketch", ["default", "visdrone", "uavswarm", "synthetic"])
def test_every_sketch_gives_the_same_mean_and_spread(sketch):
    state = batch.open_game("Formation-v0", sketch=sketch).scenarios(range(4000))
    close((state.defenders.mean(), state.defenders.std(), state.jitter.std()), (0.5, 0.075, 0.01), 0.004)


def test_the_varied_asset_follows_the_prior():
    sketch = load_sketch("uavswarm")
    asset = batch.open_game("FormationVaried-v0", sketch=sketch).scenarios(range(50000)).asset
    counts = np.histogram2d(asset[:, 1], asset[:, 0], 32, [(0.2, 0.8)] * 2)[0]
    close(counts / 50000, sketch.prior / sketch.prior.sum(), 0.004)


@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "MarkovVaried-v0"])
def test_a_scenario_does_not_depend_on_its_batch(env_id):
    game = batch.open_game(env_id)
    many, one = game.scenarios(range(20000)), game.scenarios([12345])
    close(one, tuple(None if x is None else x[12345:12346] for x in many), 0)
