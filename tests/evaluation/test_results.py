"""Scores by scenario, comparisons, cross-play, explanations, and how they are shown."""

import csv
import json
import os
import socket
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from support import close, lp_value, sized_variant
from swarmenv import Mixture, Variant, batch, compare, crossplay, evaluate, explain, policies, solvers
from swarmenv.batch import stream
from swarmenv.endurance import solving
from swarmenv.evaluation.run import evaluate_all

SHORT = {"max_cycles": 6, "episodes": 5}


def fixed(mix, seen):
    return np.tile(mix, (len(seen), 1))


@pytest.mark.parametrize(("env_id", "rounds"), [("Endurance-v0", 6), ("MarkovVaried-v0", 2)])
def test_each_scenario_has_the_scores_that_it_gets_alone(env_id, rounds):
    found = evaluate(
        env_id, "uniform", episodes=5, seed=7, solved=3, chunk=2, max_cycles=rounds, per_scenario=True
    )
    rows = found.scenarios
    assert rows["seed"].tolist() == [7, 8, 9, 10, 11] and np.isnan(rows["security"]).tolist() == [
        0,
        0,
        0,
        1,
        1,
    ]
    alone = evaluate(env_id, "uniform", episodes=1, seed=9, max_cycles=rounds)
    for name in ("value", "security", "exploitability", "nash_conv"):
        close(np.nanmean(rows[name]), getattr(found, name).mean, 1e-7)
        close(rows[name][2], getattr(alone, name).mean, 1e-6)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["scenarios"]["security"][-1] is None
    assert alone.scenarios is None and "scenarios" not in alone.to_dict()


def test_one_episode_has_no_interval(cli):
    found = evaluate("Formation-v0", episodes=1)
    assert np.isnan(found.value[1:]).all() and "nan" not in repr(found)
    out = cli("evaluate", "Formation-v0", "--policy", "ring", "--episodes", 1, "--json")[1]
    assert json.loads(out)[0]["value"]["low"] is None


def test_results_show_as_small_tables_in_which_names_stay_text():
    found = evaluate("Endurance-v0", Mixture(["ring", "paced"], name="<b>mine"), **SHORT)
    lines = repr(found).splitlines()
    assert max(map(len, lines)) <= 88 and len(lines) < 10
    assert f"{found.exploitability_bound.mean:.4f}" in next(
        x for x in lines if x.startswith("exploitability_bound")
    )
    assert "&lt;b&gt;mine" in found._repr_html_() and "<table>" in found._repr_html_()


