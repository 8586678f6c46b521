"""Reset options, seeds, snapshots that fill a batch, and copies."""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
import torch

from support import close, run_python
from swarmenv import batch, formation_v0, hashing, load_sketch, markov_v0
from swarmenv.core.catalog import ENV_IDS
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.policies import Player

APIS = {
    "parallel": ParallelEnv,
    "aec": AECEnv,
    "gymnasium": lambda env_id, **options: gymnasium.make(f"swarmenv/{env_id}", **options),
    "vector": lambda env_id, **options: gymnasium.make_vec(f"swarmenv/{env_id}", 2, **options),
    "kernels": lambda env_id, **options: batch.make(env_id, 2, "cpu", **options),
    "torch": lambda env_id, **options: batch.make(env_id, 2, "cpu", fused=False, **options),
}
every_api = pytest.mark.parametrize("make", APIS.values(), ids=APIS)
every_id = pytest.mark.parametrize("env_id", ENV_IDS)


def started(env, **arguments):
    env.reset(**arguments)
    return env.get_state()


def first_row(snapshot):
    return tuple(x if x is None else x[0] for x in snapshot.state)


@every_api
@every_id
def test_a_sketch_holds_until_another_is_given(make, env_id):
    env, other, plain = make(env_id), make(env_id, sketch="uavswarm"), make(env_id)
    close(started(env, seed=8, options={"sketch": "uavswarm"}), started(other, seed=8), 0)
    close(started(env), started(other), 0)
    assert env.options.sketch == load_sketch("uavswarm")
    close(started(env, seed=8, options={"sketch": load_sketch("default")}), started(plain, seed=8), 0)


@every_api
@every_id
def test_giving_the_seeds_own_swarms_changes_nothing_and_others_last_one_episode(make, env_id):
    drawn = started(ParallelEnv("Formation-v0", n_attackers=4), seed=3).state
    env, plain = make(env_id, n_attackers=4), make(env_id, n_attackers=4)
    env.max_cycles = plain.max_cycles = 9
    expected = started(plain, seed=3)
    own = {"defenders": drawn.defenders[0], "attackers": drawn.attackers[0].tolist()}
    close(first_row(started(env, seed=3, options=own)), first_row(expected), 1e-6)
    for side, sign in (("defenders", 1), ("attackers", -1)):
        env.reset(seed=3, options={side: torch.ones(np.shape(own[side]))})
        assert sign * (env.payoff_matrix() - plain.payoff_matrix()).mean() > 0.003
    close(started(env), started(plain), 0)


def test_chosen_swarms_set_the_stocks():
    env = ParallelEnv("Endurance-v0")
    env.reset(seed=0, options={"defenders": np.ones((6, 5)), "attackers": np.zeros((6, 5))})
    assert env.stocks() == (24 // 2, 24 // 4) and env.stakes().shape == (24,)


@pytest.mark.parametrize("api", ["vector", "kernels", "torch"])
def test_each_row_starts_where_it_is_told(api):
    env, start = APIS[api]("MarkovVaried-v0"), np.random.default_rng(0).random((2, 11))
    given = start.copy()
    env.reset(seed=0, options={"state": given})
    given[:] = 0
    close(env.get_state().state.coordinates, start, 1e-7)
    env.reset(options={"state": start[::-1], "reset_mask": np.array([False, True])})
    close(env.get_state().state.coordinates, start[[0, 0]], 1e-7)


@every_api
@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        ("Markov-v0", {"sketch": "nowhere"}, "unknown sketch 'nowhere'"),
        ("Markov-v0", {"state": [0.5] * 10}, r"'state' must have shape \(11,\)"),
        ("Markov-v0", {"state": [np.nan] * 11}, "between 0 and 1, but holds nan"),
        ("Markov-v0", {"defenders": np.full((6, 5), 1.5)}, "between 0 and 1, but holds 1.5"),
        ("Markov-v0", {"attackers": np.ones((3, 6, 5))}, r"must have shape \(6, 5\)"),
        ("Endurance-v0", {"attackers": "strong"}, "must be an array of numbers"),
        ("Endurance-v0", {"attackers": [[0.5], [0.5, 0.5]]}, "must be an array of numbers"),
        ("Formation-v0", {"state": [0.5] * 11}, "belongs to the markov game"),
    ],
)
def test_a_bad_value_changes_nothing(make, env_id, options, message):
    env, control = make(env_id), make(env_id)
    before = started(env, seed=1)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=2, options={"sketch": "uavswarm"} | options)
    with pytest.raises(ValueError, match="seed must be"):
        env.reset(seed=-1, options={"sketch": "uavswarm"})
    close(env.get_state(), before, 0)
    control.reset(seed=1)
    close(started(env, options={"unknown": 1, "state": None}), started(control), 0)


