"""Audits at a user's own swarm sizes, rounds, resolutions and seed."""

import json

import numpy as np
import pytest

import swarmenv
from swarmenv_audits import report, results
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import spreads
from swarmenv_audits.runner import run_audit
from swarmenv_audits.scales import NAMES, Study


def audited(setup, study, names=NAMES):
    setup, audits = setup._replace(study=study), {}
    for name in names:
        audits[name] = run_audit(name, setup, audits)
    found = results.assemble(setup, audits)
    tables = {name: table["rows"] for audit in audits.values() for name, table in audit["tables"].items()}
    return found, {claim["id"]: claim for claim in found["claims"]}, tables


@pytest.mark.slow
def test_a_study_that_shares_nothing_with_the_paper(setup, small):
    study = Study((3,), (5,), (20, 48), 10**9)
    found, by_id, tables = audited(setup, study)
    assert [name for name, claim in by_id.items() if claim["verdict"] != "not comparable"] == [
        "MwResidualBound"
    ]
    assert by_id["MarkovBestValue"]["ours"] is None
    assert by_id["MeanFixedScreenValue"]["reason"] == "it needs swarms [6], and this run has [3]"
    assert {row["side"] for row in tables["field_encoders"]} == {20, 48}

    options = {"n_defenders": 3, "n_attackers": 3, "episodes": 6, "seed": study.seed << 32}
    played = swarmenv.evaluate("Markov-v0", "fixed-screen", max_cycles=5, solved=0, **options)
    assert tables["markov_policies"][0]["value"] == pytest.approx(played.value.mean, abs=1e-6)
    screen = swarmenv.evaluate("Formation-v0", "screen", **options)
    assert tables["scale_sizes"][0]["fixed"] == pytest.approx(screen.security.mean, abs=1e-6)
    files = report.render(found, setup._replace(study=study))
    assert "swarms [3], rounds [5], resolutions [20, 48]" in files["summary.md"]
    assert "figures/field-error.pdf" in files


def test_claims_whose_sizes_are_in_the_study_keep_their_figures(setup, small):
    names = ["scale", "readout", "field"]
    papers = audited(setup, Study(), names)[1]
    _, ours, tables = audited(setup, Study((32, 40), resolutions=(16, 128, 144)), names)
    posed = {name for name, claim in ours.items() if claim["ours"] is not None}
    assert {"ThirtyTwoTunedLeakage", "ThirtyTwoVisualAccuracy", "FieldOptimizedOneTwentyEightError"} <= posed
    assert not posed & {
        "CvAccuracy",
        "RemoteGpuMeanGap",
        "FieldResolutionBestSide",
        "FieldResolutionThirtyTwoError",
    }
    assert {name: ours[name]["ours"] for name in posed} == {name: papers[name]["ours"] for name in posed}
    assert [row["swarms"] for row in tables["readout_accuracy"]] == ["32v32", "40v40"]


def test_a_large_swarms_hotspot_fits_its_histogram(setup, small):
    figures = audited(setup, Study((160,), seed=4), ["equalization"])[2]["equalization_figures"]
    (row,) = (row for row in figures if row["figure"] == "large hotspot")
    assert row["median"] == pytest.approx(row["seed4"], rel=0.1)
    assert row["median"] > spreads.spread(spreads.histogram(np.array([1e9]))[0]).value


def test_no_run_resumes_on_another_study(setup, tmp_path):
    first = Context("x", setup._replace(study=Study(seed=1)), folder=tmp_path)
    first.total("s", lambda seeds: {"n": np.array(seeds)}, range(9), 9)
    first.path.rename(Context("x", setup, folder=tmp_path).path)
    assert Context("x", setup, folder=tmp_path).checkpoint.stages == {}


def test_the_command_shows_the_studys_own_table(cli, tmp_path):
    status, printed, _ = cli(
        "audit", "ethics", "--scale", "quick", "--max-cycles", 5, "--out", tmp_path / "a"
    )
    assert status == 0 and "not comparable" in printed and "Policies by risk-adjusted value" in printed
    assert json.loads((tmp_path / "a" / "results.json").read_text())["study"]["rounds"] == [5]
