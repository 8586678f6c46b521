"""Repeated options on the command line."""

import json

import pytest
import typer
from matplotlib.figure import Figure

import swarmenv
from swarmenv.cli import build_app

COMMAND = (
    "evaluate FormationVaried-v0 --policy screen --policy ring --episodes 16 --n-defenders 9 --n-defenders 3"
)


def test_each_setting_gets_its_own_result_and_row(cli):
    command = [*COMMAND.split(), "--sketch", "default", "--sketch", "synthetic"]
    results, table = json.loads(cli(*command, "--json")[1]), cli(*command)[1]
    rows = [line.split() for line in table.splitlines()]
    assert len(results) == 8
    for sketch in ("default", "synthetic"):
        for size in (9, 3):
            own = swarmenv.evaluate(
                "FormationVaried-v0", "ring", episodes=16, n_defenders=size, sketch=sketch
            )
            assert own.to_dict() in results
            assert ["ring", sketch, str(size), f"{own.value.mean:.4f}"] in [row[:4] for row in rows]


def test_the_plot_has_a_line_for_each_policy(cli, tmp_path, monkeypatch):
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: saved.append(self) or save(self, *a, **k))
    results = json.loads(cli(*COMMAND.split(), "--json", "--plot", tmp_path / "sizes.pdf")[1])
    assert (tmp_path / "sizes.pdf").read_bytes().startswith(b"%PDF")
    for axes, score in zip(saved[0].axes, ("value", "exploitability"), strict=True):
        drawn = {(line.get_label(), x): y for line in axes.lines for x, y in line.get_xydata()}
        assert drawn == pytest.approx(
            {(r["policy"], r["options"]["n_defenders"]): r[score]["mean"] for r in results}
        )
        assert len(axes.collections) == 2


def test_a_command_that_cannot_sweep_refuses_a_repeated_option(cli):
    status, _, error = cli("crossplay", "Formation-v0", "--n-defenders", 6, "--n-defenders", 32)
    assert status == 1 and "--n-defenders is given 2 values" in error


def test_every_flag_has_help():
    waiting = [typer.main.get_command(build_app())]
    while waiting:
        command = waiting.pop()
        assert [p.name for p in command.params if not p.help] == [], command.name
        waiting += getattr(command, "commands", {}).values()
