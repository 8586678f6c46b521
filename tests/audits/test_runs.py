"""Long runs: kills, interrupts and several processes."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from swarmenv.batch import stream
from swarmenv_audits import progress
from swarmenv_audits.checkpoint import Checkpoint, code_digest
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import field

ARGUMENTS = ["audit", "localizers", "--scale", "quick", "--json", "--out"]
KILLED_AFTER_FIRST_SAVE = """
import os, signal
from swarmenv.cli import main
from swarmenv_audits import context
from swarmenv_audits.checkpoint import Checkpoint, code_digest

context.Context.chunk = lambda *args: 1024
save = Checkpoint.save
Checkpoint.save = lambda *args: (save(*args), os.kill(os.getpid(), signal.SIGKILL))
main()
"""


@pytest.fixture
def counted(monkeypatch):
    """The sizes of the pieces that this process computes."""
    sizes, run = [], stream.run
    monkeypatch.setattr(
        stream, "run", lambda f, seeds, chunk: sizes.append(len(seeds)) or run(f, seeds, chunk)
    )
    return sizes


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(cli, tmp_path, flat, counted):
    out = tmp_path / "report"
    whole = json.loads(cli(*ARGUMENTS, out)[1])
    before, everything = (out / "results.json").read_bytes(), sum(counted)

    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_FIRST_SAVE, *ARGUMENTS, out], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert (out / "results.json").read_bytes() == before
    (path,) = (tmp_path / "report.partial").glob("*.npz")
    done = Checkpoint.load(path).stages["our reading"].done
    assert 0 < done < 8192

    counted.clear()
    status, printed, errors = cli(*ARGUMENTS, out)
    assert status == 0 and "resuming" in errors
    assert sum(counted) == everything - done
    assert flat(json.loads(printed)) == flat(whole)
    assert list(tmp_path.iterdir()) == [out]


def test_ctrl_c_saves_and_other_runs_leave_the_checkpoint_alone(cli, tmp_path, monkeypatch, counted):
    def interrupt(*args):
        raise KeyboardInterrupt

    out = tmp_path / "report"
    with monkeypatch.context() as patch:
        patch.setattr("swarmenv_audits.experiments.ethics._rows", interrupt)
        status, _, errors = cli("audit", "ethics", "--scale", "quick", "--out", out)
    assert status == 130 and "same command to resume" in errors and not out.exists()

    assert (
        "resuming" not in cli("audit", "ethics", "--scale", "quick", "--sketch", "synthetic", "--out", out)[2]
    )
    counted.clear()
    assert "resuming" in cli("audit", "ethics", "--scale", "quick", "--no-keep", "--out", out)[2]
    assert counted == []


def test_a_checkpoint_of_other_code_is_not_resumed(setup, tmp_path, monkeypatch, capsys):
    Context("x", setup, folder=tmp_path).total("s", lambda seeds: {"n": np.array(seeds)}, range(9), 9)
    assert Context("x", setup, folder=tmp_path).checkpoint.stages["s"].totals["n"].mean == 4
    monkeypatch.setattr("swarmenv_audits.context.code_digest", lambda: "edited")
    assert Context("x", setup, folder=tmp_path).checkpoint.stages == {}
    assert "starting again" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["markov/game.py", "evaluation/__init__.py", "batch/stream.py", "context.py"]
)
def test_the_code_digest_follows_whatever_computes_totals(monkeypatch, name):
    before, read = code_digest.__wrapped__(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.match(name))
    assert code_digest.__wrapped__() != before


def test_the_localizers_of_an_earlier_reading_start_again(setup, tmp_path):
    old = Path(__file__).with_name("checkpoint1-localizers.npz")
    shutil.copy(old, tmp_path / setup.checkpoint_name("localizers"))
    assert Checkpoint.load(old).stages["states"].done == 40
    assert Context("localizers", setup, folder=tmp_path).checkpoint.stages == {}


def test_the_field_sweep_of_release_0_1_0_resumes(setup, tmp_path, counted):
    def totals(context):
        return {
            "scores": field._sweep(
                context, context.formation(32), field.Candidates(context.study.resolutions)
            )[0]
        }

    name, stage, done = "field", "first half", 7
    expected, everything = totals(Context(name, setup)), sum(counted)
    old = Path(__file__).with_name(f"checkpoint1-{name}.npz")
    shutil.copy(old, tmp_path / setup.checkpoint_name(name))
    counted.clear()
    context = Context(name, setup, folder=tmp_path)
    assert list(context.checkpoint.stages) == [stage]
    for quantity, moments in totals(context).items():
        np.testing.assert_allclose(moments.mean, expected[quantity].mean, atol=1e-5)
    assert sum(counted) == everything - done
    assert Checkpoint.load(old).resumable(context.checkpoint.identity.replace("cpu", "cuda")) is None


def test_checkpoint_versions(tmp_path):
    sample, path = Path(__file__).with_name("checkpoint1.npz"), tmp_path / "c.npz"
    done, totals = Checkpoint.load(sample).stages["states"]
    assert (done, totals["x"].count, totals["x"].mean.tolist()) == (3, 3, [2, 3])
    np.savez(path, header=json.dumps({"version": 2}))
    with pytest.raises(ValueError, match="format version 2"):
        Checkpoint.load(path)
    for damaged in (b"", b"text", sample.read_bytes()[:300]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged; delete it"):
            Checkpoint.load(path)


def test_a_log_gets_the_time_left(monkeypatch, capsys):
    clock = iter([0.0, 1.0, 20.0])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with progress.tracking("field", 1000, 5000) as report:
        report(1100)
        report(2000)
    assert capsys.readouterr().err == "field: 2,000 of 5,000, 0:01:00 left\n"


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
@pytest.mark.slow
def test_two_processes_give_the_result_of_one(cli, tmp_path, flat):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    launcher += [f"--master-port={port}", "--local-addr=127.0.0.1"]
    arguments = ["audit", "scale", "localizers", "--scale", "quick", "--json", "--out"]
    alone = json.loads(cli(*arguments, tmp_path / "one")[1])["audits"]
    ranks = subprocess.run(
        [sys.executable, *launcher, "-m", "swarmenv", *arguments, tmp_path / "two"],
        env={**os.environ, "GLOO_SOCKET_IFNAME": "lo"},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert ranks.returncode == 0, ranks.stderr
    together = json.loads((tmp_path / "two" / "results.json").read_text())["audits"]
    assert ranks.stdout.count('"format"') == 1
    assert {audit["ranks"] for audit in together.values()} == {2}
    assert flat(together) == pytest.approx(flat(alone), abs=1e-6)
