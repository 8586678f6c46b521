"""Audits of a user's variant, and the bundled variant that the audit derives."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import swarmenv
from swarmenv import Variant, load_variant
from swarmenv.games import markov as rules
from swarmenv_audits import claims, report, results
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import markov, readout
from swarmenv_audits.runner import run_audit
from swarmenv_audits.scales import NAMES, SCALES

PUBLISHED = Path(__file__).parents[2] / "audits" / "results"
ODD = "a|b $x_$ <i>"
STRANGE = Variant(
    defender_formations={"formation": "wedge", ODD: [[0.2, -0.1], [0.2, 0.1]], "line": "dispersed"},
    attacker_formations={"formation": "cloud"},
    jitter=0.0,
    policies={ODD: [0.7, 0.4, 0.4, 0.1, 0.8, 0.8], "idle": [0.1] * 6},
    modes={f"m{k}": [0.1 * k] * 5 for k in range(7)},
)
NO_SCREEN = Variant(
    defender_formations={"wedge": "wedge", "ring": "ring"},
    attacker_formations={"x": "pincer", "line": "line"},
)


def audited(setup, names=NAMES):
    audits = {}
    for name in names:
        audits[name] = run_audit(name, setup, audits)
    found = results.assemble(setup, audits)
    return found, {claim["id"]: claim for claim in found["claims"]}


def table_of(found):
    rows = found["audits"]["markov"]["tables"]["markov_conditioned"]["rows"]
    return np.array([[row[name] for name in markov.PARAMETERS] for row in rows])


def test_the_audit_derives_the_bundled_server_variant(setup):
    server = load_variant("server")
    assert list(server.to_dict()) == ["policies"] and tuple(server.policies) == rules.POLICY_NAMES
    bundled = np.array(list(server.policies.values()))
    np.testing.assert_allclose(table_of(results.read(PUBLISHED)), bundled, atol=6e-4)

    setup = setup._replace(scale=setup.scale._replace(localizer_states=SCALES["quick"].localizer_states))
    rows = run_audit("localizers", setup, {})["tables"]["localizers_rules"]["rows"]
    np.testing.assert_allclose(markov.server_table(Context("x", setup).markov(), rows), bundled, atol=2e-3)


def test_the_joined_pincer_is_the_audits_adopted_reading(context):
    reading = readout.READINGS[-1].game(context, 8)
    bundled = context.formation(8, variant="joined-pincer")
    joined, same, own = (
        game.scenarios(range(3)).attacker_options for game in (reading, bundled, context.formation(8))
    )
    np.testing.assert_array_equal(joined, same)
    assert (joined != own).any((0, 2, 3)).tolist() == [False, False, True, False]


def test_evaluate_on_the_server_variant_gives_the_published_headline():
    ours = {claim["id"]: claim["ours"] for claim in results.read(PUBLISHED)["claims"]}
    best, fixed = (
        swarmenv.evaluate(
            "Markov-v0", name, variant="server", max_cycles=32, episodes=2048, solved=1
        ).value.mean
        for name in ("budget-adaptive", "fixed-screen")
    )
    assert [best, best - fixed] == pytest.approx(
        [ours["RemoteMarkovBestValue"], ours["RemoteMarkovGain"]], abs=1e-3
    )


@pytest.mark.slow
def test_a_variant_with_none_of_the_papers_moves(setup, small):
    setup = setup._replace(variant=STRANGE)
    found, by_id = audited(setup)
    assert found["variant"] == {"digest": STRANGE.digest} and len(by_id) == len(claims.paper_table())
    assert not {claim["basis"] for claim in by_id.values()} & {
        "predicted",
        "calibrated",
        "adopted",
        "extrapolated",
    }
    lacks = {
        "MeanFixedScreenValue": 'no defender move named "screen"',
        "ThirtyTwoTunedLeakage": 'no attacker move named "line"',
        "DemoValue": 'no attacker move named "line"',
        "RemoteMarkovGain": '"fixed-screen"',
        "MarkovBestPolicy": "paper's choice, budget adaptive",
        "AblationResponse": "paper's choice, screen v line",
    }
    for name, reason in lacks.items():
        assert by_id[name]["verdict"] == "not comparable" and reason in by_id[name]["reason"], name
    played = swarmenv.evaluate("Markov-v0", ODD, variant=STRANGE, episodes=markov.GAMES, solved=1)
    assert by_id["MarkovBestValue"]["ours"] == pytest.approx(played.value.mean, abs=1e-6)
    np.testing.assert_allclose(table_of(found), list(STRANGE.policies.values()))

    summary, page = map(report.render(found, setup).get, ("summary.md", "report.html"))
    assert STRANGE.digest[:12] in summary and STRANGE.digest[:12] in page
    assert r"a\|b \$x\_\$ \<i\>" in summary and "<i>" not in page


def test_moves_are_found_by_name(setup, small):
    (_, own), (_, other) = (
        audited(setup._replace(variant=variant), ["scale", "equalization"]) for variant in (None, NO_SCREEN)
    )
    assert other["ThirtyTwoFixedLeakage"]["verdict"] == "not comparable"
    assert other["SeedSeventeenFixedLeakage"]["ours"] == pytest.approx(
        own["SeedSeventeenFixedLeakage"]["ours"]
    )


def test_a_variants_own_policies_are_conditioned_but_not_fitted(setup):
    given = Variant(policies=dict(zip(rules.POLICY_NAMES[::-1], rules.POLICIES[::-1], strict=True)))
    game = Context("x", setup._replace(variant=given)).markov()
    rows = [{"rule": rule, "payoff": 0.9, "error": 0.8} for rule in markov._RULES.values()]
    assert markov.server_table(game, rows)[-1].tolist() == [0.9, 0.55, 0.45, 0.8, 0.35, 0.35]


def test_no_run_resumes_on_another_variant(setup, tmp_path):
    def start(variant):
        return Context("x", setup._replace(variant=variant), folder=tmp_path)

    first = start(STRANGE)
    first.total("s", lambda seeds: {"n": np.array(seeds)}, range(9), 9)
    assert STRANGE.digest in first.checkpoint.identity and list(start(STRANGE).checkpoint.stages) == ["s"]
    for other in (None, NO_SCREEN):
        shutil.copy(first.path, start(other).path)
        assert start(other).checkpoint.stages == {}


def test_the_command_takes_a_variant_and_keeps_only_its_audits(cli, tmp_path):
    command = "audit", "ethics", "--scale", "quick", "--out", tmp_path / "report", "--json"
    found = json.loads(cli(*command, "--variant", "server")[1])
    assert found["variant"]["digest"] == load_variant("server").digest
    assert found["claims"][0]["basis"] == "variant"
    assert "another variant" in cli(*command, "--keep")[2]
