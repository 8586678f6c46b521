"""Users' models are scored as they were trained. The reference is the model stepping through its own wrappers."""

import contextlib
import copy
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.atari_wrappers import MaxAndSkipEnv
from stable_baselines3.common.callbacks import EveryNTimesteps
from torch import nn

from support import close, run_python
from swarmenv import Mixture, Variant, evaluate, markov_v0
from swarmenv.batch.sb3 import VecEnv
from swarmenv.games import markov
from swarmenv_baselines.callbacks import ExploitabilityCallback

ID, ROWS, ROUNDS = "MarkovVaried-v0", 6, 5
"""In a game of this length, `evaluate` samples the same moves of the opponent as an environment does."""
SHORT = {"episodes": 2, "max_cycles": 1}
NOISY = ("FormationVaried-v0", {"obs_mode": "state", "episodes": 32})


def native(**options):
    return VecEnv(ID, ROWS, max_cycles=ROUNDS, **options)


def dummy(wrap, **options):
    make = lambda: wrap(gymnasium.make(f"swarmenv/{ID}", max_cycles=ROUNDS, **options))  # noqa: E731
    return vec_env.DummyVecEnv([make] * ROWS)


def decisive(env, kind=PPO):
    """A model whose move depends sharply on its input, with statistics from a little play."""
    name = "MultiInput" if isinstance(env.observation_space, gymnasium.spaces.Dict) else "Mlp"
    name += "LstmPolicy" if kind is RecurrentPPO else "Policy"
    model = kind(name, env, n_steps=8, batch_size=48, n_epochs=1, seed=0, device="cpu").learn(48)
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 1e6)
    return model


def played(model, remembering=True):
    env, memory, total = model.get_env(), None, 0.0
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = normaliser.norm_reward = False
    for one in getattr(env.unwrapped, "envs", ()):
        one.update_running_mean = False
    env.seed(0)
    seen = env.reset()
    for weight in markov.discounts(ROUNDS):
        moves, memory = model.predict(seen, memory if remembering else None, deterministic=True)
        seen, reward, _, _ = env.step(moves)
        total += weight * reward.mean()
    return total


class Squared(gymnasium.ObservationWrapper):
    def observation(self, seen):
        return seen**2


