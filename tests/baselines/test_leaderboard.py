"""The leaderboard command, its statistics, and the published results."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import swarmenv
from support import IDS
from swarmenv.batch import open_game
from swarmenv.evaluation import Estimate, scoring
from swarmenv.markov import scores as markov
from swarmenv_baselines import boards, leaderboard, pretrained, seeds, stored

RESULTS = Path(__file__).parents[2] / "baselines/results"
MINE = """
import numpy as np

def always_screen(observations):
    assert observations.shape[-1] == 9
    return np.tile([0.0, 1.0, 0.0, 0.0], (len(observations), 1))

always_screen.env_options = {"n_defenders": 32}

def broken(observations):
    raise KeyError("oops")
"""


@pytest.fixture
def published():
    return json.loads((RESULTS / "leaderboard.json").read_text())


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "entrant.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


def rows_of(board):
    return {row["policy"]: row for row in board["rows"]}


def test_one_flag_adds_a_policy_to_the_boards_that_it_fits(cli, mine):
    status, out, _ = cli("leaderboard", "--policy", "entrant:always_screen", "--episodes", 48, "--json")
    assert status == 0
    (board,) = json.loads(out)["boards"]
    rows = rows_of(board)
    assert (board["env_id"], board["role"]) == ("FormationVaried-v0", "defender")
    # The same scores as the scripted screen: asking for 32 defenders did not change the game.
    assert rows["entrant:always_screen"] == rows["screen"] | {
        "policy": "entrant:always_screen",
        "kind": "yours",
        "obs_mode": "options",
        "resolution": 64,
    }

    game = open_game("FormationVaried-v0")
    matrices = game.matrix(game.scenarios(range(4_000_000_000, 4_000_000_048)))
    assert rows["screen"]["value"]["mean"] == pytest.approx(matrices[:, 1].mean(), abs=1e-5)
    grid = np.array([p for p in itertools.product(range(21), repeat=4) if sum(p) == 20]) / 20
    best = np.einsum("gr,nrc->gnc", grid, matrices).min(2).mean(1).max()
    assert best - 1e-5 <= rows["best-blind"]["security"]["mean"] <= best + 1e-3
    assert len(set(rows["descent-formation-varied"]["exploitability"]["by_seed"])) == 3

    floors = board["floors"]
    assert (
        floors["raster"]
        > floors["options"]
        > floors["matchups"]
        >= floors["state"]
        == pytest.approx(0, abs=1e-6)
    )
    assert f"| options | {floors['options']:.4f} |" in Path("runs/leaderboard/leaderboard.md").read_text()

    folder = Path("runs/leaderboard")
    assert json.loads((folder / "leaderboard.json").read_text()) == json.loads(out)
    assert "| entrant:always_screen | yours |" in (folder / "leaderboard.md").read_text()
    assert (folder / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_runs_replace_the_pretrained_policies(cli, mine, monkeypatch):
    monkeypatch.setattr(
        markov, "SCORING", markov.SCORING._replace(test=markov.SCORING.test._replace(solved=2))
    )
    shutil.copytree(Path(__file__).with_name("version1"), "trained/little/seed-5")
    status, out, _ = cli(
        "leaderboard", "Markov-v0", "--role", "defender", "--runs", "trained", "--episodes", 8
    )
    assert status == 0
    assert [line.split()[0] for line in out.splitlines() if " learned  " in line] == ["little"]
    assert "Markov-v0, defender (8 scenarios)" in out and "fitted, on 2" in out


@pytest.mark.slow
def test_endurance_has_a_board_on_a_sketch_that_no_learner_saw(cli, mine):
    status, out, _ = cli("leaderboard", "Endurance-v0", "--role", "attacker", "--episodes", 3, "--json")
    assert status == 0
    home, away = json.loads(out)["boards"]
    for board, sketch in ((home, "default"), (away, "uavswarm")):
        row = rows_of(board)["mmd-endurance-attacker"]
        alone = swarmenv.evaluate(
            "Endurance-v0",
            row["policy"] + "@1",
            role="attacker",
            episodes=3,
            seed=seeds.TEST.start,
            sketch=sketch,
        )
        assert (board["sketch"], row["method"], row["solved"]) == (sketch, "exact", 3)
        assert row["exploitability"]["by_seed"][1] == pytest.approx(alone.exploitability.mean, abs=1e-6)
    assert rows_of(home)["uniform"]["security"] != rows_of(away)["uniform"]["security"]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["Markov-v0", "--policy", "entrant:broken"], "in Markov-v0, KeyError('oops')"),
        (["Formation-v0", "--policy", "ppo-markov-state"], "made for Markov-v0"),
        (["--role", "attacker", "--policy", "ppo-markov-state"], "it plays the defender"),
        (["--episodes", 10_001], "from 2 to 10000"),
        (["--runs", "nowhere"], "holds no runs"),
        (["--out", "entrant.py"], "must be a folder"),
        (["Chess-v0"], "unknown environment"),
    ],
)
def test_bad_arguments_give_one_line(cli, mine, arguments, reason):
    status, _, err = cli("leaderboard", *arguments)
    assert (status, err.count("\n")) == (1, 1)
    assert reason in err


def test_intervals_count_scenarios_and_training_seeds():
    alone = Estimate(1.0, 0.9, 1.1)
    assert boards.pooled([alone]) == boards.pooled([alone] * 3) == pytest.approx(alone)
    # Student's t for two degrees of freedom is 4.303.
    spread = boards.pooled([Estimate(x, x - 1, x + 1) for x in (1.0, 2.0, 3.0)])
    assert (spread.mean, spread.high - 2) == pytest.approx((2.0, (1 + 4.303**2 / 3) ** 0.5), abs=1e-3)


def test_the_published_board_is_complete(published):
    assert (published["version"], published["first_seed"], published["episodes"]) == (
        stored.VERSIONS["leaderboard"],
        seeds.TEST.start,
        10_000,
    )
    learned = [row for board in published["boards"] for row in board["rows"] if row["kind"] == "learned"]
    assert {row["policy"] for row in learned} == set(pretrained.names())
    assert list(map(boards.board_of, published["boards"])) == [
        one for env_id in IDS for one in boards.boards_of(env_id)
    ]
    assert {len(row["value"]["by_seed"]) for row in learned} == {3}


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_leaderboard_still_gives_its_tables(version):
    path = Path(__file__).with_name(f"leaderboard{version}.json")
    result = leaderboard.read(path)
    shown = [row[0].removesuffix(" *") for row in next(leaderboard.tables(result)).rows]
    assert shown == list(rows_of(result["boards"][0])) != []


@pytest.mark.parametrize("name", pretrained.names())
def test_the_shipped_weights_still_earn_their_published_scores(name, published):
    board = next(board for board in published["boards"] if name in rows_of(board))
    episodes, solved = (16, 8) if scoring(board["env_id"]).test.played else (256, 0)
    result = swarmenv.evaluate(
        board["env_id"], name, role=board["role"], episodes=episodes, seed=seeds.TEST.start, solved=solved
    )
    for score in filter(None, ("value", result.exploitability and "exploitability")):
        mean, low, high = getattr(result, score)
        assert mean == pytest.approx(rows_of(board)[name][score]["by_seed"][0], abs=high - low + 1e-4)
