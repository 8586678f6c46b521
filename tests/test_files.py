"""Text input in any encoding."""

import io

import pytest

from swarmenv import files
from swarmenv.files import open_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("sample", [400, 404, 408, 412])
def test_text_is_decoded_wherever_the_sample_ends(monkeypatch, encoding, sample):
    monkeypatch.setattr(files, "_SAMPLE_BYTES", sample)
    text = "a.jpg,été€€€€€€€€,10,20,30,40\n" * 50
    assert open_text(io.BytesIO(text.encode(encoding))).read() == text


@pytest.mark.parametrize("text", ["UAV无人机\ncar\n", "ÉCOLE_ÇÀ,5,5\n", "1,2,\u22123,4,1,1,0,0\n", ""])
def test_utf8_is_never_taken_for_another_encoding(text):
    assert open_text(io.BytesIO(text.encode())).read() == text