BOTH = {"obs_mode": "both", "resolution": 36}
WRAPPED = {
    "normalised": (lambda: vec_env.VecNormalize(vec_env.VecMonitor(native())), {}, False),
    "stacked": (lambda: vec_env.VecFrameStack(native(), 3), {}, True),
    "normalised, stacked": (lambda: vec_env.VecFrameStack(vec_env.VecNormalize(native()), 2), {}, True),
    "stacked, normalised": (lambda: vec_env.VecNormalize(vec_env.VecFrameStack(native(), 2)), {}, True),
    "stacked dicts": (lambda: vec_env.VecFrameStack(native(**BOTH), 2), BOTH, True),
    "one key": (lambda: vec_env.VecExtractDictObs(native(**BOTH), "state"), BOTH, False),
    "gymnasium normalised": (lambda: dummy(wrappers.NormalizeObservation), {}, False),
    "own function": (lambda: dummy(Squared), {}, False),
    "rescaled": (
        lambda: dummy(lambda env: wrappers.RescaleObservation(env, *np.float32([-1, 1]))),
        {},
        False,
    ),
    "rewards": (
        lambda: dummy(lambda env: wrappers.RecordEpisodeStatistics(wrappers.ClipReward(env, -9, 9))),
        {},
        False,
    ),
    "supersuit function": (lambda: dummy(lambda env: supersuit.normalize_obs_v0(env, -1, 1)), {}, False),
    "supersuit stacked": (lambda: dummy(lambda env: supersuit.frame_stack_v2(env, 3)), {}, True),
    "gymnasium stacked": (lambda: dummy(lambda env: wrappers.FrameStackObservation(env, 3)), {}, True),
    "gymnasium zeros": (
        lambda: dummy(lambda env: wrappers.FrameStackObservation(env, 3, padding_type="zero")),
        {},
        True,
    ),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_wrappers_are_redone(name):
    make, options, remembers = WRAPPED[name]
    model = decisive(make())
    if name == "gymnasium normalised":  # Each copy has statistics of its own, and the first one's are used.
        for one in model.get_env().envs:
            one.obs_rms = model.get_env().envs[0].obs_rms
    found = [
        evaluate(ID, model, episodes=ROWS, max_cycles=ROUNDS, chunk=chunk, solved=0, **options)
        for chunk in (None, 3)
    ]
    expected = played(model)
    for result in found:
        close(result.value.mean, expected, 1e-5)
        assert ("memory" in (result.note or "")) == remembers


def test_a_recurrent_model_keeps_its_memory_for_one_episode():
    model = decisive(native(), RecurrentPPO)
    with torch.no_grad():
        model.policy.lstm_actor.weight_hh_l0.normal_(0, 0.5)  # So that the memory decides moves.
    result = evaluate(ID, model, episodes=ROWS, max_cycles=ROUNDS, chunk=3)
    close(result.value.mean, played(model), 1e-5)
    assert abs(result.value.mean - played(model, remembering=False)) > 1e-4
    assert (result.method, result.exploitability_bound) == ("lower bound", None) and "memory" in result.note

    twice = Mixture([model, Mixture([model])])  # It is still asked only once a round.
    env = gymnasium.make(f"swarmenv/{ID}", role="attacker", opponent=twice, max_cycles=ROUNDS)
    episodes = []
    for _ in range(2):
        env.reset(seed=3)
        episodes.append([env.step(0)[1] for _ in range(ROUNDS)])
    env.unwrapped.opponent = model
    env.reset(seed=3)
    assert episodes[0] == episodes[1] == [env.step(0)[1] for _ in range(ROUNDS)]


def test_scoring_leaves_the_statistics_and_the_mode():
    model = decisive(vec_env.VecNormalize(native()))
    before = copy.deepcopy(model.get_env().obs_rms)
    assert model.policy.training
    evaluate(ID, model, episodes=4, max_cycles=2)
    assert model.policy.training and model.get_env().training
    close(vars(model.get_env().obs_rms), vars(before), 0)


def test_a_model_that_lost_its_normaliser_is_refused(tmp_path):
    model = decisive(vec_env.VecNormalize(native()))
    model.save(tmp_path / "ppo")
    DQN("MlpPolicy", vec_env.VecNormalize(native()), buffer_size=60).learn(48).save(tmp_path / "dqn")
    for loaded in (
        PPO.load(tmp_path / "ppo"),
        DQN.load(tmp_path / "dqn"),
        PPO.load(tmp_path / "ppo", native()),
    ):
        with pytest.raises(ValueError, match="normalised observations"):
            evaluate(ID, loaded, **SHORT)
    with pytest.raises(ValueError, match="pass its model"):
        evaluate(ID, model.policy, **SHORT)
    same = PPO.load(tmp_path / "ppo", model.env)
    assert evaluate(ID, same, **SHORT).value == evaluate(ID, model, **SHORT).value


class Counting(gymnasium.ObservationWrapper):
    count = 0

    def observation(self, seen):
        self.count += 1
        return seen / self.count


class Peeking(gymnasium.ObservationWrapper):
    def observation(self, seen):
        return seen * self.unwrapped.get_state().state.edge[0]


class Monitor(gymnasium.Wrapper):
    """It has only the name of a harmless one."""


class Raw(vec_env.VecNormalize):
    pass


REFUSED = {
    "TransformAction": lambda env: wrappers.TransformAction(env, lambda move: 5 - move, env.action_space),
    "MaxAndSkipEnv": lambda env: MaxAndSkipEnv(env, 2),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(env, 2),
    "DelayObservation": lambda env: wrappers.DelayObservation(env, 1),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 9)),
    "ActionMasker": lambda env: ActionMasker(env, lambda env: np.arange(6) < 3),
    "frame_skip": lambda env: supersuit.frame_skip_v0(env, 2),
    "sticky_actions": lambda env: supersuit.sticky_actions_v0(env, 0.5),
    "Monitor": Monitor,
    "Counting, which has memory": Counting,
    "Peeking, which reads": Peeking,
    "TransformObservation, which reads": lambda env: wrappers.TransformObservation(
        env, lambda seen: env.unwrapped.observe(), None
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_any_other_wrapper_is_refused(name):
    model = PPO("MlpPolicy", dummy(REFUSED[name]))
    with pytest.raises(ValueError, match=f"{name}.*pass a callable"):
        evaluate(ID, model, **SHORT)
    assert getattr(model.env.envs[0], "count", 0) == 0


def test_a_subclass_or_rows_that_differ_are_refused():
    makers = [
        lambda role=role: gymnasium.make(f"swarmenv/{ID}", role=role) for role in ("defender", "attacker")
    ]
    for env, cause in (Raw(native()), "Raw"), (vec_env.DummyVecEnv(makers), "environments that differ"):
        with pytest.raises(ValueError, match=cause):
            evaluate(ID, PPO("MlpPolicy", env), **SHORT)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_wrappers_in_other_processes_are_read_by_name():
    def model(wrap):
        env = vec_env.SubprocVecEnv([lambda: wrap(gymnasium.make(f"swarmenv/{ID}"))], "fork")
        return PPO("MlpPolicy", env, seed=0)

    plain, wrapped = model(wrappers.RecordEpisodeStatistics), model(Squared)
    expected = evaluate(ID, PPO("MlpPolicy", native(), seed=0), **SHORT).value
    assert evaluate(ID, plain, **SHORT).value == expected
    with pytest.raises(ValueError, match="Squared, in another process"):
        evaluate(ID, wrapped, **SHORT)
    scores = ExploitabilityCallback(ID, **SHORT, seed=0)
    plain.learn(0, callback=scores)
    assert scores.history[0][1].value == expected
    for one in plain, wrapped:
        one.env.close()
    assert evaluate(ID, plain, **SHORT).value == expected


@pytest.mark.parametrize("view", [{}, {"obs_mode": "raster", "resolution": 16}], ids=["state", "image"])
def test_one_network_for_both_sides_through_supersuit(view):
    both = markov_v0.parallel_env(preset="varied", max_cycles=ROUNDS, **view)
    both = supersuit.frame_stack_v1(supersuit.agent_indicator_v0(both), 2)
    rows = supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(both), 3, base_class="stable_baselines3"
    )
    model = PPO("MlpPolicy", vec_env.VecMonitor(rows), device="cpu")
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 1e6)
    seen, total = both.reset(seed=5)[0], 0.0
    for weight in markov.discounts(ROUNDS):
        moves = {side: int(model.predict(x, deterministic=True)[0]) for side, x in seen.items()}
        seen, rewards, *_ = both.step(moves)
        total += weight * rewards["defender"]
    for role, sign in ("defender", 1), ("attacker", -1):
        found = evaluate(ID, model, model, role=role, episodes=1, seed=5, max_cycles=ROUNDS, solved=0)
        close(sign * found.value.mean, total, 1e-5)