def test_paired_intervals_are_scipys():
    run = partial(evaluate, "FormationVaried-v0", per_scenario=True, episodes=400)
    first, second = run("qre"), run("nash", seed=100)
    found = compare(first, second)
    theirs = stats.ttest_rel(
        first.scenarios["value"][100:], second.scenarios["value"][:300]
    ).confidence_interval()
    close(found.value[1:], tuple(theirs), 1e-8)
    assert (
        found.pairs["value"] == 300
        and found.value.high - found.value.low < (first.value.high - first.value.low) / 3
    )
    assert "qre less nash" in repr(found)
    for other, message in [
        (run("nash", per_scenario=False), "per_scenario=True"),
        (run("nash", seed=400), "share no scenario"),
        (run("nash", role="attacker"), "role is"),
        (run("nash", variant=Variant(jitter=0.0)), "variant is"),
        (run("nash", n_defenders=7), "n_defenders is 6 and 7"),
        (run("nash", sketch="synthetic"), "sketch is"),
        ([], "two lists"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(first, other)


def test_several_runs_on_each_side_are_compared_by_welchs_test():
    run = evaluate("Formation-v0", episodes=4, per_scenario=True)
    luck = [0.1, 0.5, 0.2], [0.0, 0.04]
    sides = [
        [replace(run, scenarios=run.scenarios | {"value": np.arange(4) + x}) for x in side] for side in luck
    ]
    found = compare(*sides)
    close(found.value[1:], tuple(stats.ttest_ind(*luck, equal_var=False).confidence_interval()), 1e-6)
    assert "mean of 3" in repr(found) and found.security == (0, 0, 0)


@pytest.mark.parametrize("freedom", [1, 1.3, 2, 7, 30, 4095, 10**9])
def test_students_t_is_scipys(freedom):
    assert stream.students_t(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-5)


def test_a_result_knows_its_game_and_only_the_call_chooses_it(cli, tmp_path):
    larger = partial(fixed, np.eye(4)[1])
    larger.env_options = {"n_defenders": 32, "obs_mode": "state"}
    run = {"episodes": 4, "per_scenario": True}
    plain, mixed = (
        evaluate("Formation-v0", "screen", **run),
        evaluate("Formation-v0", Mixture([larger]), **run),
    )
    assert compare(plain, mixed).value == (0, 0, 0) and plain.game.endswith(".FormationGame")
    table = crossplay("Formation-v0", [larger], ["uniform", larger], episodes=4)
    assert table.options == plain.options == explain("Formation-v0", episodes=1).options
    close(table.values[0, 0], plain.value.mean)
    assert "knows the whole state" in repr(plain)

    flags = "Formation-v0", "--episodes", 2, "--n-attackers", 9, "--json", "--csv"
    for command in ("evaluate", "crossplay"):
        found = json.loads(cli(command, *flags, tmp_path / f"{command}.csv")[1])
        options = (found[0] if command == "evaluate" else found)["options"]
        line = next(csv.DictReader((tmp_path / f"{command}.csv").read_text(encoding="utf-8").splitlines()))
        assert (options["n_attackers"], line["n_attackers"]) == (9, "9") and line["sketch"] == options[
            "sketch"
        ]


def test_a_table_of_policies_solves_each_scenario_once(monkeypatch):
    solved, values = [], solving.values
    monkeypatch.setattr(
        solving, "values", lambda reward, *x: (solved.append(len(reward)), values(reward, *x))[1]
    )
    entrants = [
        (name, role) for name in ("paced", "minimax", "best-response") for role in ("defender", "attacker")
    ]
    table = evaluate_all("Endurance-v0", entrants, **SHORT)
    assert sum(solved) == SHORT["episodes"]
    assert table == [evaluate("Endurance-v0", name, role=role, **SHORT) for name, role in entrants]


@pytest.mark.parametrize(
    ("env_id", "rounds"), [("FormationVaried-v0", 1), ("Endurance-v0", 6), ("Markov-v0", 3)]
)
def test_crossplay_has_the_values_of_evaluate(env_id, rounds):
    moves, run = batch.open_game(env_id).moves, {"episodes": 5, "seed": 3, "max_cycles": rounds}
    defenders = ["uniform", Mixture(moves["defender"][1:3]), moves["defender"][0]]
    attackers = [moves["attacker"][1], "best-response"]
    table = crossplay(env_id, defenders, attackers, chunk=2, **run)
    for (r, c), value in np.ndenumerate(table.values):
        expected = evaluate(env_id, defenders[r], attackers[c], **run).value
        close((value, table.low[r, c], table.high[r, c]), tuple(expected), 1e-6)
    close(table.solve().value, lp_value(table.values), 1e-9)
    assert table.exact[0].all() and table.exact[1, 1] == (rounds == 1)


def test_crossplay_asks_each_policy_once():
    asked = []

    def policy(seen):
        asked.append(len(seen))
        return fixed(np.full(8, 1 / 8), seen)

    counts = []
    for attackers in (["uniform"], ["uniform", "ranked", "paced"]):
        defenders = {"alone": policy, "mixed": Mixture([policy, "paced"])} if len(attackers) > 1 else [policy]
        crossplay("Endurance-v0", defenders, attackers, obs_mode="state", **SHORT)
        counts.append(sum(asked))
        asked.clear()
    assert counts[0] == counts[1]
    with pytest.raises(ValueError, match="list of policies"):
        crossplay("Endurance-v0", "uniform", ["uniform"])


@pytest.mark.parametrize("role", ["defender", "attacker"])
@pytest.mark.parametrize(
    ("env_id", "rounds", "mixed"),
    [
        ("Formation-v0", 1, True),
        ("FormationVaried-v0", 3, False),
        ("Endurance-v0", 6, False),
        ("Endurance-v0", 6, True),
        ("MarkovVaried-v0", 3, True),
        ("MarkovVaried-v0", 5, False),
    ],
)
def test_the_rounds_sum_to_the_exploitability(env_id, rounds, mixed, role):
    policy = Mixture(batch.open_game(env_id).moves[role][:3]) if mixed else "uniform"
    run = {"role": role, "episodes": 2, "seed": 4, "max_cycles": rounds}
    found, scores = explain(env_id, policy, **run), evaluate(env_id, policy, per_scenario=True, **run)
    assert found.by_round.shape == (rounds,) and found.by_round.min() > (
        -1e-6 if found.method == "exact" else -0.01
    )
    close(found.by_round.sum(), scores.exploitability.mean, 1e-6)
    assert found.worst_seeds[0] == 4 + scores.scenarios["exploitability"].argmax()


class Slipping(policies.protocol.Composite, policies.protocol.Seat):
    """Minimax, with its probabilities changed in some rounds."""

    name, env_options = "slipping", {}

    def __init__(self, change, rounds):
        self.change, self.rounds = change, rounds

    def seat(self, role, game):
        self.players = [policies.Player("minimax", role, game)]
        return self

    def strategy(self, turn):
        mix = self.players[0].strategy(turn)
        return (
            self.change(mix.reshape(len(mix), 2, -1)).reshape(mix.shape)
            if turn.round[0] in self.rounds
            else mix
        )


def test_a_loss_is_charged_to_the_round_and_the_part_that_cause_it():
    shapes = lambda mix: 0 * mix + mix.mean(-1, keepdims=True)  # noqa: E731
    found = explain("Endurance-v0", Slipping(shapes, [2]), **SHORT)
    assert found.by_round[2] > 1e-3
    close(np.delete(found.by_round, 2), np.zeros(5), 1e-6)
    close((found.with_efforts.mean, found.with_formations.mean), (found.by_round[2], 0), 1e-6)
    lazy = lambda mix: mix.sum(1, keepdims=True) * np.array([[1], [0]])  # noqa: E731
    found = explain("Endurance-v0", Slipping(lazy, range(6)), **SHORT)
    assert found.with_efforts.mean < 0.1 * found.with_formations.mean


def test_the_estimated_split_is_near_the_exact_one(monkeypatch):
    from swarmenv.markov import scores as markov

    run = {"episodes": 2, "max_cycles": 3}
    exact = explain("MarkovVaried-v0", "uniform", **run)
    monkeypatch.setattr(markov, "MAX_ROUNDS", 0)
    close(explain("MarkovVaried-v0", "uniform", **run).by_round, exact.by_round, 5e-4)


@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "Endurance-v0", "MarkovVaried-v0"])
@pytest.mark.parametrize("sizes", [(1, 1), (5, 2)])
def test_every_baseline_follows_a_variants_moves(env_id, sizes):
    variant = sized_variant(*sizes)
    run = {"variant": variant, "episodes": 2, "max_cycles": 1 if env_id == "FormationVaried-v0" else 2}
    game = batch.open_game(env_id, variant=variant)
    for role in ("defender", "attacker"):
        for name in policies.baseline_names(game, role):
            found = evaluate(env_id, "mw:9" if name == "mw" else name, "best-response", role=role, **run)
            assert found.variant == variant.digest and found.method == "exact"
            assert found.exploitability.mean < 1e-6 or name not in ("nash", "minimax")
            assert found.value.mean >= found.security.mean - 1e-6


