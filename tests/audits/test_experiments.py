"""The experiments' own arithmetic, against plain transcriptions and the environments."""

from functools import partial

import numpy as np
import pytest
import torch
from scipy.stats import entropy

import swarmenv
from swarmenv import formation_v0
from swarmenv.batch import open_game
from swarmenv.games import hotspot, raster
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import encoders, ethics, field, headroom, localizers, readout
from swarmenv_audits.experiments.rasters import Encoder, Reader, Sample
from swarmenv_audits.runner import run_audit
from swarmenv_audits.scales import NAMES, PAPER


def rows(audit, table):
    return audit["tables"][table]["rows"]


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("encoder", [Encoder(32, 0.0), Encoder(48, 0.25), Encoder(96, 1.5), Encoder(50, 1.0)])
def test_reader_is_nearest_centroid_on_the_whole_raster(encoder, fused):
    game = open_game("Formation-v0", fused=fused, n_defenders=9, n_attackers=5)
    training, sample = (Sample.of(game, game.scenarios(s)) for s in (range(60), range(60, 101)))
    read = Reader(game.backend, encoder, training).read(sample)

    seen, new = (
        raster.raster(*(np.asarray(x, float) for x in s[:3]), *encoder[:2]) for s in (training, sample)
    )
    thirds = np.argsort(np.asarray(training.payoff)).reshape(3, 20)
    apart = [((new - seen[members].mean(0)) ** 2).sum((1, 2, 3)) for members in thirds]
    assert read.regime.tolist() == np.argmin(apart, 0).tolist()
    assert len(set(read.regime.tolist())) == 3

    score = new[..., 1] + 0.45 * new[..., 2] - 0.85 * new[..., 0]
    x, y = np.rint(np.asarray(read.hotspot) * (encoder.side - 1)).astype(int).T
    np.testing.assert_allclose(score[np.arange(41), y, x], score.max((1, 2)), atol=1e-5)
    np.testing.assert_allclose(read.active, (new > 0.05).mean((1, 2, 3)), atol=4e-4)
    expected = entropy(new.sum(-1).reshape(41, -1), axis=1, base=encoder.side**2)
    np.testing.assert_allclose(read.entropy, expected, atol=1e-5)


@pytest.mark.parametrize("fused", [True, False])
def test_a_standardised_reader_scales_each_cell_by_its_deviation(fused):
    game = open_game("Formation-v0", fused=fused, n_defenders=32, n_attackers=32)
    training, sample = (Sample.of(game, game.scenarios(s)) for s in (range(150), range(150, 350)))
    scaled, plain = (
        np.asarray(Reader(game.backend, Encoder(32, 0.0, 0.75, one), training).read(sample).regime)
        for one in (True, False)
    )
    seen, new = (
        raster.raster(*(np.asarray(x, float) for x in s[:3]), 32, 0.75 / 1.35) for s in (training, sample)
    )
    thirds = np.argsort(np.asarray(training.payoff)).reshape(3, 50)
    apart = [
        (((new - seen[members].mean(0)) / (seen.std(0) + 1e-6)) ** 2).sum((1, 2, 3)) for members in thirds
    ]
    assert (scaled == np.argmin(apart, 0)).mean() >= 0.98  # The kernels leave out tails below 5e-6.
    assert (scaled == plain).mean() < 0.9


def test_localizer_kernel_agrees_with_the_fields_as_written(context):
    game, plain = context.formation(), open_game("Formation-v0", fused=False)
    state = game.scenarios(range(50))
    truth, estimates = localizers.Localizers(game).locate(state)
    np.testing.assert_allclose(truth, game.hotspot(state).xy, atol=1e-6)
    np.testing.assert_allclose(
        estimates, localizers.Localizers(plain).locate(plain.scenarios(range(50)))[1], atol=1e-6
    )

    terms = hotspot.sources(state.defenders, state.attackers, *game.positions(state))
    terms.weight[:, 6] = 0
    np.testing.assert_allclose(estimates[:, 5], hotspot.peak(hotspot.field(terms)).xy, atol=1e-6)


