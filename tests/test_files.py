"""Text input in any encoding, and atomic output."""

import errno
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from swarmenv import files
from swarmenv.files import atomic_write, open_text, write_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("sample", [400, 404, 408, 412])
def test_text_is_decoded_wherever_the_sample_ends(monkeypatch, encoding, sample):
    monkeypatch.setattr(files, "_SAMPLE_BYTES", sample)
    text = "a.jpg,été€€€€€€€€,10,20,30,40\n" * 50
    assert open_text(io.BytesIO(text.encode(encoding))).read() == text


@pytest.mark.parametrize("text", ["UAV无人机\ncar\n", "ÉCOLE_ÇÀ,5,5\n", "1,2,\u22123,4,1,1,0,0\n", ""])
def test_utf8_is_never_taken_for_another_encoding(text):
    assert open_text(io.BytesIO(text.encode())).read() == text


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_many_writers_share_a_folder(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: write_text(tmp_path / str(n), str(n)), range(60)))
    assert all(path.read_bytes() == path.name.encode() for path in tmp_path.iterdir())
    assert len(names(tmp_path)) == 60


def test_a_full_disk_names_the_file_and_leaves_nothing(tmp_path):
    with pytest.raises(OSError, match=r"No space.*scores\.csv'"), atomic_write(tmp_path / "scores.csv"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert names(tmp_path) == []
