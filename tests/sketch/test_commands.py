"""`swarmenv sketch build` and `sketch info`."""

import json

from annotations import samples
from annotations.samples import invent, put
from swarmenv.sketch import build_sketch


def test_build_says_what_it_did_and_info_agrees(tmp_path, cli):
    a, b = samples.mot(tmp_path / "birds", invent()), samples.voc(tmp_path / "[cars]", invent(1))
    put(b / "read\x9bme.md", "")  # A control character that Windows allows in a name too.
    output = tmp_path / "new/a.sketch"
    status, out, _ = cli("sketch", "build", a, b, "-o", output)
    expected = build_sketch([a, b])
    lines = [line.split() for line in out.splitlines()]
    assert status == 0
    assert ["birds", "mot", "uavswarm", "1", "4", "48"] in lines
    assert ["[cars]", "voc", "generic", "4", "4", "48"] in lines
    assert "not an annotation file" in out
    assert "\x9b" not in out and "x9b" in out
    assert expected.digest in out
    assert expected.digest in cli("sketch", "info", output)[1]
    info = json.loads(cli("sketch", "info", output, "--json")[1])
    assert (info["digest"], info["fill"], info["tokens"]) == (expected.digest, expected.fill, expected.tokens)
    assert (info["records"], info["images"]) == (96, 8)
    assert str(tmp_path) not in json.dumps(info)


def test_a_failed_build_is_one_line_and_keeps_the_output(tmp_path, cli):
    output = put(tmp_path / "out/a.sketch", "precious")
    status, out, err = cli("sketch", "build", put(tmp_path / "a.txt", "1,2,x,4,1,1,0,0"), "-o", output)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "a.txt, line 1: width 'x' is not a number" in err
    assert [path.read_text() for path in output.parent.iterdir()] == ["precious"]


def test_an_input_is_not_overwritten(tmp_path, cli):
    path = put(tmp_path / "a.txt", "0 0.5 0.5 0.1 0.1")
    assert "also uses it" in cli("sketch", "build", path, "-o", path)[2]
    assert path.read_text() == "0 0.5 0.5 0.1 0.1"


def test_a_terminal_gets_a_progress_bar(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    _, _, err = cli("sketch", "build", samples.voc(tmp_path, invent()), "-o", tmp_path / "a.sketch")
    assert "Reading annotations" in err
