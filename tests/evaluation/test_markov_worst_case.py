"""Worst cases in the Markov game, against a plain walk of the tree."""

import sys

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from support import close
from swarmenv import batch, evaluate
from swarmenv.core.game import map_state
from swarmenv.games import markov
from swarmenv.markov import scores

WEIGHTS = np.random.default_rng(0).normal(size=(11, 6))


def wavy(sharpness, frequency):
    def policy(seen):
        logits = sharpness * np.sin(frequency * seen[:, :11].astype(float) @ WEIGHTS)
        odds = np.exp(logits - logits.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)

    return policy


def of_pixels(images):
    """Deterministic, and led by where the swarms stand, which is by their last moves."""
    marks = images[..., :2].reshape(len(images), -1) > 100
    return np.eye(6)[marks @ np.arange(marks.shape[1]) % 6]


def of_the_clock(seen):
    return np.eye(6)[np.rint(12 * seen[:, -2]).astype(int) % 6]


of_pixels.env_options = {"obs_mode": "raster", "resolution": 16}
of_the_clock.env_options = {"clock": True}
POLICIES = {
    "smooth": wavy(1, 1),
    "sharp": wavy(30, 3),
    "rough": wavy(3, 10),
    "deterministic": wavy(1e9, 30),
    "pixels": of_pixels,
    "clock": of_the_clock,
}
SEATS = [("Markov-v0", "defender"), ("MarkovVaried-v0", "attacker")]


def walked(env_id, policy, role, rounds, count):
    """The mean worst case, through the game's own `step` and `observe`."""
    game = batch.open_game(env_id, max_cycles=rounds, **getattr(policy, "env_options", {}))
    sign = 1 if role == "defender" else -1

    def worst(state, weights):
        mix = policy(game.observe(state))
        row, own, reply = np.nonzero(np.repeat(mix[:, :, None], 6, 2))
        following, utility, _ = game.step(map_state(lambda x: x[row], state), *(own, reply)[::sign])
        total = np.zeros((len(mix), 6))
        rest = worst(following, weights[1:]) if len(weights) > 1 else 0.0
        np.add.at(total, (row, reply), mix[row, own] * (sign * weights[0] * utility + rest))
        return total.min(1)

    return worst(game.scenarios(range(count)), markov.discounts(rounds)).mean()


@pytest.mark.parametrize(("env_id", "role"), SEATS)
@pytest.mark.parametrize("name", ["rough", "pixels", "clock"])
def test_short_games_are_exact(env_id, role, name):
    found = evaluate(env_id, POLICIES[name], role=role, episodes=2, max_cycles=3)
    assert (found.method, found.solved) == ("exact", 2)
    close(found.security.mean, walked(env_id, POLICIES[name], role, 3, 2), 1e-6)


@pytest.mark.parametrize(("env_id", "role"), SEATS)
@pytest.mark.parametrize("name", POLICIES)
def test_the_fitted_method_matches_the_tree_at_four_rounds(monkeypatch, env_id, role, name):
    monkeypatch.setattr(scores, "MAX_ROUNDS", 0)
    found = evaluate(env_id, POLICIES[name], role=role, episodes=1, max_cycles=4)
    assert found.method == "fitted"
    close(found.security.mean, walked(env_id, POLICIES[name], role, 4, 1), 5e-4)


@pytest.mark.parametrize("name", ["deterministic", "pixels"])
def test_a_deterministic_policys_worst_case_was_really_played(name):
    found = evaluate("MarkovVaried-v0", POLICIES[name], episodes=2, max_cycles=6)
    assert -1e-6 < found.security.mean - walked("MarkovVaried-v0", POLICIES[name], "defender", 6, 2) < 2e-3


@pytest.mark.parametrize("opponent", ["jam", "best-response", "minimax"])
def test_no_opponent_beats_the_worst_case(opponent):
    found = evaluate("Markov-v0", POLICIES["deterministic"], opponent, episodes=1, max_cycles=10)
    assert found.security.mean <= found.value.mean + 1e-6


def test_the_luck_of_sampled_moves_does_not_reach_the_worst_case():
    """Single episodes against the best reply fall on both sides of the worst case, which stays where it is."""
    results = [
        evaluate("Markov-v0", "uniform", "jam", episodes=1, seed=seed, max_cycles=5) for seed in range(5)
    ]
    luck = [result.value.mean - result.security.mean for result in results]
    assert min(luck) < -1e-3 < 1e-3 < max(luck)
    assert np.ptp([result.exploitability.mean for result in results]) < 3e-4


@pytest.mark.parametrize(("env_id", "role"), SEATS)
def test_minimax_cannot_be_exploited(env_id, role):
    found = evaluate(env_id, "minimax", "minimax", role=role, episodes=2)
    assert found.exploitability.mean <= found.nash_conv.mean < 5e-5
    close(found.value.mean, found.security.mean, 5e-5)


