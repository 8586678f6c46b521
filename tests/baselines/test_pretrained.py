"""Loading trained policies, and refusing the wrong ones."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import safetensors.numpy
import torch

import swarmenv
from swarmenv_baselines import pretrained, settings
from swarmenv_baselines.recipes import RECIPES

VERSION_1 = Path(__file__).with_name("version1")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "run") / "defender.json"


def test_the_shipped_policies_are_todays_recipes_with_three_seeds():
    for name, recipe in RECIPES.items():
        wanted = json.loads(json.dumps(asdict(recipe)))
        names = {"env_id", "options", "roles", "opponent", "method", *settings.NAMES[recipe.method]} - {
            *settings.FREE
        }
        for role in recipe.roles:
            for seed in range(3):
                policy = pretrained.load(f"{name}{'-attacker' * (role == 'attacker')}@{seed}")
                record = policy.description["training"]
                found = settings.recorded(record["settings"])
                assert (policy.role, found["seed"], policy.description["encoder"]) == (
                    role,
                    seed,
                    recipe.encoder,
                )
                assert {key: found[key] for key in names} == {key: wanted[key] for key in names}
                assert 0 <= record["steps"] - recipe.steps < recipe.update_steps
    files = [path for path in pretrained.FOLDER.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".json", ".safetensors", ".csv"}
    assert sum(path.stat().st_size for path in files) < 10**7


def test_names_and_commands_need_no_torch():
    code = """
import sys
sys.modules["torch"] = None
from swarmenv_baselines import cli, pretrained
assert "ppo-markov-state" in pretrained.names() and pretrained.load("someone-elses") is None
assert not {"numba", "matplotlib", "safetensors"} & set(sys.modules)
pretrained.load("ppo-markov-state")
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert (
        "the trained policy ppo-markov-state needs torch: install the 'train' extra" in error.splitlines()[-1]
    )


def test_a_version_1_policy_computes_what_its_weights_say(stored):
    w = safetensors.numpy.load_file(stored.with_suffix(".safetensors"))
    observations = np.random.default_rng(0).random((5, 11), np.float32)
    x = (observations - w["encoder.mean"]) * w["encoder.scale"]
    for layer in ("encoder.body.0", "encoder.body.2"):
        x = np.maximum(x @ w[f"{layer}.weight"].T + w[f"{layer}.bias"], 0)
    odds = np.exp(x @ w["head.weight"].T + w["head.bias"])
    random_state = torch.get_rng_state()
    for path in (stored, stored.with_suffix(".safetensors"), stored.parent):
        policy = swarmenv.policies.load(path)
        np.testing.assert_allclose(policy(observations), odds / odds.sum(1, keepdims=True), atol=1e-5)
    assert torch.equal(torch.get_rng_state(), random_state)
    with pytest.raises(ValueError, match=r"batch of observations of shape \(11,\)"):
        policy(observations[0])


def test_a_pretrained_attacker_is_an_opponent_in_any_view():
    def mean_reward(opponent):
        envs = gymnasium.make_vec("swarmenv/FormationVaried-v0", 256, opponent=opponent, obs_mode="state")
        envs.reset(seed=0)
        return envs.step(np.arange(256) % 4)[1].mean()

    assert mean_reward("descent-formation-varied-attacker") < mean_reward("uniform") - 0.01
    env = gymnasium.make("swarmenv/MarkovVaried-v0", role="attacker", opponent="ppo-markov-varied-pixels@2")
    env.reset(seed=0)
    assert [env.step(0)[2] for _ in range(24)] == [False] * 23 + [True]


def test_a_policy_that_learned_without_the_clock_plays_a_game_that_has_it():
    def rewards(clock):
        envs = gymnasium.make_vec(
            "swarmenv/MarkovVaried-v0", 8, opponent="selfplay-markov-varied-attacker", clock=clock
        )
        envs.reset(seed=0)
        return [envs.step(np.arange(8) % 6)[1] for _ in range(3)]

    np.testing.assert_allclose(rewards(True), rewards(False), atol=1e-6)


