"""The command's arguments, and what it does to the output folder."""

import json
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import pytest

from swarmenv import evaluate, load_sketch
from swarmenv.outputs import write_output
from swarmenv_audits import results
from swarmenv_audits.claims import HEADLINES
from swarmenv_audits.folder import Output

SAMPLE = Path(__file__).with_name("results1.json")


@pytest.fixture
def out(tmp_path):
    """A report of format version 1, with the ethics audit."""
    folder = tmp_path / "report"
    folder.mkdir()
    shutil.copy(SAMPLE, folder / "results.json")
    return folder


@pytest.fixture
def audit(cli, out):
    return lambda *args: cli("audit", "--scale", "quick", "--out", out, *(args or ["ethics"]))


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_report_keeps_its_other_audits_unless_told_otherwise(audit, out):
    ethics = results.read(out)["audits"]["ethics"]
    status, printed, _ = audit("localizers")
    assert status == 0 and "Posterior field" in printed and "risk-adjusted" in printed
    assert results.read(out)["audits"]["ethics"] == ethics
    assert "localizers: done" not in audit("markov")[2]
    (out / ".DS_Store").touch()
    assert audit("ethics", "--no-keep")[0] == 0
    assert list(results.read(out)["audits"]) == ["ethics"]
    assert not (out / "tables" / "localizers_rules.csv").exists()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_later_release_keeps_an_earlier_report_whole(audit, out, monkeypatch, version):
    shutil.copy(SAMPLE.with_name(f"results{version}.json"), out / "results.json")
    old = json.loads((out / "results.json").read_text())
    monkeypatch.setattr("swarmenv.__version__", "9.0.0")
    for _ in range(2):
        status, printed, _ = audit("localizers")
        new = json.loads((out / "results.json").read_text())
        assert (status, new["version"], new["audits"]["ethics"]) == (
            0,
            results.VERSION,
            old["audits"]["ethics"],
        )
        assert new["sketch"] == {"digest": load_sketch().digest}
        kept = [claim for claim in new["claims"] if claim["audit"] == "ethics"]
        assert all(was.items() <= now.items() for was, now in zip(old["claims"], kept, strict=True))
        assert kept[1]["relative_difference"] == pytest.approx(kept[1]["ours"] / 0.376 - 1, abs=1e-7)
        for text in (printed, *((out / name).read_text("utf-8") for name in ("summary.md", "report.html"))):
            assert f"Kept from swarmenv {old['versions']['swarmenv']}" in text
            assert ("had no controls" in text) == (version == 1)
    assert "Kept from" not in audit("ethics")[1]


def test_an_earlier_reading_keeps_its_labels_and_is_not_built_on(audit, out):
    old = json.loads(SAMPLE.with_name("results2.json").read_text("utf-8"))
    old["claims"][0]["basis"] = "defined"
    old["audits"]["localizers"] = {**old["audits"]["ethics"], "tables": {}}
    old["origins"]["localizers"] = old["origins"]["ethics"]
    (out / "results.json").write_text(json.dumps(old), "utf-8")
    assert "localizers: done" in audit("markov")[2]
    assert results.read(out)["claims"][-2]["basis"] == "defined"


