"""Seeding, resuming and the train command."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import safetensors.torch
from PIL import Image

import swarmenv
from swarmenv.evaluation import scoring
from swarmenv.scenarios import FormationGame
from swarmenv_baselines import seeds, stored
from swarmenv_baselines.recipes import RECIPES, Recipe
from swarmenv_baselines.training import Run

VERSION_1 = Path(__file__).with_name("version1")
VERSION_1_RECIPE = Recipe(
    "Markov-v0", "ppo", 384, {"obs_mode": "state"}, width=4, envs=8, rollout=24, batch=96
)


@pytest.fixture(autouse=True)
def short_validation(monkeypatch):
    monkeypatch.setattr(seeds, "VALIDATION", seeds.VALIDATION[:2])


def tiny(name, updates=4):
    recipe = replace(RECIPES[name], envs=8 if RECIPES[name].rollout < 100 else 1, batch=16, stage=2, epochs=1)
    return replace(recipe, steps=updates * recipe.update_steps)


def weights(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*er.safetensors")}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * name.startswith("stock")) for name in RECIPES]
)
def test_each_recipe_stores_the_policy_that_it_validated(name, tmp_path):
    run = Run(tiny(name, 1), 0, tmp_path)
    run.train()
    assert [point["role"] for point in run.latest] == list(RECIPES[name].roles)
    solved = scoring(run.recipe.env_id).validation.solved
    for point in run.latest:
        path, first = tmp_path / f"{point['role']}.json", seeds.VALIDATION.start
        result = swarmenv.evaluate(
            run.recipe.env_id, path, role=point["role"], episodes=2, solved=solved, seed=first
        )
        assert result.value.mean == pytest.approx(point["value"], abs=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "ppo-formation-screen",
        "selfplay-markov-varied",
        "descent-formation-varied",
        "selfplay-endurance-payoffs",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("mmd-endurance", "nash-dqn-endurance")),
    ],
)
def test_a_resumed_run_ends_like_one_that_never_stopped(name, tmp_path):
    recipe = tiny(name)
    whole, stopped = Run(recipe, 3, tmp_path / "whole"), Run(recipe, 3, tmp_path / "stopped")
    whole.train()

    def interrupt():
        if stopped.updates == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stopped.train(interrupt)
    assert weights(stopped.folder) != weights(whole.folder)
    resumed = Run(recipe, 3, stopped.folder, resume=True)
    assert resumed.updates == 2
    resumed.train()
    assert weights(resumed.folder) == weights(whole.folder)
    assert [point["value"] for point in resumed.curve] == [point["value"] for point in whole.curve]

    Run(recipe, 4, tmp_path / "other").train()
    assert weights(tmp_path / "other") != weights(whole.folder)


@pytest.mark.parametrize("name", ["selfplay-formation-varied", "descent-formation-varied"])
def test_training_draws_only_its_own_scenarios(name, tmp_path, monkeypatch):
    drawn, draw = set(), FormationGame.draw

    def recording(game, seed, episode):
        drawn.update(seed.tolist())
        return draw(game, seed, episode)

    monkeypatch.setattr(FormationGame, "draw", recording)
    Run(tiny(name), 999, tmp_path).train()
    assert drawn - set(seeds.VALIDATION) == set(range(999 * 2**21, 999 * 2**21 + 3 * 8))


def test_no_seed_or_length_reaches_the_test_seeds(tmp_path):
    last = seeds.for_stage(seeds.MAX_TRAINING_SEED, seeds.BLOCK // 256 - 1, 256)
    assert (
        last.stop
        == seeds.TRAINING.stop
        <= seeds.VALIDATION.start
        < seeds.TEST.start
        < seeds.TEST.stop
        < 2**32
    )
    with pytest.raises(ValueError, match="seed must be an integer from 0 to 999"):
        Run(tiny("ppo-markov-state"), seeds.TEST.start, tmp_path)
    with pytest.raises(ValueError, match="fewer steps"):
        Run(replace(RECIPES["ppo-markov-state"], steps=10**12), 999, tmp_path)


def test_a_version_1_run_resumes_and_a_newer_one_is_refused(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    run = Run(replace(VERSION_1_RECIPE, steps=576), 0, folder, resume=True)
    run.train()
    assert [point["steps"] for point in run.curve] == [0, 384, 576]

    path = folder / "resume.safetensors"
    tensors, metadata = stored.read_tensors(path)
    newer = {"run": json.dumps(json.loads(metadata["run"]) | {"version": 4})}
    for content, reason in [
        (safetensors.torch.save(tensors, newer), "format version 4"),
        (safetensors.torch.save(dict([next(iter(tensors.items()))]), metadata), "damaged"),
        (path.read_bytes()[:500], "not a valid safetensors file"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=reason):
            Run(VERSION_1_RECIPE, 0, folder, resume=True)


def test_the_command_trains_reports_and_protects_a_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["train", "ppo-formation-state", "--n-defenders", 3, "--json", "--steps"]
    status, out, err = cli(*command, 4096)
    folder = Path("runs/ppo-formation-state/seed-0")
    assert status == 0
    assert json.loads(out)[0]["policy"] == str(folder / "defender.json")
    assert "4,096 steps" in err
    assert swarmenv.policies.load(folder).env_options["n_defenders"] == 3
    with Image.open(folder / "curve.png") as picture:
        assert picture.height > 100
    assert (folder / "curve.pdf").read_bytes().startswith(b"%PDF") and (folder / "curve.svg").exists()

    before = weights(folder)
    assert "--resume" in cli(*command, 4096)[2]
    assert "holds no run to resume" in cli(*command, 4096, "--resume", "--seed", 1)[2]
    assert "opponent uniform, not nash" in cli(*command, 8192, "--resume", "--opponent", "nash")[2]
    assert weights(folder) == before
    assert cli(*command, 8192, "--resume")[0] == 0
    points = csv.DictReader((folder / "curve.csv").read_text().splitlines())
    assert [point["steps"] for point in points] == ["0", "4096", "8192"]


def test_the_command_lists_the_recipes(cli):
    assert [row["recipe"] for row in json.loads(cli("train", "--json")[1])] == list(RECIPES)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["ppo"], "choose from ppo-formation-state"),
        (["ppo-markov-state", "--steps", 0], "steps must be"),
        (["ppo-markov-state", "--seed", -1], "from 0 to 999"),
        (["ppo-markov-state", "--opponent", "line"], "unknown attacker policy"),
        (["ppo-markov-pixels", "--resolution", 8], "resolution must be"),
        (["ppo-markov-state", "--set", "entropy"], "NAME=VALUE"),
        (["ppo-markov-state", "--set", "entropy=much"], "entropy must be"),
        (["ppo-markov-state", "--set", "learning_rate=nan"], "learning_rate must be"),
        (["ppo-markov-state", "--set", "envs=2.5"], "envs must be"),
        (["ppo-markov-state", "--set", "keep=some"], "choose from last, best, all"),
        (["ppo-markov-state", "--set", "steps=5", "--steps", 6], "steps is set twice"),
        (["ppo-markov-state", "nash-dqn-endurance", "--set", "clip=0.1"], "unknown nash-dqn setting"),
        (["ppo-markov-state", "--resume"], "holds no run to resume"),
        (["mmd-endurance", "--opponent", "myopic"], "takes no --opponent"),
        (["descent-formation-varied", "--opponent", "nash"], "takes no --opponent"),
    ],
)
def test_bad_arguments_give_one_line_and_no_files(cli, tmp_path, arguments, reason):
    status, _, err = cli("train", *arguments, "--out", tmp_path)
    assert (status, err.count("\n")) == (1, 1)
    assert reason in err
    assert not any(tmp_path.iterdir())
