"""What an output may replace, and how it treats links, pipes and modes."""

import csv
import errno
import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest
from PIL import Image

from swarmenv import Variant, load_sketch
from swarmenv.outputs import check_output, write_csv, write_output

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, pipes and file modes")
EVALUATE = "evaluate Formation-v0 --policy uniform --episodes 2"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A working directory with a user's files, and a function that gives their contents."""
    monkeypatch.chdir(tmp_path)
    for folder in ("labels", "photos"):
        Path(folder).mkdir()
    Path("labels/0.txt").write_text("0 0.5 0.5 0.1 0.1\n")
    Path("notes.txt").write_text("Mine, all mine\nand more.\n")
    Path("pyproject.toml").write_text("[project]\n")
    Image.new("RGB", (64, 64)).save("photos/a.png")
    Variant(jitter=0.02).save("mine.toml")
    load_sketch("uavswarm").save("my.sketch")
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("sketch build labels -o labels/0.txt", "another kind"),
        ("sketch build labels/0.txt -o labels/0.txt", "also uses"),
        ("sketch build labels -o labels", "folder"),
        ("sketch info my.sketch --plot notes.txt/a.png", "cannot write"),
        ("variant check mine.toml -o mine.toml", "also uses"),
        ("variant check mine.toml -o my.sketch", "another kind"),
        (f"{EVALUATE} --variant mine.toml --csv mine.toml", "another kind"),
        (f"{EVALUATE} --csv my.sketch", "another kind"),
        (f"{EVALUATE} --csv notes.txt", "another kind"),
        (f"{EVALUATE} --csv a.png --explain a.png", "also uses"),
        (f"{EVALUATE} --csv {'a' * 300}.csv", "cannot write"),
        ("crossplay Formation-v0 --csv pyproject.toml", "another kind"),
        ("watch --background photos/a.png --out photos/a.png", "also uses"),
        ("watch --background photos --out labels/../photos/a.png", "also uses"),
    ],
    ids=range(14),
)
def test_a_command_refuses_before_any_work_and_changes_nothing(cli, files, monkeypatch, command, cause):
    before = files()
    for work in ("formation.game.FormationGame.draw", "sketch.build.read_dataset"):
        monkeypatch.setattr(f"swarmenv.{work}", Mock(side_effect=AssertionError("the work began")))
    status, printed, errors = cli(*command.split())
    assert (status, printed, files()) == (1, "", before) and cause in errors


def test_save_replaces_only_its_own_kind(files):
    sketch, variant, before = load_sketch("uavswarm"), Variant(jitter=0.02), files()
    for saved, name in [(sketch, "mine.toml"), (variant, "my.sketch"), (variant, "pyproject.toml")]:
        with pytest.raises(ValueError, match=f"{name}: it holds another kind"):
            saved.save(name)
    sketch.save("my.sketch")
    variant.save("mine.toml")
    assert files() == before


def test_a_table_can_be_written_again_under_any_name(tmp_path):
    for value in (1, 2):
        write_csv(tmp_path / "new/scores.txt", ["a", "b"], [{"a": value, "b": float("nan")}])
    assert (tmp_path / "new/scores.txt").read_text() == "a,b\n2,\n"


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    formulas, others = ["=1+1", "+a", "-a", "@SUM(1)", " =A1", "-1+A1"], ["a=b", "-", "-0.5", "-1e-05", -3]
    write_csv(tmp_path / "a.csv", ["=name"], [{"=name": cell} for cell in formulas + others])
    cells = [row[0] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines())]
    assert cells == ["'=name", *(f"'{cell}" for cell in formulas), *map(str, others)]


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_are_followed_and_modes_kept(tmp_path, link):
    real, other = tmp_path / "real.csv", tmp_path / "other.csv"
    real.write_text("old")
    real.chmod(0o640)
    link(real, other)
    write_output(other, "new")
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640) and real.samefile(other)
    with pytest.raises(ValueError, match="also uses"):
        check_output(other, inputs=[None, real])


@posix
def test_a_dangling_link_gets_its_file_and_a_pipe_its_data(tmp_path):
    (tmp_path / "link").symlink_to("far/real")
    write_output(tmp_path / "link", "new")
    assert (tmp_path / "far/real").read_text() == "new"
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_output(pipe, "new", "sketch")
    assert os.read(reader, 9) == b"new" and pipe.is_fifo()
    os.close(reader)


def test_a_read_only_file_is_written_only_by_one_who_may(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        write_output(path, "new")
    else:
        with pytest.raises(PermissionError, match=r"cannot write .*a\.csv"):
            check_output(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o444


def test_a_file_in_a_read_only_folder_is_written_in_place(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", Mock(side_effect=PermissionError(errno.EACCES, "Access is denied")))
    write_output(path, "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "new")


def test_a_full_disk_names_the_file_and_leaves_the_old_one(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(OSError, match=r"a\.csv: No space"):
        write_output(path, "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_many_writers_share_a_file(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: write_output(tmp_path / "a", str(n % 10) * 9999), range(40)))
    assert [len(set(path.read_bytes())) for path in tmp_path.iterdir()] == [1]
