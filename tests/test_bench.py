"""The benchmark's yardsticks compute what we compute. Nothing here asserts a time."""

import json
from collections import Counter

import pytest
import torch

from swarmenv_audits.bench import batches, kernels, steps, timing, training, variants

CPU = timing.Bench(torch.device("cpu"))


@pytest.mark.parametrize("group", ["mw", "games", "exact", "rollouts", "raster", "kernels"])
def test_both_sides_agree(group):
    cases = getattr(batches, group, kernels.kernels)
    for case in cases(CPU):
        assert case.difference() <= case.tolerance, case.work


def test_timed_steps_show_what_the_rules_do():
    for case in steps.observations(CPU):
        assert case.difference() <= case.tolerance, case.work


@pytest.mark.slow
def test_the_vector_cases_run():
    for case in steps.vectors(CPU):
        for side in (case.ours, case.theirs):
            call, units = side.prepare(2)
            call()
            assert units == 2 * steps.STEPS


@pytest.mark.parametrize(
    ("at_most", "target", "met"),
    [(True, 1, True), (True, 1e-30, False), (False, 1, True), (True, None, None)],
)
def test_a_target_is_a_floor_or_a_limit(at_most, target, met):
    case = timing.Case("", "", timing.Side(lambda _: (int, 1)), "a day", 86400.0, target, at_most=at_most)
    (row,) = timing.measure([case], torch.device("cpu"), 0.0, 1)
    assert (row["ratio"] < 1, row["met"]) == (at_most, met)


def test_a_job_with_two_yardsticks_is_timed_once():
    prepared = Counter()

    def side(name):
        return timing.Side(lambda _: prepared.update(name) or (int, 1))

    a, b, c, d = map(side, "abcd")
    cases = [timing.Case("", "", ours, "", theirs, None) for ours, theirs in ((a, b), (a, c), (d, 1.0))]
    rows = list(timing.measure(cases, torch.device("cpu"), 0.0, 1))
    assert (prepared, len(rows)) == (Counter("abcd"), 3)
    assert rows[0]["ours"] == rows[1]["ours"]


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_the_gpu_group_asks_for_a_card(cli):
    status, _, err = cli("bench", "gpu")
    assert (status, "needs a CUDA card" in err) == (1, True)


@pytest.mark.slow
def test_the_gpu_cases_run_on_a_cpu_in_small(monkeypatch):
    from swarmenv_audits.bench import gpu

    monkeypatch.setattr(gpu, "ROWS", 4)
    monkeypatch.setattr(gpu, "LARGE", [(*case[:3], 2, case[4]) for case in gpu.LARGE])
    monkeypatch.setattr(gpu, "_busy", lambda call: 1.0)
    cases = [case for case in gpu.gpu(CPU) if not isinstance(case, str)]
    rows = list(timing.measure(cases[:-2], CPU.device, 0.0, 0))
    assert (len(cases), all(row["ratio"] > 0 for row in rows)) == (10, True)


def test_peers_are_skipped_with_a_note(cli, monkeypatch):
    monkeypatch.setattr(training, "find_spec", lambda name: None)
    status, out, err = cli("bench", "training", "--rounds", 0, "--seconds", 0, "--json")
    assert (status, [case["agrees"] for case in json.loads(out)["cases"]]) == (0, [True] * 4)
    assert "pip install pgx" in err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leduc_holdem", "minatar-breakout"])
def test_peers_run(name):
    pytest.importorskip("pgx")
    call, units = training.pgx_steps(name, 2, scanned=name == "leduc_holdem")
    call()
    assert units == 2 * steps.STEPS


@pytest.mark.slow
def test_variants_show_what_the_rules_do():
    cases = list(variants.variants(CPU))
    for case in cases:
        assert case.difference() <= case.tolerance, case.work
    assert {case.target for case in cases[::2]} == {variants.SLACK}


def test_the_timed_scores_are_exact(registry):
    case, subclass = training.scores(CPU)
    ours, theirs = (side.prepare(2)[0]().exploitability.mean for side in (subclass.ours, subclass.theirs))
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert case.ours.prepare(2)[0]().method == "exact"
    assert case.theirs.prepare(1)[0]().shape == (training.STATES, 8)


def test_command(cli):
    status, out, _ = cli("bench", "exact", "--rounds", 0, "--json")
    (case,) = json.loads(out)["cases"]
    assert (status, case["agrees"]) == (0, True)
    assert case["ratio"] == case["theirs"]["seconds"] / case["ours"]["seconds"]


def test_a_disagreement_fails_the_command(cli, monkeypatch):
    monkeypatch.setattr(batches, "_linear_program", lambda U: 0.0)
    status, _, err = cli("bench", "exact", "--rounds", 0)
    assert status == 1
    assert "disagree in: exact" in err
