"""Seeds, episodes and rounds: rows that are out of step, a lowered `max_cycles`, and the host's share of a step."""

import copy
import tracemalloc

import gymnasium
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from support import close
from swarmenv import batch
from swarmenv.batch.env import TensorEnv
from swarmenv.core.game import make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.envs.parallel import ParallelEnv

ROWS = 5
STILL = dict.fromkeys(AGENTS, np.zeros(ROWS, np.int64))


@pytest.mark.parametrize(("env_id", "fused"), [("Markov-v0", True), ("Endurance-v0", False)])
def test_rows_out_of_step_play_as_single_environments_do(env_id, fused):
    rng, options = np.random.default_rng(1), {"obs_mode": "state", "max_cycles": 4}
    env = batch.make(env_id, ROWS, "cpu", fused=fused, **options)
    singles = [ParallelEnv(env_id, **options) for _ in range(ROWS)]
    env.reset(seed=3)
    seen = [one.reset(seed=3 + row)[0] for row, one in enumerate(singles)]
    for t in range(40):
        if t in (1, 2, 11, 25):
            mask = rng.random(ROWS) < 0.4
            env.reset(options={"reset_mask": mask})
            for row in np.flatnonzero(mask):
                singles[row].reset()
        if t in (14, 19, 30):
            for one in (env, *singles):
                one.max_cycles = {14: 2, 19: 5, 30: 1}[t]
        if t == 22:
            env = copy.deepcopy(env)
        moves = rng.integers(6, size=(2, ROWS))
        found, rewards, over, _, info = env.step(dict(zip(AGENTS, moves, strict=True)))
        for row, one in enumerate(singles):
            last, reward, ended, *_ = one.step(dict(zip(AGENTS, moves[:, row], strict=True)))
            seen = one.reset()[0] if ended["defender"] else last
            assert over["attacker"][row] == ended["attacker"]
            close(
                (found["defender"][row], info["defender"]["final_obs"][row], rewards["attacker"][row]),
                (seen["defender"], last["defender"], np.float64(reward["attacker"])),
                1e-5,
            )
            assert [x[row] for x in env.get_state()[1:]] == [x[0] for x in one.get_state()[1:]]


@pytest.mark.parametrize("env_id", ["Formation-v0", "Markov-v0", "Endurance-v0"])
def test_a_lowered_max_cycles_ends_the_episode_and_pays_nothing(env_id):
    env = batch.make(env_id, ROWS, "cpu", autoreset=False, obs_mode="state", max_cycles=9)
    env.reset(seed=0)
    env.step(STILL)
    late = np.arange(ROWS) < 3
    env.reset(options={"reset_mask": ~late})
    before = env.step(STILL)
    env.max_cycles = 2
    state = env.state()
    seen, rewards, over, _, info = env.step(STILL)
    assert (rewards["defender"] == 0).tolist() == late.tolist()
    assert over["defender"].all()
    assert torch.equal(seen["defender"][late], state[late])
    assert info["defender"].keys() == before[4]["defender"].keys()
    assert env.get_state().round.tolist() == [2] * ROWS
    env.max_cycles = 9
    with pytest.raises(RuntimeError, match="has ended"):
        env.step(STILL)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_vector_environment_reports_the_end_that_max_cycles_made(mode):
    envs = gymnasium.make_vec("swarmenv/Markov-v0", ROWS, autoreset_mode=mode)
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(STILL["defender"])
    envs.set_attr("max_cycles", 2)
    _, reward, terminated, truncated, _ = envs.step(STILL["defender"])
    assert terminated.all() and not truncated.any() and not reward.any()
    envs.set_attr("max_cycles", 24)
    if mode == "NextStep":
        assert not envs.step(STILL["defender"])[1].any()
    elif mode == "Disabled":
        envs.reset()
    snapshot = envs.get_state()
    assert (snapshot.episode.tolist(), snapshot.round.tolist()) == ([1] * ROWS, [0] * ROWS)


def test_no_two_results_of_a_step_share_memory():
    env = batch.make("Formation-v0", ROWS, "cpu", obs_mode="state")
    env.reset(seed=0)
    results = [x for _ in range(2) for part in env.step(STILL)[1:4] for x in part.values()]
    assert len({x.data_ptr() for x in results}) == len(results)


class Uploads(TorchDispatchMode):
    """Counts the operations that take a tensor of the host."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), options=None):
        self.count += any(torch.is_tensor(x) and not x.is_meta for x in args)
        return function(*args, **options or {})


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("env_id", ["Markov-v0", "FormationVaried-v0", "Endurance-v0"])
def test_steps_and_autoresets_leave_the_rows_to_the_device(env_id, staggered, monkeypatch):
    pytest.importorskip("triton")
    from swarmenv.backends.gpu import runtime
    from swarmenv.backends.gpu.backend import TritonBackend

    rows = 2**20
    backend = TritonBackend(torch.device("meta"), "triton")
    monkeypatch.setattr(TensorEnv, "_check_actions", lambda *_: None)  # These actions have no values.
    with runtime.diverted(lambda call: None):
        env = TensorEnv(make_game(Options.create(env_id, max_cycles=2), backend), rows)
        env.reset(seed=0)
        moves = dict.fromkeys(AGENTS, torch.empty(rows, dtype=torch.int64, device="meta"))
        for _ in range(3):
            env.step(moves)
        if staggered:
            env.reset(options={"reset_mask": np.arange(rows) % 2 == 0})
        with Uploads() as uploads:
            env.step(moves), env.step(moves)
        tracemalloc.start()
        env.step(moves), env.step(moves)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert uploads.count == 0
    assert peak < rows // 4  # NumPy's arrays are traced, and the smallest would take a byte a row.
