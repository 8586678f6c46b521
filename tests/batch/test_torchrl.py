"""The native TorchRL environment, TorchRL's own wrappers of the others, and the BenchMARL task."""

import pickle

import gymnasium
import pytest
import torch

from support import VARIANTS, close
from swarmenv.core.options import AGENTS
from swarmenv.envs.parallel import ParallelEnv

pytestmark = pytest.mark.slow
envs = pytest.importorskip("torchrl.envs")

from swarmenv.batch.torchrl import Env  # noqa: E402


def plain(seen):
    return seen if isinstance(seen, torch.Tensor) else seen.to_dict()


@pytest.mark.parametrize("backend", [{}, {"dtype": "float64"}])
@pytest.mark.parametrize(("env_id", "options"), [*VARIANTS, ("Endurance-v0", {"obs_mode": "both"})])
def test_a_rollout_fits_its_specs_and_equals_single_environments(env_id, options, backend):
    options = options | {"max_cycles": 2, "resolution": 16}
    env, single = Env(env_id, 3, "cpu", **options, **backend), ParallelEnv(env_id, **options)
    envs.check_env_specs(env)
    env.set_seed(7)
    rollout = env.rollout(5, break_when_any_done=False)
    seen = single.reset(seed=9)[0]
    for step in rollout[2].unbind(0):
        close(plain(step["attacker", "observation"][0]), seen["attacker"], 1e-5)
        seen, reward, ended, cut, _ = single.step({side: step[side, "action"][0] for side in AGENTS})
        for side in AGENTS:
            close(plain(step["next", side, "observation"][0]), seen[side], 1e-5)
            close(step["next", side, "reward"][0, 0], reward[side], 1e-5)
        flags = [step["next", name].item() for name in ("done", "terminated", "truncated")]
        assert flags == [ended["defender"], ended["defender"], cut["defender"]]
        if flags[0]:
            seen = single.reset()[0]


def test_rows_reset_and_end_apart():
    env = Env("Endurance-v0", 2, "cpu", seed=0, max_cycles=3, obs_mode="state")
    after = envs.step_mdp(env.rand_step(env.reset()))
    kept = after["defender", "observation"].clone()
    after = env.reset(after.set("_reset", torch.tensor([[False], [True]])))
    close(after["defender", "observation"][0], kept[0], 0)
    rollout = env.rollout(
        9, tensordict=after, auto_reset=False, break_when_any_done=False, break_when_all_done=True
    )
    assert rollout["next", "done"][..., 0].tolist() == [[False, True, True], [False, False, True]]
    assert env.batch.get_state().round.tolist() == [3, 3]


def test_reset_options_and_copies():
    env, other = Env("Markov-v0", 2, "cpu"), Env("Markov-v0", 2, "cpu", sketch="uavswarm", seed=4)
    assert (env.reset(seed=4, options={"sketch": "uavswarm"}) == other.reset()).all()
    assert (pickle.loads(pickle.dumps(env)).reset() == other.reset()).all()
    assert (env.reset(options={"state": torch.ones(11)})["defender", "observation"] == 1).all()


@pytest.mark.parametrize("fused", [True, False])
def test_a_continuous_policy_needs_no_detach_and_the_torch_path_keeps_its_gradient(fused):
    env = Env("Formation-v0", 2, "cpu", fused=fused, defender_action="screen", obs_mode="state")
    screen = torch.zeros(2, 1, 2, requires_grad=True)
    reward = env.step(env.rand_action(env.reset()).set(("defender", "action"), screen))[
        "next", "defender", "reward"
    ]
    assert reward.requires_grad != fused


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Markov-v0", {}),
        ("Endurance-v0", {"obs_mode": "both", "resolution": 16}),
        ("Formation-v0", {"defender_action": "screen"}),
        ("Markov-v0", {"from_pixels": True, "frame_skip": 2}),
    ],
)
def test_torchrls_gymnasium_environment(env_id, options):
    env = envs.GymEnv(f"swarmenv/{env_id}", **options)
    envs.check_env_specs(env)
    rewards = []
    for _ in range(2):
        env.set_seed(3), torch.manual_seed(0)
        rewards.append(env.rollout(3)["next", "reward"])
    close(*rewards, 0)


@pytest.mark.parametrize("obs_mode", ["state", "raster"])
def test_torchrls_wrappers_of_the_vector_and_the_parallel_environment(obs_mode):
    options = {"obs_mode": obs_mode, "resolution": 16, "max_cycles": 2}
    make = {"id": "swarmenv/Markov-v0", "num_envs": 3, **options}
    mode, rollouts = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}, []
    for vector in (
        gymnasium.make_vec(**make, **mode),
        gymnasium.make_vec(**make, vectorization_mode="sync", vector_kwargs=mode),
    ):
        env = envs.GymWrapper(vector)
        env.set_seed(0), torch.manual_seed(0)
        rollouts.append(env.rollout(5, break_when_any_done=False).to_dict())
    close(*rollouts, 1e-5)
    envs.check_env_specs(envs.PettingZooWrapper(ParallelEnv("Markov-v0", **options)))


def test_a_benchmarl_experiment_runs(tmp_path):
    pytest.importorskip("benchmarl", reason="BenchMARL needs an older TorchRL: make test-oldest has both")
    from benchmarl.algorithms import IppoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    from swarmenv.batch.benchmarl import Task

    config = ExperimentConfig.get_from_yaml()
    config.max_n_iters, config.loggers, config.save_folder, config.evaluation_episodes = 2, [], tmp_path, 2
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 4, 96
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size, config.evaluation_interval = (
        1,
        48,
        96,
    )
    experiment = Experiment(
        Task("Markov-v0"), IppoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, config
    )
    experiment.run()
    assert experiment.total_frames == 192
    assert experiment.mean_return == pytest.approx(
        0, abs=1e-5
    )  # It averages over the sides of a zero-sum game.


def test_a_seed_reaches_each_row_at_its_own_next_reset():
    env, whole = Env("Markov-v0", 3, "cpu"), Env("Markov-v0", 3, "cpu", seed=21)
    first, second = (whole.reset()["defender", "observation"] for _ in range(2))
    data = env.reset()
    env.set_seed(21)
    for rows in ([1, 0, 0], [1, 1, 0], [0, 0, 1]):
        data["_reset"] = torch.tensor(rows, dtype=torch.bool)[:, None]
        data = env.reset(data)
    assert torch.equal(data["defender", "observation"], torch.cat([second[:1], first[1:]]))
    assert torch.equal(env.reset()["defender", "observation"][1:], second[1:])
