"""A researcher's experiment: changing settings, following curves, and comparing runs."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swarmenv
from swarmenv_baselines import curves, entries, leaderboard, pretrained, seeds, settings
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.training import LEARNERS, Run

SMALL = ("envs=4", "rollout=3", "batch=6", "width=8")
MINE = """
import numpy as np
import torch
import swarmenv

class Remembering:
    remembers = True

    def reset(self, rows):
        pass

    def __call__(self, observations):
        return np.full((len(observations), 8), 1 / 8)

class Small(torch.nn.Linear):
    def forward(self, image):
        return super().forward(image.flatten(1) / 255).softmax(1)

remembering, league = Remembering(), swarmenv.Mixture(["myopic", "paced"])
first, second = both = [Small(16 * 16 * 10, 8) for _ in range(2)]
"""


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.setattr(seeds, "VALIDATION", seeds.VALIDATION[:3])
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def short(register):
    return register("Short-v0", "Endurance-v0", max_cycles=4)


def small(env_id, *changes):
    return settings.changed(replace(RECIPES["selfplay-endurance-payoffs"], env_id=env_id), [*SMALL, *changes])


def train(cli, env_id, *arguments):
    changes = [x for one in SMALL for x in ("--set", one)]
    return cli("train", "selfplay-endurance-payoffs", "--env", env_id, *changes, *arguments)


def points(folder):
    return list(csv.DictReader((Path(folder) / "curve.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    "name",
    [
        "ppo-markov-varied-state",
        "selfplay-endurance-payoffs",
        "descent-formation-varied",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("mmd-endurance", "nash-dqn-endurance", "stock-ppo-endurance")
        ),
    ],
)
def test_each_setting_that_a_learner_offers_changes_what_it_learns(name):
    others = {
        "envs": 3,
        "rollout": 6,
        "batch": 4,
        "epochs": 3,
        "learning_rate": 0.02,
        "entropy": 0.7,
        "width": 6,
    }
    others |= {"entropy_decay": 1, "gamma": 0.1, "gae_lambda": 0.1, "clip": 1e-4, "value_weight": 9}
    others |= {"max_gradient": 1e-6, "encoder": "flat"}
    base = replace(RECIPES[name], envs=2, rollout=4, batch=8, epochs=2)

    def learned(recipe):
        learner = Run(recipe, 0, Path("none")).learner
        for share in (1, 0.5):
            learner.update(share * recipe.learning_rate)
        return [x.tolist() for x in learner.networks["defender"].parameters()]

    usual = learned(base)
    assert usual == learned(base)
    for setting in set(settings.NAMES[base.method]) - {*settings.FREE, "stage"}:
        assert learned(settings.changed(base, [f"{setting}={others[setting]}"])) != usual, setting


def test_settings_are_recorded_and_a_resumed_run_keeps_them(cli, short):
    assert settings.NAMES.keys() == LEARNERS.keys()
    assert train(cli, short, "--set", "learning-rate=1e-2", "--set", "score_every=24", "--steps", 60)[0] == 0
    command = ["train", "selfplay-endurance-payoffs", "--env", short, "--resume"]
    assert "trained with learning_rate 0.01, not 0.5" in cli(*command, "--set", "learning_rate=0.5")[2]
    status, _, err = cli(
        *command, "--steps", 72, "--seed", 0, "--seed", 1, "--set", "envs=4", "--set", "rollout=3"
    )
    assert status == 0 and "seed-1 holds no run yet" in err
    folder = Path("runs/selfplay-endurance-payoffs/seed-0")
    recorded = pretrained.load(str(folder / "defender.json")).description["training"]["settings"]
    assert (recorded["learning_rate"], recorded["width"], recorded["steps"]) == (0.01, 8, 72)
    assert [int(point["steps"]) for point in points(folder)[::2]] == [0, 24, 48, 60, 72]


def test_a_curve_has_intervals_and_the_pairs_nash_conv_and_scoring_changes_nothing(short):
    Run(small(short, "steps=48", "keep=all"), 0, Path("all")).train()
    Run(small(short, "steps=48", "keep=best"), 0, Path("best")).train()
    Run(small(short, "steps=48", "score_every=1e6"), 0, Path("rare")).train()
    assert Path("all/defender.safetensors").read_bytes() == Path("rare/defender.safetensors").read_bytes()
    curve = points("all")[::2]
    assert [int(point["steps"]) for point in curve] == [0, 12, 24, 36, 48] and len(points("rare")) == 4

    pair = (f"all/step-24/{role}.json" for role in ("defender", "attacker"))
    result = swarmenv.evaluate(short, *pair, episodes=3, seed=seeds.VALIDATION.start)
    for name in ("exploitability", "nash_conv"):
        found = [float(curve[2][name + end]) for end in ("", "_low", "_high")]
        assert found == pytest.approx(getattr(result, name), abs=1e-4)
    for role in ("defender", "attacker"):
        best = min(curves.read(Path("best/curve.csv"), role), key=lambda point: point["exploitability"])
        assert pretrained.load(f"best/best/{role}.json").description["training"]["steps"] == best["steps"]


def test_a_curve_goes_to_tensorboard(short):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    Run(small(short, "steps=12"), 0, Path("run")).train()
    Run(small(short, "steps=24"), 0, Path("run"), resume=True).train()
    logged = events.EventAccumulator("run/tensorboard").Reload().Scalars("attacker/nash_conv")
    expected = [(int(point["steps"]), float(point["nash_conv"])) for point in points("run")[1::2]]
    np.testing.assert_allclose([(event.step, event.value) for event in logged], expected, atol=1e-6)


def test_of_two_trainings_in_one_folder_one_is_refused(short):
    first, second = (Run(small(short, "steps=12", f"entropy={x}"), 0, Path("run")) for x in (0.1, 0.3))

    def start_the_second():
        with pytest.raises(ValueError, match="another training is using"):
            second.train()

    first.train(start_the_second)
    start_the_second()
    assert pretrained.load("run/defender.json").description["training"]["settings"]["entropy"] == 0.1


def test_only_runs_that_differ_in_their_seed_alone_are_pooled(cli, short, monkeypatch):
    for folder, seed, *changes in [
        ("a", 0, "steps=12"),
        ("b", 1, "steps=12", "keep=best"),
        ("a", 2, "steps=24"),
        ("b", 0, "steps=12", "entropy=0.5"),
    ]:
        Run(small(short, *changes), seed, Path(folder, "mine", f"seed-{seed}")).train()
    shutil.copytree("a/mine/seed-0", "b/mine/seed-7")
    drawn, draw = {}, curves.draw
    monkeypatch.setattr(curves, "draw", lambda path, panels: draw(path, panels) or drawn.update(panels))
    command = ["leaderboard", short, "--runs", "a", "--runs", "b", "--episodes", 2, "--out", "out"]
    status, _, err = cli(*command, "--role", "defender")
    assert status == 0, err
    rows = leaderboard.read(Path("out/leaderboard.json"))["boards"][0]["rows"]
    entropy = RECIPES["selfplay-endurance-payoffs"].entropy
    assert {row["policy"]: row["steps"] for row in rows if row["kind"] == "learned"} == {
        f"mine (entropy {entropy}, steps 12)": [12, 12],
        f"mine (entropy {entropy}, steps 24)": [24],
        "mine (entropy 0.5, steps 12)": [12],
        f"mine (entropy {entropy}, steps 12, copy in {Path('b/mine/seed-7')})": [12],
    }
    (panel,) = drawn.values()
    assert (panel.score, len(panel.runs), list(panel.levels)) == (
        "exploitability",
        4,
        ["uniform", "blind", "ranked"],
    )
    blind = swarmenv.evaluate(short, "blind", episodes=3, seed=seeds.VALIDATION.start)
    assert panel.levels["blind"] == pytest.approx(blind.exploitability.mean, abs=1e-5)
    mixed = "a/mine/seed-0/defender.json,a/mine/seed-2/defender.json"
    assert "they differ in steps" in cli(*command, "--policy", mixed)[2]

    # The picture of an earlier leaderboard does not stay beside the tables of a later one.
    assert Path("out/curves.png").exists()
    assert cli("leaderboard", "Formation-v0", *command[2:], "--role", "attacker")[0] == 0
    assert not list(Path("out").glob("curves.*"))


def test_a_band_is_the_range_of_the_seeds_or_one_seeds_interval():
    one, two = (
        [{"steps": t, "value": x, "value_low": x - 1, "value_high": x + 2} for t, x in curve]
        for curve in ([(0, 0), (10, 4)], [(0, 2), (5, 0), (10, 8)])
    )
    np.testing.assert_array_equal(curves.band([one, two], "value"), [[0, 10], [1, 6], [0, 4], [2, 8]])
    np.testing.assert_array_equal(curves.band([one], "value"), [[0, 10], [0, 4], [-1, 3], [2, 6]])


def test_the_shipped_seeds_of_each_recipe_make_one_row():
    found = entries.trained([pretrained.FOLDER])
    assert [(entry.name, len(entry.policies)) for entry in found] == [
        (name, 3) for name in pretrained.names()
    ]


def test_a_users_policies_enter_with_their_view_their_seeds_and_their_own_method(cli, short):
    Path("researcher.py").write_text(MINE)
    command = ["leaderboard", short, "--role", "defender", "--episodes", 2, "--out", "out"]
    assert "--obs-mode and --resolution" in cli(*command, "--policy", "researcher:first")[2]
    assert "need --policy" in cli(*command, "--resolution", 16)[2]
    names = [f"researcher:{x}" for x in ("first,researcher:second", "both", "first", "remembering", "league")]
    Run(small(short, "steps=12"), 0, Path("runs/mine/seed-0")).train()
    chosen = [x for name in names for x in ("--policy", name)]
    status, out, err = cli(*command, *chosen, "--resolution", 16, "--runs", "runs", "--json")
    assert status == 0, err
    rows = {row["policy"]: row for row in json.loads(out)["boards"][0]["rows"]}
    joined, listed, alone = (rows[name]["exploitability"] for name in names[:3])
    assert joined == listed and joined["by_seed"][0] == alone["mean"] != joined["by_seed"][1]
    title, *lines = Path("out/leaderboard.md").read_text("utf-8").split("\n## ")[1].splitlines()
    assert "exact" not in title
    for name, words in zip(
        names[1:], ["exact | 2 |", "options 16x16", "lower bound", "enclosed"], strict=True
    ):
        assert words in next(line for line in lines if line.startswith(f"| {name} "))
