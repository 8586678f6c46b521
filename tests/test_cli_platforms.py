"""The program on consoles and shells that are not Linux's."""

import io
import json
import sys
from pathlib import Path

import pytest
import typer

from swarmenv import cli
from swarmenv.cli.output import print_json, print_table

NAME = "λ ± 世 \udcff"


def printed(monkeypatch, encoding, *args):
    """The exit status, and what the program wrote on strict streams of that encoding."""
    streams = {
        name: io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for name in ("stdout", "stderr")
    }
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        for name, stream in streams.items():
            patch.setattr(sys, name, stream)
        cli.main(list(args))
    return stop.value.code or 0, *(stream.buffer.getvalue().decode(encoding) for stream in streams.values())


def program(monkeypatch, command):
    app = typer.Typer()
    app.command()(command)
    monkeypatch.setattr(cli, "build_app", lambda only: app)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", r"\u03bb \xb1 \u4e16 \udcff"),
        ("cp1252", r"\u03bb ± \u4e16 \udcff"),
        ("utf-8", r"λ ± 世 \udcff"),
    ],
)
def test_any_text_is_printed_in_any_encoding(monkeypatch, encoding, shown):
    def command():
        print(NAME)
        print_table(NAME, ["name", "n"], [[NAME, "1"], ["plain", "2"]])
        raise ValueError(NAME)

    program(monkeypatch, command)
    status, out, errors = printed(monkeypatch, encoding)
    assert (status, out.count(shown), errors.strip()) == (1, 3, f"error: {shown}")

    program(monkeypatch, lambda: print_json({"name": NAME}))
    assert json.loads(printed(monkeypatch, encoding)[1]) == {"name": NAME}


def test_every_commands_help_prints_in_ascii(monkeypatch):
    for name in typer.main.get_command(cli.build_app()).commands:
        status, out, _ = printed(monkeypatch, "ascii", name, "--help")
        assert status == 0 and "Usage" in out, name


def test_click_reads_the_command_line_itself_and_so_expands_wildcards_on_windows(monkeypatch):
    given = []
    monkeypatch.setattr(sys, "argv", ["swarmenv", "sketch", "build", "*.txt"])
    monkeypatch.setattr(cli, "build_app", lambda only: lambda args, prog_name: given.extend([only, args]))
    cli.main()
    assert given == ["sketch", None]


@pytest.mark.skipif(sys.platform != "win32", reason="other shells expand wildcards themselves")
def test_wildcards_on_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in (1, 2):
        Path(f"{n}.txt").write_text(f"0 0.{n} 0.5 0.1 0.1\n", "utf-8")
    monkeypatch.setattr(sys, "argv", ["swarmenv", "sketch", "build", "*.txt", "-o", "x.sketch"])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert not stop.value.code and Path("x.sketch").exists()