VARIANT = Variant(start=np.linspace(0.2, 0.7, 11))
OWN = {"role": "attacker", "obs_mode": "raster", "resolution": 36, "bandwidth": 0, "variant": VARIANT}


def test_a_model_knows_its_role_view_and_variant_also_after_load(tmp_path):
    model = PPO("CnnPolicy", native(**OWN), n_steps=2, batch_size=12)
    model.save(tmp_path / "model")

    def asked(seen):
        return model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution.probs.detach()

    expected = evaluate(ID, asked, **SHORT, **OWN)
    for given in model, PPO.load(tmp_path / "model"):
        found = evaluate(ID, given, **SHORT)
        assert (found.role, found.variant, found.value) == ("attacker", VARIANT.digest, expected.value)
        for name, other in {"role": "defender", "bandwidth": 1.5, "variant": "server"}.items():
            with pytest.raises(ValueError, match=name):
                evaluate(ID, given, **SHORT, **{name: other})
        with pytest.raises(ValueError, match="this game has no variant"):
            gymnasium.make(f"swarmenv/{ID}", opponent=given)
    with pytest.raises(ValueError, match="trained on the markov game"):
        evaluate("Formation-v0", PPO("MlpPolicy", native()))


def test_a_loaded_model_whose_wrappers_show_is_refused(tmp_path):
    def loaded(kind, wrap):
        kind("MlpPolicy", dummy(wrap)).save(tmp_path / "model")
        return kind.load(tmp_path / "model")

    for model in (
        loaded(PPO, lambda env: wrappers.RescaleObservation(env, *np.float32([-1, 1]))),
        loaded(PPO, lambda env: supersuit.observation_lambda_v0(env, lambda seen, space: seen**2)),
        loaded(MaskablePPO, REFUSED["ActionMasker"]),
    ):
        with pytest.raises(ValueError, match="give it its environment"):
            evaluate(ID, model, **SHORT)