def test_the_scores_add_up():
    run = {"episodes": 3, "max_cycles": 6, "solved": 2}
    ours = evaluate("MarkovVaried-v0", "lookahead", POLICIES["smooth"], **run)
    theirs = evaluate("MarkovVaried-v0", POLICIES["smooth"], "lookahead", role="attacker", **run)
    game = batch.open_game("MarkovVaried-v0")
    close(
        ours.security.mean + ours.exploitability.mean,
        game.solve(game.scenarios(range(2)), 6).value.mean(),
        1e-6,
    )
    for result in (ours, theirs):
        close(result.nash_conv.mean, ours.exploitability.mean + theirs.exploitability.mean, 1e-5)


@pytest.mark.slow
def test_neither_chunk_nor_backend_nor_earlier_calls_matter():
    found = []
    for run in ({}, {"chunk": 2}, {"fused": False}):
        result = evaluate("MarkovVaried-v0", POLICIES["smooth"], episodes=3, max_cycles=5, **run)
        found.append((result.security, result.nash_conv))
        evaluate("MarkovVaried-v0", "uniform", "probe", episodes=3, max_cycles=5)
    close(found[1], found[0], 1e-7)
    close(found[2], found[0], 1e-5)


def test_search_extends_the_worst_case_to_every_scenario():
    def score(**run):
        return evaluate("MarkovVaried-v0", "dataset-prior", max_cycles=5, **run)

    both, first = score(episodes=4, solved=1, search=True), score(episodes=1)
    rest = score(episodes=3, seed=1, solved=0, search=True)
    assert (both.searched, both.solved, first.searched, rest.exploitability, rest.method) == (
        True,
        1,
        False,
        None,
        None,
    )
    close(4 * both.security.mean, first.security.mean + 3 * rest.security.mean, 1e-6)
    close(both.exploitability.mean, first.exploitability.mean, 1e-6)


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_a_side_with_memory_is_asked_in_real_play_only(role):
    calls = []

    def remembering(seen):
        calls.append(len(seen))
        return np.full((len(seen), 6), 1 / 6)

    remembering.remembers, remembering.reset = True, lambda rows: calls.append(bool(rows.all()))
    run = {"role": role, "episodes": 2, "max_cycles": 5}
    found, plain = evaluate("Markov-v0", remembering, **run), evaluate("Markov-v0", "uniform", **run)
    assert (found.method, found.exploitability_bound) == ("lower bound", None)
    close(
        (found.exploitability.mean, found.nash_conv.mean),
        (plain.exploitability.mean, plain.nash_conv.mean),
        1e-4,
    )
    found, plain = (evaluate("Markov-v0", "best-response", x, **run) for x in (remembering, "uniform"))
    assert found.nash_conv is None and "no worst case of its own" in found.note
    close(found.value.mean, plain.value.mean, 1e-4)
    episodes = [calls[first : first + 6] for first in range(0, len(calls), 6)]
    assert all(reset is True and len(set(rows)) == 1 for reset, *rows in episodes)


@pytest.mark.slow
def test_long_episodes_solve_fewer_scenarios():
    found = evaluate("Markov-v0", "minimax", "jam", episodes=2, max_cycles=1000)
    assert found.solved == 1
    assert found.exploitability.mean < 1e-4


def test_the_table_says_how_and_over_how_many(cli):
    run = "evaluate", "Markov-v0", "--policy", "uniform", "--episodes", 3, "--clock", "--max-cycles"
    assert "exact, over all 3 scenarios" in cli(*run, 2)[1]
    assert "fitted, over the first 2 of" in cli(*run, 5, "--solved", 2)[1]
    assert "worst case" not in cli(*run, 5, "--solved", 0)[1]
    assert "worst case ≤" in cli(*run, 5, "--solved", 0, "--search")[1]


class _LikeAnAppleGpu(TorchFunctionMode):
    """Refuses float64, and NumPy arrays that meet a tensor without being moved to its device."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        moved = func in (torch.tensor, torch.asarray, torch.as_tensor)
        assert func is not torch.Tensor.__array__
        assert moved or not any(isinstance(x, np.ndarray) for x in tree_leaves(args)), func
        result = func(*args, **(kwargs or {}))
        assert getattr(result, "dtype", None) is not torch.float64, func
        return result


@pytest.mark.parametrize("rounds", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_a_device_without_float64(monkeypatch, rounds):
    run = {"role": "attacker", "episodes": 2, "max_cycles": rounds}
    expected = evaluate("MarkovVaried-v0", "minimax", POLICIES["smooth"], **run)
    for name, module in list(sys.modules.items()):
        if name.startswith("swarmenv.") and hasattr(module, "widest"):
            monkeypatch.setattr(
                module, "widest", lambda x: "float64" if isinstance(x, np.ndarray) else "float32"
            )
    with _LikeAnAppleGpu():
        found = evaluate("MarkovVaried-v0", "minimax", POLICIES["smooth"], fused=False, **run)
    close((found.security, found.nash_conv), (expected.security, expected.nash_conv), 1e-5)
