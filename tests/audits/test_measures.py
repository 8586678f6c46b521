"""The widths of our intervals, the signs of our gains and the paper's bounds, each worked out another way."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

from swarmenv import Variant, solvers
from swarmenv.batch.stream import Moments
from swarmenv.games import raster
from swarmenv_audits import findings
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import encoders, field, field_lemmas, markov, readout, scale, spreads
from swarmenv_audits.experiments.rasters import Encoder
from swarmenv_audits.runner import run_audit

SELECTED = "FieldOptimizedOneTwentyEight"


def interval(values, size):
    return stats.norm.interval(0.95, np.mean(values), np.std(values, ddof=1) / math.sqrt(size))


def test_intervals_hold_95_per_cent():
    values = np.random.default_rng(0).gamma(2, size=(4000, 2))
    moments = Moments.of(values)
    assert findings.sampled(moments, 1, 50).interval == pytest.approx(interval(values[:, 1], 50), abs=1e-4)
    assert findings.mean_of(moments, 0).interval == pytest.approx(interval(values[:, 0], 4000), abs=1e-4)
    spread = spreads.spread(spreads.histogram(values[:, 0])[0])
    expected = np.quantile(values[:, 0], [0.5, 0.025, 0.975], method="inverted_cdf")
    assert [spread.value, *spread.interval] == pytest.approx(expected, abs=6e-4)
    blind = readout._majority({"majority": Moments.of(np.array([0.4]))}, 72)
    assert blind.interval == pytest.approx(
        stats.norm.interval(0.95, 0.4, stats.binom.std(72, 0.4) / 72), abs=1e-4
    )


def test_bounds_are_the_papers():
    eta = markov.hoeffding_radius(256)
    assert 2 * math.exp(-256 * eta**2 / 2) == pytest.approx(0.05)
    epsilon = encoders.selection_bound(8, 116) / 2
    assert 8 * 2 * math.exp(-2 * 116 * epsilon**2 / (1 + 2**0.5) ** 2) == pytest.approx(0.05)
    leading = 32 * 2 * math.pi * 1.35**2 * math.log(32 / 0.05) / 128**2
    assert leading < field_lemmas.sparsity_bound(32, 128) < 1.5 * leading


@pytest.mark.parametrize(("cases", "worst", "holds"), [(3, 1.0, True), (3, 1.1, False), (0, 0.0, False)])
def test_a_check_needs_cases_within_its_bound(cases, worst, holds):
    assert findings.check("lemma", "x", cases, worst, 1.0)["holds"] is holds


@pytest.mark.parametrize(("error", "premise", "moved"), [(0.09, True, 0), (0.11, False, 0.5)])
def test_the_stability_premise_is_half_the_margin(error, premise, moved):
    exact, noise = np.zeros((2, 1, 11, 11))
    exact[0, 2, 7], exact[0, 2, 8], exact[0, 6, 4] = 1.0, 0.85, 0.8
    noise[0, 2, 7:9], noise[0, 6, 4] = -error, error
    found = field_lemmas.stability(exact, exact + noise, 0.15)
    assert (found[0][0], found[1][0]) == (premise, pytest.approx(moved))


def test_the_lemmas_read_the_papers_rasters(context):
    game = context.formation(32)
    found = field_lemmas._measure(game, range(8))
    placed = [np.asarray(x, float) for x in game.positions(game.scenarios(range(8)))]
    exact, coarse = (raster.raster(*placed, side) @ [-0.85, 1, 0.45] for side in (128, 32))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 128)] * 2, indexing="ij"), -1)
    estimate = np.stack([RegularGridInterpolator([np.linspace(0, 1, 32)] * 2, one)(grid) for one in coarse])
    premise = field_lemmas.stability(exact, estimate, 0.1)[0]
    assert found["premise"][:, 0].tolist() == premise.tolist() and 0 < premise.sum() < 8
    active = (raster.raster(*placed, 64, 0)[..., 1] > 0.05).mean((1, 2))
    np.testing.assert_allclose(found["active 64"][:, 0], active, atol=1e-3)


@pytest.fixture
def made_up(monkeypatch):
    """Stand-in scores, random but for this: λ = 1 is far the best, and λ = 1.5 has the least hotspot error."""

    def scores(encoder, seeds):
        rng = np.random.default_rng([encoder.side, int(100 * encoder.bandwidth), seeds.start])
        correct = rng.random(len(seeds)) < (
            0.95 if encoder.bandwidth == 1 else 0.6 if encoder.side == 64 else 0.3
        )
        error = rng.random(len(seeds)) * {1.0: 0.2, 1.5: 0.05}.get(encoder.bandwidth, 0.5)
        return np.stack([correct, error, 1 - correct + error, error / 2, error / 3], -1)

    class Readers:
        def __init__(self, game, chosen, *rest):
            self.score = lambda seeds: np.stack([scores(encoder, seeds) for encoder in chosen], 1)

    monkeypatch.setattr(field, "Readers", Readers)
    return lambda side, bandwidth, *parts: np.concatenate(
        [scores(Encoder(side, bandwidth), s) for s in parts]
    )


def test_every_field_figure_from_the_states_scores(setup, made_up):
    audit = run_audit("field", setup._replace(scale=setup.scale._replace(field_states=400)), {})
    measures, tables = audit["measures"], {name: table["rows"] for name, table in audit["tables"].items()}
    held, test = (range(268, 384), range(768, 884)), (range(384, 500), range(884, 1000))
    fixed, best = made_up(128, 0, *held).T, made_up(128, 1, *held).T
    expected = {
        "FieldResolutionBestAccuracy": made_up(64, 0, *held)[:, 0],
        "FieldResolutionThirtyTwoError": made_up(32, 0, *held)[:, 1],
        "FieldResolutionOneTwentyEightAccuracy": fixed[0],
        "FieldResolutionOneTwentyEightError": fixed[1],
        "FieldResolutionOneTwentyEightEntropy": fixed[4],
        f"{SELECTED}Accuracy": best[0],
        f"{SELECTED}Error": best[1],
        f"{SELECTED}JointLoss": best[2],
        f"{SELECTED}LossGain": best[0] - fixed[0],
        f"{SELECTED}HotspotGain": fixed[1] - best[1],
        f"{SELECTED}JointGain": fixed[2] - best[2],
    }
    for name, values in expected.items():
        ours = [measures[name]["value"], *measures[name]["interval"]]
        assert ours == pytest.approx([values.mean(), *interval(values, 116)], abs=1e-5), name
    choices = ("FieldResolutionBestSide", f"{SELECTED}Lambda", f"{SELECTED}Encoder", "RemoteFieldEncoder")
    assert [measures[name]["value"] for name in choices] == [64, 1.0, "scale-normalized", "scale-normalized"]
    held_wide = measures[f"{SELECTED}Error"]["readings"]["our reading and λ held at 1.5"]["value"]
    assert held_wide == pytest.approx(made_up(128, 1.5, *held)[:, 1].mean())

    def gain(score, bandwidth, *parts):
        return pytest.approx((made_up(128, 0, *parts) - made_up(128, bandwidth, *parts))[:, score].mean())

    local, halves = tables["field_selection"][4], (range(200), range(200, 400))
    assert [local["gain"], local["test_gain"]] == [gain(2, 1, *held), gain(2, 1, *test)]
    drop = measures["RemoteFieldHotspotDrop"]
    assert [one["value"] for one in (drop, *drop["readings"].values())] == [
        gain(1, b, halves[1]) for b in (1, 1.5)
    ]
    assert audit["checks"][-2]["worst"] < 0 == audit["checks"][-1]["worst"]


def test_a_reading_changes_only_what_it_names(setup):
    context = Context("x", setup._replace(variant=Variant(asset=(0.3, 0.5), jitter=0.02)))
    games = [readout.RasterChoices(**x).game(context, 6) for x in ({"attacks": "no pincer"}, {"jitter": 0.0})]
    assert [game.moves["attacker"] for game in games] == [
        ("line", "column", "cloud"),
        ("line", "column", "pincer", "cloud"),
    ]
    assert [(game.constants["asset"], game.constants["jitter"]) for game in games] == [
        ((0.3, 0.5), 0.02),
        ((0.3, 0.5), 0),
    ]


def test_the_sweeps_capabilities_are_uniform(context):
    game = context.formation()
    state = scale._unit_uniform(game, game.scenarios(range(200)))
    for side in (state.defenders, state.attackers):
        assert stats.kstest(side.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef(state.defenders.ravel(), state.attackers.ravel())[0, 1]) < 0.05


def test_gains_are_over_their_baselines(setup, context):
    rows = run_audit("markov", setup, {"localizers": run_audit("localizers", setup, {})})["tables"]
    for table in ("markov_policies", "markov_conditioned"):
        values = np.array([(row["value"], row["gain"]) for row in rows[table]["rows"]])
        np.testing.assert_allclose(values[:, 1], values[:, 0] - values[0, 0], atol=1e-6)
    game = context.formation()
    matrix = game.matrix(game.scenarios(range(20)))
    worst = np.einsum("br,brc->bc", solvers.multiplicative_weights(matrix).row, matrix).min(-1)
    found = scale.formation.measure(game, range(20))["ring_gain"]
    np.testing.assert_allclose(found, worst - matrix[:, 0].min(-1), atol=1e-5)