@pytest.mark.parametrize("api", ["gymnasium", "vector"])
def test_an_opponent_may_refuse_a_sketch(api):
    def policy(observations):
        return np.full((len(observations), 6), 1 / 6)

    def check(options, role):
        if options.sketch != load_sketch("default"):
            raise ValueError("made for the default sketch")

    policy.check = check
    env = APIS[api]("Markov-v0", opponent=policy)
    before = started(env, seed=0)
    with pytest.raises(ValueError, match="made for"):
        env.reset(options={"sketch": "visdrone"})
    close(env.get_state(), before, 0)
    with pytest.raises(ValueError, match="must play the attacker"):
        env.opponent = Player("uniform", "defender", env.opponent.view)


@every_id
@pytest.mark.parametrize("fused", [True, False])
def test_one_snapshot_fills_a_batch(env_id, fused):
    env = ParallelEnv(env_id, max_cycles=3, obs_mode="state")
    env.reset(seed=2**64 - 1)
    env.step({"defender": 0, "attacker": 1})
    snapshot, planner = (
        env.get_state(),
        batch.make(env_id, 4, "cpu", fused=fused, max_cycles=3, obs_mode="state"),
    )
    planner.set_state(snapshot)
    results = [planner.step({"defender": [0, 1, 2, 3], "attacker": [2] * 4}) for _ in range(2)]
    for move in range(4):
        env.set_state(snapshot)
        for result in results:
            expected = env.step({"defender": move, "attacker": 2})
            close(
                tuple(x["defender"][move] for x in result[1:3]),
                tuple(x["defender"] for x in expected[1:3]),
                1e-5,
            )
    close(results[-1][0]["defender"][3], env.reset()[0]["defender"], 1e-5)


@pytest.mark.parametrize("api", ["parallel", "kernels"])
def test_the_clock_follows_a_chosen_start_and_an_edited_snapshot(api):
    env = APIS[api]("Markov-v0", clock=True)
    snapshot = started(env, seed=0, options={"state": np.zeros(11), "defenders": np.ones((6, 5))})
    first = env.state()
    env.set_state(snapshot._replace(round=snapshot.round + 6))
    close(env.state()[..., :11], 0 * first[..., :11], 0)
    close(abs(env.state() - first)[..., 11].max(), 6 / 24, 1e-6)


@every_api
@pytest.mark.parametrize("seed", [2**63 - 1, 2**63, np.uint64(17506872659398349933), 2**64 - 1])
def test_a_64_bit_seed_keeps_its_bits(make, seed):
    env = make("MarkovVaried-v0")
    snapshot = started(env, seed=seed)
    assert tuple(snapshot.state.key[0].tolist()) == hashing.key(
        int(seed), 0
    )  # In Python's unbounded integers.
    env.set_state(snapshot)
    assert tuple(started(env).state.key[0].tolist()) == hashing.key(int(seed), 1)


def test_large_seeds_repeat_no_other():
    seeds = [base + step for base in (0, 2**32, 2**63, 2**64 - 2, 2**65, 2**128) for step in range(4)]
    envs, env = batch.make("Markov-v0", len(seeds), "cpu"), markov_v0.parallel_env()
    keys = started(envs, seed=seeds).state.key
    assert len(set(map(tuple, keys.tolist()))) == len(seeds)
    close(keys, np.concatenate([started(env, seed=seed).state.key for seed in seeds]), 0)
    close(keys, envs.game.scenarios(seeds).key, 0)
    close(keys[12:16], started(envs, seed=2**64 - 2).state.key[:4], 0)
    env.reset(seed=2**64 - 1)
    assert env.scene().seed == 2**64 - 1


