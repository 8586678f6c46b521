import numpy as np
import pytest

from swarmenv_audits import claims, display, plain_words

SPREAD = {"value": 0.5, "interval": [0.025, 0.975], "quantiles": np.linspace(0, 1, 201).tolist()}
SHARES = {"value": 96, "shares": [[48, 0.25], [96, 0.75]]}
NEAR, FAR = {"value": 0.505}, {"value": 0.7}


def judge(kind, printed, measure, basis="predicted"):
    row = {
        "id": "X",
        "audit": "a",
        "label": "x",
        "kind": kind,
        "printed": printed,
        "basis": basis,
        "cause": "why; see here",
        "note": "",
    }
    return claims.judge(row, measure)


@pytest.mark.parametrize(
    ("kind", "printed", "measure", "verdict", "reason"),
    [
        ("value", "0.526", {"value": 0.535}, "match", ""),
        (
            "value",
            "0.526",
            {"value": 0.515, "interval": [0.4, 0.6]},
            "differs",
            "off by -0.011; no other reading was tried; why",
        ),
        ("value", "100.0%", {"value": 0.995}, "match", ""),
        ("gap", "0.010", {"value": 0.0129}, "match", ""),
        ("gap", "0.010", {"value": 0.014}, "differs", "off by +0.004"),
        ("held-out", "67.0%", {"value": 0.6, "interval": [0.52, 0.68]}, "match", ""),
        ("held-out", "67.0%", {"value": 0.665, "interval": [0.661, 0.669]}, "differs", "outside"),
        ("seed", "0.800", SPREAD, "match", "percentile 80"),
        ("seed", "0.010", SPREAD, "differs", "percentile 1 "),
        ("choice", "centroid screen", {"value": "centroid screen"}, "match", ""),
        ("choice", "48", SHARES, "differs", "25% of our repeats"),
        ("choice", "96", SHARES, "match", "75% of our repeats"),
        ("choice", "96", {"value": 96, "shares": [[48, 0.3], [64, 0.3], [96, 0.4]]}, "differs", "40%"),
        ("value", "0.526", {"value": 0.537}, "differs", "off by +0.011"),
        ("gap", "0.010", {"value": 0.0069}, "differs", "off by -0.003"),
        ("held-out", "66.0%", {"value": 0.665, "interval": [0.661, 0.669]}, "differs", "outside"),
        ("seed", "0.980", SPREAD, "differs", "percentile 98"),
        ("choice", "centroid screen", {"value": "asset only"}, "differs", "another choice"),
        ("choice", "96", {"value": 96, "shares": [[48, 0.5], [96, 0.5]]}, "differs", "50%"),
        ("drop", "lower", {"value": 0.011}, "match", ""),
        ("drop", "lower", {"value": 0.009}, "differs", "no more than 0.01"),
        ("drop", "lower", {"value": -0.5}, "differs", "no more than 0.01"),
        ("picture", "0.5", SPREAD, "not comparable", "why"),
        ("value", "0.009", {"value": 0.009}, "inconclusive", "a control passes too: zero"),
        ("held-out", "0.03", {"value": 0.04, "interval": [0.0, 0.08]}, "inconclusive", "zero"),
        ("held-out", "0.05", {"value": 0.04, "interval": [0.0, 0.08]}, "match", ""),
        ("value", "0.5", {"value": 0.5, "controls": {"a": FAR, "b": NEAR}}, "inconclusive", "too: b (0.505)"),
        ("value", "0.5", {"value": 0.5, "controls": {"a": FAR}, "readings": {"b": NEAR}}, "match", ""),
        ("value", "0.5", {"value": 0.6, "controls": {"b": NEAR}}, "differs", "off by +0.100"),
        ("choice", "96", SHARES | {"controls": {"blind": SHARES}}, "inconclusive", "blind"),
        ("time", "3.4", {"value": 3.4}, "not comparable", "why"),
    ],
)
def test_verdicts(kind, printed, measure, verdict, reason):
    claim = judge(kind, printed, measure)
    assert claim["verdict"] == verdict
    assert reason in claim["reason"] and bool(reason) == bool(claim["reason"])