@pytest.mark.parametrize("n", [1, 32])
def test_the_kernel_passes_over_no_block_that_holds_a_peak(context, n):
    game = context.formation(n)
    rules, state = localizers.Localizers(game), game.scenarios(range(40))
    terms = hotspot.sources(state.defenders, state.attackers, *game.positions(state))
    rng = np.random.default_rng(0)
    terms = terms._replace(
        xy=np.where(np.arange(40)[:, None, None] < 20, terms.xy, rng.random(terms.xy.shape))
    )
    weights = terms.weight[:, None] * rng.random((40, 3, 2 * n + 1))
    fields = (
        hotspot.field(hotspot.Sources(terms.xy[:, None].repeat(3, 1), weights, terms.scale)) + rules.bases
    )
    x, y = np.rint(rules._peaks(terms, weights) * 63).astype(int).transpose(2, 0, 1)
    np.testing.assert_allclose(fields[np.arange(40)[:, None], range(3), y, x], fields.max((2, 3)), atol=2e-5)


def test_localizers_follow_the_prior_and_screens_face_them(context):
    prior = np.zeros((32, 32), int)
    prior[28, 8] = 1
    game = context.formation(
        sketch=swarmenv.Sketch(context.setup.sketch.bits, prior), variant=context.varied(jitter=0.0)
    )
    rules = localizers.Localizers(game, localizers.HALFWAY._replace(prior_weight=5.0))
    state = game.scenarios(range(3))
    estimates = rules.locate(state)[1]
    point = np.array([8.5, 28.5]) / 32
    np.testing.assert_allclose(estimates[:, 2], [point] * 3, atol=1e-6)
    np.testing.assert_allclose(estimates[:, 4], [point] * 3, atol=1 / 63)
    screen = rules.screens(state, estimates)[0, 2]
    np.testing.assert_allclose(screen.mean(0), (point + state.asset[0]) / 2, atol=0.02)
    whole_way = localizers.Localizers(game).screens(state, estimates)[0, 2].mean(0) - state.asset[0]
    assert np.hypot(*whole_way) == pytest.approx(localizers.READINGS[0].largest_offset, abs=2e-3)
    assert abs((screen[-1] - screen[0]) @ (point - state.asset[0])) < 1e-6


def test_selection_minimises_loss_within_each_family():
    candidates = encoders.Candidates(PAPER.resolutions)
    means = np.ones((len(candidates.encoders), 5))
    for encoder, loss in {Encoder(48, 0.5): 0.2, Encoder(128, 1.0): 0.3, Encoder(128, 3.0): 0.1}.items():
        means[candidates.encoders.index(encoder), encoders.LOSS] = loss
    chosen = [candidates.encoders[i][:2] for i in candidates.select(means)]
    assert chosen == [(32, 0), (48, 0.5), (64, 0), (96, 0), (128, 1.0), (128, 3.0)]


def test_no_state_is_in_two_splits_or_repeats():
    splits = [part for repeat in range(3) for part in field._seeds(range(repeat, repeat + 1))]
    assert [len(part) for part in splits] == [268, 116, 116] * 3
    assert len(set().union(*splits)) == 1500


def test_readout_learns_nothing_from_shuffled_payoffs(context, monkeypatch):
    def accuracy():
        repeats = [readout._repeat(context.formation(), readout.OURS, range(r, r + 1)) for r in range(8)]
        return np.mean([repeat["accuracy"] for repeat in repeats])

    real, original, rng = accuracy(), Sample.of, np.random.default_rng(0)
    monkeypatch.setattr(
        Sample, "of", lambda *a: original(*a)._replace(payoff=rng.permutation(original(*a).payoff))
    )
    assert accuracy() < 0.4 < 0.5 < real


def test_seed_17_is_the_environments(setup):
    audit = run_audit("equalization", setup, {})
    env = formation_v0.parallel_env()
    env.reset(seed=17)
    figures = {row["figure"]: row for row in rows(audit, "equalization_figures")}
    info = env.step({"defender": 0, "attacker": 0})[4]["defender"]
    assert {name: figures[f"ring {name}"]["seed17"] for name in info} == pytest.approx(info, abs=1e-5)

    leakages = []
    for seed in range(256):
        env.reset(seed=seed)
        leakages.append(env.step({"defender": 0, "attacker": 0})[4]["defender"]["leakage"])
    expected = np.quantile(leakages, [0.5, 0.025, 0.975], method="inverted_cdf")
    assert [figures["ring leakage"][c] for c in ("median", "low", "high")] == pytest.approx(
        expected, abs=6e-4
    )