def test_the_output_fits_a_screen_unless_every_claim_is_asked_for(cli, tmp_path, monkeypatch):
    published = results.read(Path(__file__).parents[2] / "audits" / "results")
    monkeypatch.setattr("swarmenv_audits.runner.run", lambda *args: published)
    monkeypatch.setattr("swarmenv_audits.baselines.EPISODES", 8)
    short, full = (cli("audit", "--out", tmp_path, flag)[1] for flag in ("--baselines", "--all"))
    assert len(short.splitlines()) <= 50 and short.endswith("report.html\n")
    assert f"{evaluate('Formation-v0', 'wedge', episodes=8).value.mean:.4f}" in short
    assert "budget-adaptive" in short and "of them calibrated" in short
    assert (
        short.index("6v6 fixed screen")
        < short.index("The gain in accuracy")
        < short.index("uniform attacker")
    )
    for claim in published["claims"]:
        assert f"\n{claim['label']}  " in full
        assert (f"\n{claim['label']}  " in short) == (claim["id"] in HEADLINES)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["feild"], "unknown audit 'feild'; choose from sketch, formation"),
        (["--scale", "big"], "choose from quick, local, server"),
        (["--device", "abacus"], "unknown device"),
        (["--sketch", "none"], "unknown sketch"),
        (["--json", "--baselines"], "swarmenv evaluate --json"),
        (["--scale", "local"], "another scale (quick, not local)"),
        (["--sketch", "synthetic"], "another sketch"),
        (["--variant", "server"], "another variant"),
        (["--seed", "3"], "another choice of seed (None, not 3)"),
        (["--swarm-size", "0"], "--swarm-size must be an integer from 1 to 1024"),
        (["--max-cycles", "8", "--max-cycles", "9"], "takes one --max-cycles"),
    ],
)
def test_bad_arguments(audit, out, args, message):
    before = contents(out.parent)
    status, printed, errors = audit(*args)
    assert (status, printed, errors.count("\n")) == (1, "", 1) and message in errors
    assert contents(out.parent) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "holds notes.txt, which is no part"),
        ("tables/mine.csv", "a,b", "holds tables/mine.csv"),
        ("results.json", '{"claims": []}', "is not an audit report"),
        ("results.json", "[1, ", "is not an audit report"),
        ("results.json", json.dumps({"format": "swarmenv-audit", "version": 5}), "format version 5"),
        ("results.json", SAMPLE.read_text().replace('"ours"', '"mine"'), "is not an audit report"),
        ("../report.partial/new/mine.txt", "mine", "is in the way"),
    ],
)
def test_other_peoples_files_are_never_replaced(audit, out, name, text, message):
    (out / name).parent.mkdir(exist_ok=True, parents=True)
    (out / name).write_text(text)
    before = contents(out.parent)
    status, _, errors = audit()
    assert status == 1 and message in errors
    assert contents(out.parent) == before


def test_a_file_and_a_folder_of_other_things_are_refused(cli, out, monkeypatch):
    assert "is a file" in cli("audit", "ethics", "--out", out / "results.json")[2]
    monkeypatch.chdir(out)
    assert "is not an audit report" in cli("audit", "ethics", "--out", "..")[2]


def test_a_failure_while_writing_leaves_the_old_report(audit, out, monkeypatch):
    def fail(*args):
        raise OSError("no space left on device")

    before = contents(out)
    monkeypatch.setattr("swarmenv_audits.report.pages.markdown", fail)
    assert audit()[0] == 1
    assert contents(out) == before


@pytest.mark.parametrize("writes", [1, 3])
def test_a_report_that_was_cut_short_is_completed_without_new_work(cli, tmp_path, monkeypatch, writes):
    def failing(path, data):
        if path.parent.name != "new.partial" and next(calls) == writes:
            raise OSError("No space left on device")
        write_output(path, data)

    command, calls = ("audit", "ethics", "--scale", "quick", "--out", new := tmp_path / "new"), count()
    with monkeypatch.context() as patch:
        patch.setattr("swarmenv_audits.folder.write_output", failing)
        assert "No space" in cli(*command)[2]
    monkeypatch.setattr("swarmenv.batch.stream.run", Mock(side_effect=AssertionError("computed again")))
    assert cli(*command)[0] == 0 and list(tmp_path.iterdir()) == [new]
    assert all((new / name).is_file() for name in results.read(new)["files"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs file modes")
def test_a_private_report_stays_private(audit, out):
    modes = {out: 0o700, out / "results.json": 0o600}
    for path, mode in modes.items():
        path.chmod(mode)
    assert audit()[0] == 0 and {path: path.stat().st_mode & 0o777 for path in modes} == modes


def test_a_checkpoint_has_the_name_that_earlier_releases_gave_it(setup):
    assert setup.checkpoint_name("field") == "field-tiny-f3a8cf7c9da626fd.npz"


def test_two_runs_do_not_share_a_folder(audit, out):
    first = Output(out)
    first.open()
    assert "another audit is writing" in audit()[2]
    first.close()
    assert audit()[0] == 0


def test_a_missing_extra_is_one_line(audit, monkeypatch):
    monkeypatch.setattr("swarmenv.extras.find_spec", lambda name: None if name == "jinja2" else name)
    status, _, errors = audit()
    assert status == 1 and "install the 'audit' extra" in errors


def test_the_command_imports_nothing_heavy():
    code = (
        "import sys, swarmenv_audits.cli; print({'torch', 'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "text"), [(".gitignore", ""), (".gitignore", "# An unf"), ("..gitignore.0.swarmenv.tmp", "#")]
)
def test_a_run_that_was_stopped_at_its_first_write_blocks_no_other(out, name, text):
    later = Output(out)
    later.work.mkdir()
    (later.work / name).write_text(text, "utf-8")
    assert later.open()
    later.close()
    assert list(out.parent.iterdir()) == [out]
