"""What a run depends on, and what an interruption leaves."""

import json
import os
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import swarmenv
from swarmenv.sketch import load_sketch
from swarmenv_baselines import pretrained, seeds
from swarmenv_baselines.recipes import Recipe
from swarmenv_baselines.training import Run

VERSION_2 = Path(__file__).with_name("version2")
TWO_POLICIES = swarmenv.Variant(policies={"calm": [0.4] * 6, "keen": [0.6] * 6})
RECIPE = Recipe("Markov-v0", "ppo", 32, {"obs_mode": "state"}, width=4, envs=8, rollout=4, batch=32, stage=1)
VERSION_2_RECIPE = replace(
    RECIPE,
    method="plain-self-play",
    encoder="plain",
    gae_lambda=0.5,
    roles=("defender", "attacker"),
    options={"obs_mode": "state", "variant": TWO_POLICIES, "sketch": "synthetic"},
)


@pytest.fixture(autouse=True)
def short_validation(monkeypatch):
    monkeypatch.setattr(seeds, "VALIDATION", seeds.VALIDATION[:2])


def run(folder, steps=32, opponent="uniform", **options):
    recipe = replace(RECIPE, steps=steps, opponent=opponent, options=RECIPE.options | options)
    return Run(recipe, 0, folder, resume=(folder / "resume.safetensors").exists())


def test_a_run_follows_its_sketchs_contents_and_not_its_path(tmp_path):
    sketch, path = load_sketch("synthetic"), tmp_path / "my.sketch"
    sketch.save(path)
    run(tmp_path, sketch=str(path)).train()
    assert run(tmp_path, sketch="synthetic").updates == 1
    for other, what in [
        (load_sketch("uavswarm"), "sketch"),
        (replace(sketch, prior=sketch.prior + 1), "prior"),
    ]:
        other.save(path)
        with pytest.raises(ValueError, match=f"{what} [0-9a-f]{{64}}, not"):
            run(tmp_path, sketch=str(path))


def test_a_run_resumes_only_on_its_own_variant(tmp_path):
    path = tmp_path / "mine.toml"
    swarmenv.Variant(start=[0.3] * 11).save(path)
    started = run(tmp_path, variant=str(path))
    swarmenv.Variant(start=[0.4] * 11).save(path)
    started.train()
    trained_on = swarmenv.Variant(start=[0.3] * 11)
    assert pretrained.load(str(tmp_path)).description["variant"] == trained_on.digest
    result = swarmenv.evaluate(
        "Markov-v0", tmp_path, episodes=2, solved=0, seed=seeds.VALIDATION.start, variant=trained_on
    )
    assert started.latest[0]["value"] == pytest.approx(result.value.mean, abs=1e-5)
    assert run(tmp_path, variant=trained_on).updates == 1
    for options in ({}, {"variant": str(path)}):
        with pytest.raises(ValueError, match=f"trained with variant {trained_on.digest}"):
            run(tmp_path, **options)


def test_a_run_resumes_only_against_the_same_opponent(tmp_path):
    source = pretrained.FOLDER / "selfplay-markov-varied"
    rival = shutil.copytree(source / "seed-0", tmp_path / "rival") / "attacker.json"
    run(tmp_path / "run", opponent=str(rival), preset="varied").train()
    shutil.copytree(source / "seed-1", rival.parent, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="opponent's weights"):
        run(tmp_path / "run", opponent=str(rival), preset="varied")


def test_a_version_2_run_loads_and_resumes(tmp_path):
    folder = shutil.copytree(VERSION_2, tmp_path / "run")
    policy = pretrained.load(str(folder / "defender.json"))
    assert (policy.description["version"], policy.description["variant"]) == (2, TWO_POLICIES.digest)
    resumed = Run(replace(VERSION_2_RECIPE, steps=64), 0, folder, resume=True)
    seen = resumed.learner.env.observe()["defender"]
    np.testing.assert_allclose(policy(seen), resumed.learner.networks["defender"](seen).detach(), atol=1e-4)
    resumed.train()
    assert [point["steps"] for point in resumed.curve[::2]] == [0, 32, 64]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"moves": {"defender": ["calm"]}}, "moves must be lists"),
        ({"moves": {"defender": ["calm"], "attacker": ["probe"]}}, "do not fit"),
        ({"variant": 5}, "variant must be"),
        ({"observation_shape": []}, "cannot read observations"),
        ({"observation_shape": ["11"]}, "observation_shape must be"),
        ({"encoder": "mine"}, "unknown encoder"),
    ],
)
def test_a_wrong_version_2_description_is_refused(tmp_path, change, reason):
    path = shutil.copytree(VERSION_2, tmp_path / "run") / "defender.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change), "utf-8")
    with pytest.raises(ValueError, match=reason):
        pretrained.load(str(path))


def test_a_kill_between_any_two_writes_leaves_a_whole_policy(tmp_path, monkeypatch):
    def contents(folder):
        return sorted(path.name for path in folder.iterdir()), (folder / "defender.safetensors").read_bytes()

    def train_until(writes, folder):
        """Whether training ended before it had replaced that many files."""
        calls, replace_file = count(), os.replace

        def killing(draft, target):
            if next(calls) == writes:
                raise KeyboardInterrupt
            replace_file(draft, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", killing)
            try:
                run(folder, 64).train()
            except KeyboardInterrupt:
                return False
        return True

    run(first := tmp_path / "first").train()
    run(whole := shutil.copytree(first, tmp_path / "whole"), 64).train()
    steps = {contents(first)[1]: 32, contents(whole)[1]: 64}
    for writes in count():
        folder = shutil.copytree(first, tmp_path / str(writes))
        if train_until(writes, folder):
            break
        for again in (2, 3):  # Also in the midst of putting right what the first kill left.
            assert pretrained.load(str(folder)).description["training"]["steps"] == steps[contents(folder)[1]]
            train_until(again, folder)
        run(folder, 64).train()
        assert contents(folder) == contents(whole)
        assert "next" not in json.loads((folder / "defender.json").read_bytes())
    assert writes == 10
