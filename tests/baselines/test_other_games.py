"""Training, pretrained policies and the leaderboard on variants and registered games."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from markdown_it import MarkdownIt

import swarmenv
from frames import Pennies, variant_of
from swarmenv.evaluation import scoring
from swarmenv.scenarios import EnduranceGame
from swarmenv_baselines import pretrained, seeds
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.training import Run

TINY = {"envs": 4, "batch": 24, "rollout": 3, "steps": 12, "epochs": 1}
FEW = {"episodes": 2, "solved": 0}


@pytest.fixture(autouse=True)
def short_validation(monkeypatch):
    monkeypatch.setattr(seeds, "VALIDATION", seeds.VALIDATION[:2])


@pytest.mark.parametrize(
    "name",
    [
        "selfplay-endurance",
        "selfplay-endurance-pixels",
        "mmd-endurance",
        "nash-dqn-endurance",
        "ppo-formation-varied-state",
        "descent-formation-varied",
        "selfplay-markov-varied",
    ],
)
def test_a_learner_trains_on_unequal_sides_and_its_policy_needs_them(name, tmp_path):
    variant, recipe = variant_of(2, 5), RECIPES[name]
    options = {"variant": variant, "resolution": 17, "max_cycles": 3}
    run = Run(replace(recipe, **TINY, options=recipe.options | options), 0, tmp_path)
    run.train()
    role, value = run.latest[-1]["role"], run.latest[-1]["value"]
    scored = {"policy": tmp_path / f"{role}.json", "role": role, "seed": seeds.VALIDATION.start}
    scored |= {"episodes": 2, "solved": scoring(recipe.env_id).validation.solved}
    assert swarmenv.evaluate(recipe.env_id, **scored, **options).value.mean == pytest.approx(value, abs=1e-4)
    with pytest.raises(ValueError, match=f"learned with the variant {variant.digest[:12]}"):
        swarmenv.evaluate(recipe.env_id, **scored)


@pytest.mark.parametrize(
    "variant",
    [
        variant_of(3, 5),  # The image has as many channels as ever.
        variant_of(4, 5),
        swarmenv.Variant(attacker_formations={name: name for name in ("column", "line", "pincer", "cloud")}),
    ],
)
def test_a_pretrained_policy_refuses_other_moves(variant):
    with pytest.raises(ValueError, match="mmd-endurance cannot play this game"):
        swarmenv.evaluate("Endurance-v0", "mmd-endurance", variant=variant, **FEW)


def test_a_pretrained_policy_plays_what_is_derived_from_its_game(register):
    class Same(EnduranceGame):
        pass

    def value(env_id, **options):
        return swarmenv.evaluate(env_id, "nash-dqn-endurance", episodes=2, **options).value.mean

    harder = swarmenv.Variant(effort_shift=1.0)
    assert value(register("Same-v0", Same)) == pytest.approx(value("Endurance-v0"), abs=1e-6)
    assert value("Endurance-v0") != pytest.approx(value("Endurance-v0", variant=harder), abs=1e-6)
    assert value(register("Harder-v0", "Endurance-v0", variant=harder)) == value(
        "Endurance-v0", variant=harder
    )


def test_a_pretrained_policy_goes_to_its_observations(monkeypatch):
    policy, reached = pretrained.load("descent-formation-varied"), []
    monkeypatch.setattr(policy.network, "forward", lambda x: reached.append(x.device) or torch.ones(2, 4))
    policy(torch.empty(2, *policy.observation_shape, dtype=torch.uint8, device="meta"))
    assert policy.takes_tensors
    assert {x.device for x in policy.network.state_dict().values()} == set(reached) == {torch.device("meta")}


def test_the_commands_train_and_rank_a_users_game(cli, register, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env_id = register("Pennies-v0", Pennies)
    assert "selfplay-endurance trains on any game" in cli("train", "nash-dqn-endurance", "--env", env_id)[2]
    assert cli("train", "selfplay-endurance", "--env", env_id, "--steps", 1)[0] == 0
    status, out, err = cli("leaderboard", env_id, "--runs", "runs", "--episodes", 4, "--json")
    assert status == 0, err
    for board, name in zip(json.loads(out)["boards"], pretrained.catalogue(Path("runs")), strict=True):
        rows = {row["policy"]: row for row in board["rows"]}
        assert rows[name]["method"] == rows["uniform"]["method"] == "exact"


def test_a_leaderboard_on_a_variant_records_it_and_says_who_cannot_play(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (variant := variant_of(2, 3)).save("mine.toml")
    shutil.copytree(pretrained.FOLDER / "selfplay-formation-varied/seed-0", "runs/old/seed-0")
    common = ["FormationVaried-v0", "--variant", "mine.toml"]
    assert cli("train", "selfplay-endurance-payoffs", "--steps", 1, "--env", *common)[0] == 0
    status, out, err = cli(
        "leaderboard", *common, "--runs", "runs", "--role", "attacker", "--episodes", 4, "--json"
    )
    assert status == 0, err
    result = json.loads(out)
    (board,) = result["boards"]
    assert result["variant"] == board["variant"] == variant.digest
    assert {"a 1", "a 3", "selfplay-endurance-payoffs-attacker"} < {row["policy"] for row in board["rows"]}
    assert list(board["left_out"]) == ["old-attacker"]
    assert board["floors"]["raster"] >= board["floors"]["payoffs"] == pytest.approx(0, abs=1e-6)
    assert f"variant {variant.digest[:12]}" in Path("runs/leaderboard/leaderboard.md").read_text("utf-8")


def test_users_names_stay_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moves = ["a|<b>x\\", "`code` *it* _em_ ~~s~~", "![i](x.png) &amp; é_à"]
    swarmenv.Variant(defender_formations=dict.fromkeys([*moves, "d"], "ring")).save("mine.toml")
    shutil.copytree(pretrained.FOLDER / "ppo-formation-state/seed-0", "runs/[x](y) $^$/seed-0")
    command = "Formation-v0 --role defender --episodes 2 --runs runs --variant mine.toml --out ."
    status, _, err = cli("leaderboard", *command.split())
    assert status == 0 and Path("curves.png").exists(), err
    parsed = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(Path("leaderboard.md").read_text("utf-8"))
    )
    cells = [token.children for token in parsed if token.type == "inline"]
    plain = {children[0].content for children in cells if [child.type for child in children] == ["text"]}
    assert plain > {*moves, "[x](y) $^$"}