def test_markov_and_ethics_agree_with_evaluate(setup):
    earlier = {"localizers": run_audit("localizers", setup, {})}
    markov, risks = (run_audit(name, setup, earlier) for name in ("markov", "ethics"))
    played = swarmenv.evaluate("Markov-v0", "pattern-fusion", episodes=256)
    row = rows(markov, "markov_policies")[3]
    assert {symbol: row[symbol] for symbol in played.final_state} == pytest.approx(
        played.final_state, abs=1e-6
    )
    (scored,) = (row for row in rows(risks, "ethics_scores") if row["policy"] == "pattern fusion")
    assert [row["value"], scored["value"]] == pytest.approx([played.value.mean] * 2, abs=1e-6)
    assert scored["adjusted"] == pytest.approx(
        row["value"] - sum(scored[r] for r in ethics.RISKS) / 16, abs=1e-6
    )
    for policy, rule in ((0, 0), (1, 1), (2, 2), (3, 4), (4, 5), (5, 3)):
        ours, theirs = (
            rows(markov, "markov_conditioned")[policy],
            rows(earlier["localizers"], "localizers_rules")[rule],
        )
        assert (ours["base_security"], ours["target_error"]) == (theirs["payoff"], theirs["error"])


def test_risk_scores_by_hand():
    state, policy, mode = (
        np.arange(11) / 10,
        np.array([0, 0.5, 0, 0.3, 0, 0.6]),
        np.array([0.2, 0, 0.8, 0, 0]),
    )
    assert ethics.risks(state, policy, mode) == pytest.approx([0.3, 0.6, 0.5, 0.315])


def test_blind_defender_beats_every_mix_on_a_grid():
    games = np.random.default_rng(1).random((7, 3, 4))
    steps = np.linspace(0, 1, 101)
    mixes = np.array([(a, b, 1 - a - b) for a in steps for b in steps if a + b <= 1])
    best = np.einsum("mr,nrc->mnc", mixes, games).min(-1).mean(-1).max()
    assert best - 1e-9 <= (headroom.blind_defender(games) @ games).min(-1).mean() <= best + 0.01


def test_only_the_varied_presets_reward_mixing_and_looking(setup):
    audit = run_audit("headroom", setup._replace(scale=setup.scale._replace(headroom=2000)), {})
    paper, varied = (rows(audit, "headroom_formation")[k] for k in (0, 4))
    assert (varied["preset"], varied["swarms"], varied["scenarios"]) == ("varied", "6v6", 2000)
    assert paper["blind_exploitability"] < 0.001 and varied["blind_exploitability"] >= 0.025
    assert varied["mixed"] >= 0.5 and min(list(varied.values())[-8:]) >= 0.08
    assert rows(audit, "headroom_markov")[2]["gain"] >= 0.03


def run_all(setup):
    audits = {}
    for name in NAMES:
        audits[name] = run_audit(name, setup, audits)
    return audits


def test_results_do_not_depend_on_the_chunk(setup, small, flat):
    assert Context("x", setup._replace(budget=2**17)).chunk(2**14) == 8
    assert flat(run_all(setup._replace(budget=2**17))) == pytest.approx(flat(run_all(setup)), abs=1e-6)


def test_the_torch_path_agrees_and_never_mixes_in_host_arrays(setup, small, flat, monkeypatch, request):
    def refuse(*args, **kwargs):
        raise TypeError("a tensor met NumPy, which fails on a GPU")

    expected = flat(run_all(setup))
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(1)  # Threads only slow such small tensors down.
    monkeypatch.setattr("swarmenv.core.memo.on_host", lambda x: isinstance(x, np.ndarray))
    monkeypatch.setattr(torch.Tensor, "__array__", refuse)
    assert flat(run_all(setup._replace(fused=False))) == pytest.approx(expected, abs=1.1e-3)