def test_a_pixel_policy_plays_other_swarm_sizes():
    uniform, learned = (
        swarmenv.evaluate("FormationVaried-v0", name, episodes=128, n_defenders=8).exploitability
        for name in ("uniform", "descent-formation-varied")
    )
    assert learned.high < uniform.low


@pytest.mark.parametrize(
    ("env_id", "name", "options", "reason"),
    [
        ("Formation-v0", "descent-formation-varied", {}, "made for FormationVaried-v0, not Formation-v0"),
        ("Markov-v0", "ppo-markov-state", {"role": "attacker"}, "plays the defender, not the attacker$"),
        ("Endurance-v0", "mmd-endurance@1", {"role": "attacker"}, "its attacker is mmd-endurance-attacker$"),
        ("Endurance-v0", "mmd-endurance-attacker", {"role": "defender"}, "its defender is mmd-endurance$"),
        ("Formation-v0", "ppo-formation-state", {"n_attackers": 7}, r"shape \(166,\).* give \(179,\)"),
        ("Formation-v0", "ppo-formation-state", {"n_defenders": 5, "n_attackers": 7}, "n_defenders=6, not 5"),
        ("Formation-v0", "ppo-formation-pixels", {"resolution": 64}, "resolution=16, not 64"),
        (
            "Formation-v0",
            "ppo-formation-screen",
            {"defender_action": "formation"},
            "defender_action='screen'",
        ),
        ("Endurance-v0", "nash-dqn-endurance", {"n_defenders": 5, "n_attackers": 7}, "n_defenders=6, not 5"),
        ("Markov-v0", "ppo-markov-state@7", {}, "choose from 0, 1, 2"),
        ("Markov-v0", "model.zip", {}, "unknown defender policy .*module:callable"),
        ("Markov-v0", "nowhere/defender.json", {}, "does not exist"),
        ("Markov-v0", str(pretrained.FOLDER / "selfplay-markov-varied/seed-0"), {}, "not a single policy"),
        ("Markov-v0", "ppo", {}, "a pretrained policy .*ppo-markov-state"),
    ],
)
def test_a_policy_for_another_game_is_refused(env_id, name, options, reason):
    with pytest.raises(ValueError, match=reason):
        swarmenv.evaluate(env_id, name, episodes=2, **options)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 3}, "format version 3.*upgrade"),
        ({"version": "1"}, "no valid format version"),
        ({"format": "other"}, "not a swarmenv policy"),
        ({"env_id": "Markov-v1"}, "made for Markov-v1, and this swarmenv has .*Markov-v0"),
        ({"observation_shape": [12]}, r"shape \(12,\).* gives \(11,\)"),
        ({"env_options": {"sketch": "elsewhere"}}, "unknown option 'sketch'"),
        ({"encoder": "pairs"}, "'pairs' cannot read Markov-v0.*flat"),
        ({"width": None}, "width must be"),
        ({"width": 5}, "do not fit"),
        ({"weights_sha256": "0"}, "damaged"),
    ],
)
def test_a_wrong_description_is_refused(stored, change, reason):
    stored.write_text(json.dumps(json.loads(stored.read_text()) | change))
    with pytest.raises(ValueError, match=reason):
        pretrained.load(str(stored))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_saved_on_windows_loads(stored, encoding):
    stored.write_text(stored.read_text(), encoding, newline="\r\n")
    assert pretrained.load(str(stored)).env_id == "Markov-v0"


def test_missing_weights_and_broken_json_are_named(stored):
    stored.with_suffix(".safetensors").unlink()
    with pytest.raises(ValueError, match="are not beside it"):
        pretrained.load(str(stored))
    stored.write_text(stored.read_text()[:40])
    with pytest.raises(ValueError, match="no valid JSON"):
        pretrained.load(str(stored))