@pytest.mark.parametrize(
    ("others", "difference", "reason"),
    [
        ([], "untried", "no other reading was tried; why; see here"),
        ([0.7, 0.509, 0.499], "unstated", "that pass: 2 of 3, such as r2 (0.499); why; see here"),
        ([0.7, 0.4], "unstated", "both sides of it, from 0.400 to 0.700; why; see here"),
        ([0.7, 0.52], "stands", "every other reading, of 2 tried (0.520 to 0.700); see here"),
    ],
)
def test_another_reading_explains_a_difference_but_never_mends_it(others, difference, reason):
    readings = {f"r{i}": {"value": x} for i, x in enumerate(others)}
    claim = judge("value", "0.500", {"value": 0.6, "readings": readings})
    assert (claim["verdict"], claim["difference"]) == ("differs", difference)
    assert claim["reason"].endswith(reason)
    assert list(display.differences({"claims": [claim]})) == [display.DIFFERENCES[difference]]


def test_choices_on_both_sides_of_the_papers_explain_nothing():
    claim = judge("choice", "48", {"value": 96, "readings": {"r": {"value": 32}}})
    assert claim["difference"] == "stands"


def test_what_cannot_be_compared_has_no_percentage():
    assert judge("time", "3.4", {"value": 0.1})["relative_difference"] is None


def test_the_totals_set_the_predicted_results_apart():
    judged = [
        judge("value", "0.5", {"value": 0.5}, basis) for basis in ("calibrated", "calibrated", "adopted")
    ]
    judged += [judge("value", "0.5", {"value": 0.9}), judge("value", "0.005", {"value": 0.005})]
    assert plain_words.totals({"counts": claims.tally(judged)}) == (
        "Of 5 results, 3 match, 2 of them calibrated. Of the 2 predicted, 0 match, 1 are inconclusive and 1 differ."
    )


def test_fitted_figures_are_not_called_predictions():
    basis = {row["id"]: row["basis"] for row in claims.paper_table()}
    assert set(basis.values()) == set(claims.BASES) - {"variant"}
    fitted = (
        "MeanFixed",
        "MeanTuned",
        "MarkovBest",
        "SeedSeventeenFixed",
        "RemoteStrategyBestValue",
        "RemoteMarkovGain",
    )
    assert {basis[name] for name in basis if name.startswith(fitted)} == {"calibrated"}
    assert {basis[name] for name in basis if name.startswith(("ThirtyTwoFixed", "ThirtyTwoTuned"))} == {
        "extrapolated"
    }
    assert {basis[name] for name in basis if name.startswith(("RemoteGpuMean", "RemoteGpuMaxGap"))} == {
        "adopted"
    }
    assert basis["RemoteStrategyFusionError"] == basis["RemoteMarkovBestValue"] == "adopted"
    assert set(claims.HEADLINES) <= set(basis)


def test_our_figures_are_written_as_the_paper_writes_its_own():
    claim = judge("held-out", "67.0%", {"value": 0.61789, "interval": [0.5, 0.7]})
    assert display.claim_row(claim)[1:5] == ["67.0%", "61.8%", "-7.8%", "50.0% to 70.0%"]
    table = {"rows": [{"n": 4096, "v": 0.5, "v_low": 0.4, "v_high": 0.6, "low": -1e-9, "met": True}]}
    assert display.cells(table) == (["n", "v", "low", "met"], [["4,096", "0.5000 ± 0.1000", "0.0000", "yes"]])


@pytest.mark.parametrize(
    ("ours", "said"),
    [
        (0.02, "We find +2.0 points with the blur that we select, and -8.0 with"),
        (0.1, "No result of this run differs"),
    ],
)
def test_the_plain_words_follow_the_results(ours, said):
    claim = judge("held-out", "0.103", {"value": ours, "interval": [ours - 0.01, ours + 0.01]})
    readings = {"rows": [{"accuracy_128": 0.7, "accuracy_wide": 0.62}]}
    found = {
        "claims": [claim | {"id": "FieldOptimizedOneTwentyEightLossGain"}],
        "audits": {"field": {"tables": {"field_readings": readings}}},
    }
    (paragraph,) = plain_words.shortfalls(found)
    assert said in paragraph and "adopted" not in paragraph
    assert plain_words.lesser(found)[1] == [] and len(plain_words.lesser({"claims": [claim]})[1]) == (
        ours < 0.1
    )
