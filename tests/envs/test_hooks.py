"""Chance, illegal moves and early endings, in every API."""

import copy
import pickle
from collections import Counter

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import hooked
import swarmenv
from swarmenv import batch
from swarmenv.backends import Backend
from swarmenv.core.play import sampler
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.policies import Player
from swarmenv.scenarios import MarkovGame

AGENTS = ("defender", "attacker")
ID, ROWS, STEPS = "Slippery-v0", 6, 9


@pytest.fixture(autouse=True)
def games(registry):
    hooked.register()


def bid(mask, step):
    """A legal move for each mask (..., moves), which varies with the step."""
    return (np.asarray(mask).sum(-1) - 1) * (step % 3) // 2


def alone(seed):
    """What a single environment gives over `STEPS` steps, with resets: observation, reward, end and masks."""
    env, rows = ParallelEnv(ID), []
    infos = env.reset(seed=seed)[1]
    for step in range(STEPS):
        moves = {role: int(bid(infos[role]["action_mask"], step + side)) for side, role in enumerate(AGENTS)}
        seen, rewards, ended, _, infos = env.step(moves)
        if ended["defender"]:
            seen, infos = env.reset()
        masks = [infos[role]["action_mask"] for role in AGENTS]
        rows.append(np.r_[seen["defender"], rewards["defender"], ended["defender"], *masks])
    return rows


def test_chance_follows_its_weights_and_is_new_in_each_call_and_round():
    backend, rows = Backend(), 40_000
    key, weights = backend.key(np.arange(rows), np.zeros(rows, int)), np.tile([0, 2, 0, 6, 0], (rows, 1))
    chance = sampler(backend, key, 0)
    draws = [chance(weights), chance(weights), *(sampler(backend, key, t)(weights) for t in (-1, 1))]
    counts = Counter(zip(*draws, strict=True))
    assert len(counts) == 16
    for outcomes, count in counts.items():
        expected = rows * np.prod([{1: 0.25, 3: 0.75}[x] for x in outcomes])
        assert abs(count - expected) < 4 * expected**0.5
    assert not chance(0 * weights).any()
    for bad in (-weights, weights[0], weights * np.nan):
        with pytest.raises(ValueError, match="chance takes"):
            chance(bad)


@pytest.mark.parametrize("fused", [True, False])
def test_a_batchs_rows_end_one_by_one_as_single_environments_do(fused):
    envs, rows = batch.make(ID, ROWS, "cpu", fused=fused), []
    infos = envs.reset(seed=3)[1]
    for step in range(STEPS):
        moves = {role: bid(infos[role]["action_mask"], step + side) for side, role in enumerate(AGENTS)}
        seen, rewards, ended, _, infos = envs.step(moves)
        masks = [infos[role]["action_mask"] for role in AGENTS]
        rows.append(np.c_[seen["defender"], rewards["defender"], ended["defender"], *masks])
        envs = pickle.loads(pickle.dumps(envs)) if step == 4 else envs
    assert np.array_equal(np.stack(rows, 1), [alone(3 + row) for row in range(ROWS)])
    assert any(0 < row[:, 4].sum() < ROWS for row in rows)


def test_torchrl_plays_the_same_and_its_random_actions_are_legal():
    from torchrl.envs.utils import check_env_specs

    from swarmenv.batch.torchrl import Env

    env, rewards = Env(ID, ROWS, "cpu", seed=3), []
    data = env.reset()
    for step in range(STEPS):
        for side, role in enumerate(AGENTS):
            data[role, "action"] = torch.as_tensor(bid(data[role, "action_mask"], step + side))
        played, data = env.step_and_maybe_reset(data)
        rewards.append(played["next", "defender", "reward"].flatten())
    assert np.array_equal(np.stack(rewards, 1), np.array([alone(3 + row) for row in range(ROWS)])[..., 3])
    check_env_specs(env)
    assert env.rollout(20, break_when_any_done=False).shape == (ROWS, 20)
    assert Env("Goofspiel-v0", 2, "cpu").rollout(9).shape == (2, 4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_is_gymnasiums_own(mode):
    ours = gymnasium.make_vec(f"swarmenv/{ID}", ROWS, autoreset_mode=mode, role="attacker")
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: gymnasium.make(f"swarmenv/{ID}", role="attacker")] * ROWS, autoreset_mode=mode
    )
    found, expected = ours.reset(seed=1), theirs.reset(seed=1)
    for step in range(STEPS):
        np.testing.assert_equal(found[:-1], expected[:-1])
        np.testing.assert_equal(found[-1]["action_mask"], expected[-1]["action_mask"])
        np.testing.assert_equal(ours.call("action_masks"), theirs.call("action_masks"))
        if (last := expected[-1].get("_final_info")) is not None:
            np.testing.assert_equal(*(x[-1]["final_info"]["action_mask"][last] for x in (found, expected)))
        moves = bid(found[-1]["action_mask"], step)
        found, expected = ours.step(moves), theirs.step(moves)