def test_any_name_of_a_move_is_a_policy():
    names = ["math:pi", "post.json", "runs/a", "é 1"]
    variant = Variant(defender_formations=dict(zip(names, ["ring", "screen", "wedge", "line"], strict=True)))
    for number, name in enumerate(names):
        held, given = (
            evaluate("Formation-v0", x, variant=variant, episodes=2) for x in (Mixture([name]), name)
        )
        expected = evaluate("Formation-v0", partial(fixed, np.eye(4)[number]), variant=variant, episodes=2)
        assert held.value == given.value == expected.value


def test_mw_takes_its_steps():
    game = batch.open_game("Formation-v0")
    U = game.matrix(game.scenarios(range(4)))
    close(
        evaluate("Formation-v0", "mw:96", "mw:96", episodes=4).nash_conv.mean,
        solvers.multiplicative_weights(U, 96).gap.mean(),
        1e-6,
    )
    for name in ("mw:0", "mw:1.5", "mw:many"):
        with pytest.raises(ValueError, match="steps must be an integer"):
            evaluate("Formation-v0", name)


def test_the_commands_write_their_files(cli, tmp_path):
    table, picture, small = (
        tmp_path / "scores.csv",
        tmp_path / "loss.png",
        ("--max-cycles", 4, "--episodes", 3),
    )
    status, out, _ = cli(
        "evaluate",
        "Endurance-v0",
        "--policy",
        "paced",
        *small,
        "--solved",
        2,
        "--csv",
        table,
        "--explain",
        picture,
    )
    lines = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    expected = evaluate(
        "Endurance-v0", "paced", max_cycles=4, episodes=3, solved=2, per_scenario=True
    ).scenarios
    assert status == 0 and "watch --seed" in out and Image.open(picture).width == 990
    assert [x["exploitability"] for x in lines] == [*map(str, expected["exploitability"][:2]), ""]
    assert "one --policy" in cli("evaluate", "--explain", picture)[2]

    status, out, _ = cli(
        "crossplay", "--defender", "paced", *small, "--plot", picture, "--csv", table, "--json"
    )
    found = json.loads(out)
    assert status == 0 and found["defenders"] == ["paced"] and Image.open(picture).width == 990
    assert len(table.read_text(encoding="utf-8").splitlines()) == 1 + len(found["attackers"])
    assert "must end in" in cli("crossplay", "--plot", tmp_path / "table.txt")[2]