@pytest.mark.parametrize("as_child", [False, True])
def test_the_callback_scores_the_game_in_training(as_child):
    options = {"role": "attacker", "variant": VARIANT, "max_cycles": 2, "sketch": "uavswarm"}
    model = PPO("MlpPolicy", VecEnv(ID, 4, **options), n_steps=4, batch_size=16, n_epochs=1)
    scores = ExploitabilityCallback(ID, episodes=2, seed=0)
    model.learn(32, callback=EveryNTimesteps(12, scores) if as_child else scores)
    assert [steps for steps, _ in scores.history] == ([0, 12, 24] if as_child else [0, 32])
    if not as_child:
        assert (
            scores.history[-1][1].exploitability == evaluate(ID, model, episodes=2, **options).exploitability
        )


def network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(166, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 4), nn.Softmax(-1))


def test_modules_run_in_evaluation_mode_and_stay_as_they_were():
    class Agent(nn.Module):
        def act(self, seen):
            return self.net(torch.as_tensor(seen))

    agent = Agent()
    net = agent.net = network()
    net[3].eval()
    before = copy.deepcopy(net.state_dict())
    expected = evaluate(NOISY[0], network().eval(), **NOISY[1])
    for policy in (net, agent.act):
        assert evaluate(NOISY[0], policy, **NOISY[1]).exploitability == expected.exploitability
    close(dict(net.state_dict()), dict(before), 0)
    assert [part.training for part in net] == [True, True, True, False, True]


class Tempered(nn.Module):
    temperature = 5.0

    def train(self, mode=True):
        self.temperature = 5.0 if mode else 1.0
        return super().train(mode)

    def forward(self, seen):
        return (seen[:, :4] / self.temperature).softmax(-1)