def test_maskable_ppo_learns_on_legal_moves_in_both_vector_environments():
    from sb3_contrib import MaskablePPO

    from swarmenv.batch.sb3 import VecEnv

    for env in (VecEnv("Goofspiel-v0", 4), gymnasium.make("swarmenv/Goofspiel-v0")):
        model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
        assert model.rollout_buffer.action_masks.sum(-1).mean() == 2.5


@pytest.mark.filterwarnings("ignore")
def test_faramas_checkers():
    parallel_api_test(ParallelEnv(ID))
    api_test(AECEnv(ID))
    check_env(gymnasium.make("swarmenv/OshiZumo-v0", max_cycles=1).unwrapped)


def test_an_illegal_move_raises_and_changes_nothing():
    env, gym, envs = (
        ParallelEnv("Goofspiel-v0"),
        gymnasium.make("swarmenv/Goofspiel-v0"),
        batch.make("Goofspiel-v0", 2),
    )
    vector = gymnasium.make_vec("swarmenv/Goofspiel-v0", 2)
    cases = [
        (
            env,
            {"defender": 0, "attacker": 1},
            {"defender": 1, "attacker": 1},
            "attacker's move 1 .bid-2. is illegal;",
        ),
        (gym, 2, 2, r"defender's move 2 .* allows 0 \(bid-1\), 1 \(bid-2\), 3"),
        (
            envs,
            {"defender": [0, 1], "attacker": [0, 1]},
            {"defender": [1, 1], "attacker": [1, 0]},
            "in row 1",
        ),
        (vector, [0, 1], [1, 1], "in row 1"),
    ]
    for one, first, second, message in cases:
        one.reset(seed=0)
        one.step(first)
        before = one.unwrapped.get_state()
        with pytest.raises(ValueError, match=message):
            one.step(second)
        np.testing.assert_equal(
            *([np.asarray(x) for x in (*s.state, *s[1:])] for s in (before, one.unwrapped.get_state()))
        )


def test_weight_on_illegal_moves_is_spread_in_proportion_or_else_evenly():
    env = ParallelEnv("Goofspiel-v0")
    env.reset(seed=0)
    env.step({"defender": 3, "attacker": 0})
    rising = Player(lambda seen: np.tile([0.1, 0.2, 0.3, 0.4], (len(seen), 1)), "defender", env.game)
    assert rising.strategy(env.turn())[0] == pytest.approx([1 / 6, 2 / 6, 3 / 6, 0])
    assert Player("bid-1", "attacker", env.game).strategy(env.turn())[0] == pytest.approx(
        [0, 1 / 3, 1 / 3, 1 / 3]
    )


def test_a_snapshot_repeats_its_chance_and_knows_that_it_has_ended():
    env = ParallelEnv(ID)
    env.reset(seed=2)
    start, twin, moves = env.get_state(), copy.deepcopy(env), {"defender": 4, "attacker": 4}
    assert env.step(moves)[1:3] == twin.step(moves)[1:3] and not env.agents
    end = env.get_state()
    envs = batch.make(ID, 2, "cpu")
    envs.set_state(end)
    env.set_state(start)
    assert env.agents and envs.ended.all()
    env.set_state(end)
    assert not env.agents
    cards = ParallelEnv("Goofspiel-v0")
    cards.reset(seed=0)
    cards.set_state(cards.get_state())
    assert cards.action_masks()["defender"].dtype == bool


def test_a_mixin_is_played_in_a_batch_and_sizes_its_own_space():
    class Harsh:
        def step(self, state, defender, attacker):
            following, reward, info = super().step(state, defender, attacker)
            return following, reward - 1, info

        def vector(self, state):
            return super().vector(state)[:, :3]

    swarmenv.register_game("Harsh-v0", type("Mine", (Harsh, MarkovGame), {}))
    results = []
    for env in (batch.make("Harsh-v0", 2, "cpu"), batch.make("Markov-v0", 2, "cpu")):
        env.reset(seed=0)
        seen, rewards, *_ = env.step({"defender": [0, 1], "attacker": [2, 3]})
        assert seen["defender"].shape[1:] == env.observation_space("defender").shape
        results.append(rewards["defender"])
    assert torch.allclose(results[0], results[1] - 1)


def test_a_best_response_in_play_holds_a_policy_to_its_security():
    options, rows = {"coins": 2, "max_cycles": 2}, 400
    response = swarmenv.best_response(ID, "uniform", episodes=1, **options)
    envs = gymnasium.make_vec(f"swarmenv/{ID}", rows, opponent=response, **options)
    envs.reset(seed=0)
    uniform = Player("uniform", "defender", envs.batch.game)
    returns = sum(envs.step(uniform.move(envs.batch.turn()))[1] for _ in range(2))
    scores = swarmenv.evaluate(ID, "uniform", episodes=2, **options)
    error = 3 * returns.std() / rows**0.5
    assert abs(returns.mean() - scores.security.mean) < error < scores.value.mean - scores.security.mean
