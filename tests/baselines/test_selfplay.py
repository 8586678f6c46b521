"""Plain self-play, and the callback for Stable-Baselines3."""

import ast
import csv
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import softmax
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure

import swarmenv
from frames import Pennies
from swarmenv.batch.sb3 import VecEnv
from swarmenv_baselines import curves, seeds, selfplay
from swarmenv_baselines.callbacks import ExploitabilityCallback
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.selfplay import SelfPlay, Settings
from swarmenv_baselines.training import Run

PAYOFFS = np.array([[2.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])


class Biased(Pennies):
    def step(self, state, defender, attacker):
        return state, self.backend.floats(PAYOFFS)[defender, attacker], {}


@pytest.mark.slow
def test_both_sides_settle_on_the_quantal_equilibrium_of_a_users_game(register):
    settings = Settings(register("Biased-v0", Biased), envs=1024, rollout=1, entropy=1.0, width=8)
    torch.manual_seed(0)
    learner = SelfPlay(settings, range(1024))
    for update in range(200):
        learner.update(0.003 * (1 - update / 200))

    # Advantages are divided by their deviation, so that times the entropy's weight is the temperature.
    p, q = np.ones(3) / 3, np.ones(2) / 2
    for _ in range(500):
        temperature = settings.entropy * np.sqrt(p @ PAYOFFS**2 @ q - (p @ PAYOFFS @ q) ** 2)
        p, q = (
            0.9 * p + 0.1 * softmax(PAYOFFS @ q / temperature),
            0.9 * q + 0.1 * softmax(-p @ PAYOFFS / temperature),
        )
    for network, expected in zip(learner.networks.values(), (p, q), strict=True):
        np.testing.assert_allclose(network(learner.played["last"][0]).mean(0).detach(), expected, atol=0.025)


def test_advantages_are_sums_of_errors_up_to_the_end_of_an_episode():
    values, rewards = torch.randn(8, 1), torch.randn(7, 1)
    found = selfplay.advantages(values, rewards, torch.arange(7)[:, None] == 4, 0.5)
    errors = [rewards[t] + (t != 4) * values[t + 1] - values[t] for t in range(7)]
    for t in range(7):
        expected = sum(0.5 ** (u - t) * errors[u] for u in range(t, 5 if t < 5 else 7))
        torch.testing.assert_close(found[t], expected)


class Forbidden(Biased):
    """The defender may not play its first move."""

    def action_mask(self, state, role):
        return self.backend.floats([[role == "attacker", 1, 1][: len(self.moves[role])]] * len(state.key)) > 0


class Quitting(Pennies):
    """Each round pays the defender 1. Its first move ends the episode, and pays 1.5."""

    def step(self, state, defender, attacker):
        return state._replace(size=state.size * (defender != 0)), 1.0 + 0.5 * (defender == 0), {}

    def terminated(self, state):
        return state.size == 0


def trained_on(env_id, **options):
    torch.manual_seed(0)
    learner = SelfPlay(Settings(env_id, options, envs=128, rollout=4, entropy=0.1, width=8), range(128))
    for update in range(100):
        learner.update(0.01 * (1 - update / 100))
    return learner


def test_self_play_learns_among_the_legal_moves(register):
    learner = trained_on(register("Forbidden-v0", Forbidden))
    assert learner.played["defender moves"].min() == 1
    # Without the first row, the attacker's first move is dominant, where it would otherwise mix.
    assert learner.played["attacker moves"].float().mean() < 0.1
    # The loss sees the mixes that were played, so nothing reaches the illegal move's logit.
    assert learner.networks["defender"].head.bias.grad[0] == 0


def test_self_play_does_not_shift_the_rewards_of_a_game_that_can_end(register):
    # With the mean taken off the rewards, going on would cost and quitting would pay.
    learner = trained_on(register("Quitting-v0", Quitting), max_cycles=8)
    assert (learner.played["defender moves"] == 0).float().mean() < 0.1


@pytest.mark.parametrize(("game", "reason"), [(Forbidden, "illegal moves"), (Quitting, "early endings")])
def test_only_self_play_takes_such_games(register, tmp_path, game, reason):
    changes = {"env_id": register("Mine-v0", game), "envs": 4, "steps": 1}
    with pytest.raises(ValueError, match=f"has {reason}, which ppo cannot"):
        Run(replace(RECIPES["ppo-formation-state"], **changes), 0, tmp_path)
    Run(replace(RECIPES["selfplay-endurance"], **changes), 0, tmp_path).train()
    assert all(point["exploitability"] >= 0 for point in curves.read(tmp_path / "curve.csv", "defender"))


@pytest.mark.parametrize("side", [16, 17, 18, 19, 64])
def test_the_network_sees_every_pixel_standardised(side):
    body = selfplay.Body((side, side, 2), 8)
    image = (255 * torch.rand(3, side, side, 2)).requires_grad_()
    body.calibrate(image.detach())
    standardised = ((image - body.mean) * body.scale).permute(0, 3, 1, 2)
    torch.testing.assert_close(body(image), body.layers(standardised))
    body.layers[0](image.permute(0, 3, 1, 2)).sum().backward()
    assert image.grad.all()


def test_a_continuous_action_is_refused():
    with pytest.raises(ValueError, match="discrete moves"):
        SelfPlay(Settings("Formation-v0", {"defender_action": "screen"}), range(256))


def test_the_file_stands_alone():
    tree = ast.parse(Path(selfplay.__file__).read_text("utf-8"))
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name for name in modules if name.startswith("swarmenv")} == {
        "swarmenv",
        "swarmenv.backends.graphs",
    }


@pytest.mark.slow
def test_a_copy_runs_on_any_id(tmp_path):
    command = [sys.executable, shutil.copy(selfplay.__file__, tmp_path / "mine.py"), "Formation-v0", "1"]
    done = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("exploitability") >= 2


def test_the_callback_logs_exact_scores_and_leaves_training_as_it_was(tmp_path):
    options = {"role": "attacker", "obs_mode": "payoffs", "max_cycles": 4}

    def trained(callback):
        env = VecEnv("Endurance-v0", 4, **options)
        model = PPO("MlpPolicy", env, 0.01, n_steps=8, batch_size=32, n_epochs=1, seed=0)
        model.set_logger(configure(str(tmp_path), ["csv"] if callback else []))
        return model.learn(160, callback)

    scores = ExploitabilityCallback("Endurance-v0", every=64, episodes=3, **options)
    model, plain = trained(scores), trained(None)
    np.testing.assert_array_equal(model.policy.parameters_to_vector(), plain.policy.parameters_to_vector())
    final = swarmenv.evaluate("Endurance-v0", plain, episodes=3, seed=seeds.VALIDATION.start, **options)
    rows = csv.DictReader((tmp_path / "progress.csv").read_text("utf-8").splitlines())
    logged = [row for row in rows if row["eval/exploitability"]]
    assert [int(row["time/total_timesteps"]) for row in logged] == [0, 64, 128, 160]
    assert {row["eval/method"] for row in logged} == {"exact"}
    first, *_, last = (float(row["eval/exploitability"]) for row in logged)
    assert first != last == final.exploitability.mean == scores.history[-1][1].exploitability.mean