def test_a_modules_own_eval_is_called_and_undone():
    module = Tempered()
    module.temperature = 3.0
    assert (
        evaluate(NOISY[0], module, **NOISY[1]).value
        == evaluate(NOISY[0], Tempered().eval(), **NOISY[1]).value
    )
    assert (module.training, module.temperature) == (True, 3.0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_frozen_and_exported_modules():
    net = network().eval()
    exported = torch.export.export(
        net, (torch.zeros(2, 166),), dynamic_shapes=[{0: torch.export.Dim("rows")}]
    )
    for policy in torch.jit.freeze(torch.jit.script(net)), exported.module():
        close(
            evaluate(NOISY[0], policy, **NOISY[1]).value.mean,
            evaluate(NOISY[0], net, **NOISY[1]).value.mean,
            1e-6,
        )


def test_two_threads_leave_a_shared_layer_as_it_was():
    net, inside = network(), threading.Barrier(2)

    def wait(*_):
        with contextlib.suppress(threading.BrokenBarrierError):
            inside.wait(0.1)  # Were both let in, the first to leave would change the other's mode.
        time.sleep(0.002 * (threading.current_thread().name[-1] == "0"))

    net[0].register_forward_hook(wait)
    with ThreadPoolExecutor(2) as pool:
        found = list(
            pool.map(lambda one: evaluate(NOISY[0], one, **NOISY[1]).value, [net, nn.Sequential(net)])
        )
    assert found == 2 * [evaluate(NOISY[0], network(), **NOISY[1]).value]
    assert net.training and net[1].num_batches_tracked == 0


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_any_float_type(dtype):
    net = network().eval()
    expected = evaluate(NOISY[0], net, **NOISY[1]).value.mean
    policies = (
        network().to(dtype),
        lambda seen: net(torch.as_tensor(seen)).to(dtype),
        lambda seen: net(torch.as_tensor(seen)).to(dtype).tolist(),
        lambda seen: torch.distributions.Categorical(net(torch.as_tensor(seen))),
    )
    for policy in policies:
        close(evaluate(NOISY[0], policy, **NOISY[1]).value.mean, expected, 1e-3)
    screen = lambda seen: torch.zeros(len(seen), 2, dtype=dtype)  # noqa: E731
    assert 0 < evaluate("Formation-v0", screen, defender_action="screen", episodes=2).value.mean < 1


class Counter:
    """Plays move t in round t, by counting."""

    remembers, count = True, 0

    def reset(self, rows):
        self.count = np.zeros(len(rows), int) if rows.all() else np.where(rows, 0, self.count)

    def __call__(self, seen):
        self.count = self.count + 1
        return np.eye(4)[self.count - 1]


def test_a_users_own_memory():
    options = {"episodes": 6, "obs_mode": "state"}
    result = evaluate("FormationVaried-v0", Counter(), max_cycles=2, chunk=3, **options)
    each = [evaluate("FormationVaried-v0", name, **options) for name in ("ring", "screen")]
    close(result.value.mean, np.mean([one.value.mean for one in each]), 1e-6)
    close(result.security.mean, np.mean([one.security.mean for one in each]), 1e-6)
    assert (result.method, result.exploitability_bound) == ("lower bound", None)
    assert result.nash_conv.mean >= result.exploitability.mean
    assert evaluate("FormationVaried-v0", Counter(), **options).exploitability == each[0].exploitability


def test_a_hidden_memory_is_refused():
    class Recurrent(nn.Module):
        def __init__(self, keeps):
            super().__init__()
            self.cell, self.hidden, self.keeps = nn.GRUCell(11, 6), None, keeps

        def forward(self, seen):
            hidden = self.cell(seen, self.hidden)
            self.hidden = hidden if self.keeps else None
            self.last = hidden.softmax(-1)
            return self.last

    trained = Recurrent(False)
    trained(torch.zeros(3, 11))  # It now holds a tensor that `copy.deepcopy` refuses.
    assert evaluate("Markov-v0", trained, episodes=2, max_cycles=2).note is None
    module = Recurrent(True)
    with pytest.raises(ValueError, match="remembers = True"):
        evaluate("Markov-v0", module, episodes=2, max_cycles=2)
    assert module.hidden is None


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("imported", ["import swarmenv", ""], ids=["in the parent", "in the child"])
def test_a_fork_after_torch_has_run(imported):
    code = f"""
        import multiprocessing, torch
        {imported}

        def child():
            import swarmenv
            torch.ones(512, 512).exp() @ torch.ones(512, 512)

        torch.ones(512, 512).exp() @ torch.ones(512, 512)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join(120)
        print(process.exitcode, torch.get_num_threads())
        process.kill()
    """
    assert run_python(code, OMP_NUM_THREADS="2").split()[0] == "0"


def test_a_result_says_that_the_policy_chose_its_encoder():
    def policy(images):
        return np.full((len(images), 4), 0.25)

    policy.env_options = {"bandwidth": 0}
    brought, given = (evaluate("Formation-v0", policy, episodes=2, **x) for x in ({}, {"bandwidth": 0}))
    assert "bandwidth=0" in brought.note and given.note is None
    assert brought.options == given.options