def test_an_assigned_generator_gives_the_next_seed():
    def seen(seed):
        env = gymnasium.make("swarmenv/Markov-v0")
        env.reset(seed=0)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0].tolist()

    assert seen(1) == seen(1) != seen(2)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_a_screen_action_may_be_out_by_rounding(dtype):
    over, edge = torch.tensor([1 + 1e-6, -1 - 1e-6], dtype=dtype), torch.tensor([1.0, -1.0])
    for api in ("parallel", "kernels", "torch"):
        env, results = APIS[api]("Formation-v0", defender_action="screen"), []
        for action in (over, edge):
            env.reset(seed=0)
            moves = (action, 0) if api == "parallel" else (action.repeat(2, 1), [0, 0])
            results.append(env.step(dict(zip(env.possible_agents, moves, strict=True))))
        close(*results, 0)


@every_api
def test_an_unknown_option_is_also_pythons_type_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make("Markov-v0", frameskip=1)
    assert isinstance(caught.value, ValueError)


@every_api
def test_copies_that_repeat_one_another_warn(make):
    env = make("Markov-v0")
    env.reset(seed=5)
    first, second, third, fourth = (copy.deepcopy(env) for _ in range(4))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env.reset(), first.reset(), first.reset()
        third.reset(seed=6), third.reset()
        fourth.reset(options={"sketch": "visdrone"})
    with pytest.warns(UserWarning, match="same scenarios"):
        second.reset()


def test_planners_copies_do_not_warn():
    env = formation_v0.parallel_env()
    env.reset(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for twin in [copy.deepcopy(env) for _ in range(3)]:
            twin.step({"defender": 0, "attacker": 0})


@pytest.mark.slow
def test_copies_in_workers_warn():
    output = run_python("""
        import multiprocessing, warnings
        import gymnasium

        class Warned(gymnasium.Wrapper):
            def reset(self, **arguments):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    seen = self.env.reset(**arguments)[0]
                return seen, {"warned": any("same scenarios" in str(one.message) for one in caught)}

        env = gymnasium.make("swarmenv:swarmenv/Markov-v0")
        env.reset(seed=0)
        for context in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
            for seed in (None, 3):
                envs = gymnasium.vector.AsyncVectorEnv([lambda: Warned(env)] * 2, context=context)
                print(seed, envs.reset(seed=seed)[1]["warned"].tolist())
                envs.close()
    """)
    assert set(output.splitlines()) == {"None [True, True]", "3 [False, False]"}


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("skecth", "mean 'sketch'"),
        ("Defender", "mean 'defenders'"),
        ("staet", "mean 'state'"),
        ("clock", "is made"),
    ],
)
def test_a_misspelt_option_or_the_constructors_is_refused(key, message):
    env = markov_v0.parallel_env()
    with pytest.raises(ValueError, match=message):
        env.reset(options={key: 1})
    assert env.reset(seed=0, options={"stage": 1, "options": 1, key: None}) and env.agents


@pytest.mark.parametrize(
    ("env_id", "key", "shape"),
    [
        ("Formation-v0", "defenders", (6, 5)),
        ("Endurance-v0", "attackers", (2, 6, 5)),
        ("Markov-v0", "state", (11,)),
    ],
)
def test_gradients_reach_a_reset_option_or_it_is_refused(env_id, key, shape):
    envs = batch.make(env_id, 2, "cpu", obs_mode="state", dtype="float64")

    def reward(given):
        envs.reset(seed=0, options={key: given})
        return envs.step({"defender": [0, 1], "attacker": [1, 2]})[1]["defender"].sum()

    given = torch.full(shape, 0.61, dtype=torch.float64, requires_grad=True)
    slope = (reward(given.detach() + 1e-6) - reward(given.detach() - 1e-6)) / 2e-6
    assert torch.autograd.grad(reward(given), given)[0].sum().item() == pytest.approx(slope.item(), rel=1e-4)
    with pytest.raises(ValueError, match="needs gradients"):
        batch.make(env_id, 2, "cpu").reset(options={key: given})