@pytest.mark.slow
def test_ranks_share_their_scenarios_and_a_fault_that_only_one_meets(tmp_path):
    (tmp_path / "job.py").write_text(
        """
import json, os, numpy as np, swarmenv, torch
from swarmenv.batch import stream

with stream.distributed():
    rank, generator = stream.world()[0], np.random.default_rng(0)
    policy = lambda seen: np.eye(8)[generator.integers(1 + 7 * rank, size=len(seen))]
    run = {"episodes": 5, "max_cycles": 4, "obs_mode": "state", "per_scenario": True}
    found = [swarmenv.evaluate("Endurance-v0", x, **run).to_dict() for x in ("paced", policy)]
    if rank == 0:
        print(json.dumps(found))

torch.distributed.init_process_group("gloo", "file://" + os.path.abspath("store"), rank=rank, world_size=2)
alone = swarmenv.evaluate("Formation-v0", ("uniform", "nash")[rank], episodes=4)
assert (alone.solved, alone.exploitability.mean < 1e-6) == (4, rank == 1)  # The user's own group shares nothing.
""",
        encoding="utf-8",
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        addresses = [
            "--master-addr=127.0.0.1",
            f"--master-port={probe.getsockname()[1]}",
            "--local-addr=127.0.0.1",
        ]
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", *addresses, "job.py"]
    env = {**os.environ, "GLOO_SOCKET_IFNAME": "lo"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True, timeout=300)
    paced, sampling = json.loads(done.stdout.splitlines()[-1])
    expected = evaluate("Endurance-v0", "paced", episodes=5, max_cycles=4, per_scenario=True).scenarios
    close(np.array(paced["scenarios"]["exploitability"]), expected["exploitability"], 1e-7)
    assert sampling["exploitability"] is None
