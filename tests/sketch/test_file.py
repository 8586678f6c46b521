"""The Sketch type, its file, and the bundled sketches."""

import copy
import dataclasses
import hashlib
import json
import pickle
import struct
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from annotations import samples
from annotations.samples import Box, put
from swarmenv.sketch import BUNDLED, Sketch, build_sketch, load_sketch
from swarmenv.sketch.core import decode

pytestmark = pytest.mark.filterwarnings("ignore:the sketch is too sparse")

VERSION_1 = Path(__file__).with_name("version1.sketch")
VERSION_1_BOXES = [[Box(10, 20, 30, 40, 3, 1), Box(700, 400, 90, 60, 0)], [Box(1300, 700, 99, 99, 8, 2)]]
DATA = VERSION_1.read_bytes()
ARRAYS = 2**17 + 8 * 32 * 32


def wrap(content):
    stream = zlib.compress(content, 1)
    return b"\x89SWARMSK" + struct.pack("<II", 1, len(stream)) + hashlib.sha256(stream).digest() + stream


def test_a_version_1_file_loads_and_is_still_what_its_boxes_give(tmp_path):
    stored = load_sketch(VERSION_1)
    built = build_sketch(samples.visdrone(tmp_path / "invented", VERSION_1_BOXES), image_size=samples.SIZE)
    assert (stored, stored.info()) == (built, built.info())


def test_the_file_is_laid_out_as_documented(tmp_path):
    sketch = load_sketch("default")
    sketch.save(tmp_path / "a.sketch")
    data = (tmp_path / "a.sketch").read_bytes()
    assert struct.unpack("<8sII32s", data[:48]) == (
        *(b"\x89SWARMSK", 1),
        *(len(data) - 48, hashlib.sha256(data[48:]).digest()),
    )
    content = zlib.decompress(data[48:])
    parts = content[: 2**17], content[2**17 : 2**17 + 8192]
    joined = "".join(hashlib.sha256(part).hexdigest() for part in parts)
    assert hashlib.sha256(joined.encode()).hexdigest() == sketch.digest
    assert list(struct.unpack("<1024q", content[2**17 : ARRAYS])) == sketch.prior.ravel().tolist()
    assert json.loads(content[ARRAYS:])["records"] == sketch.records


def test_immutable_and_copyable():
    sketch = load_sketch(str(VERSION_1))
    for clone in (pickle.loads(pickle.dumps(sketch)), copy.deepcopy(sketch), copy.copy(sketch)):
        assert (clone, hash(clone), clone.info()) == (sketch, hash(sketch), sketch.info())
        for array in (clone.bits, clone.prior):
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.setflags(write=True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sketch.records = 0
    assert sketch != Sketch(sketch.bits, sketch.prior + 1)


@pytest.mark.parametrize("value", [0, 1])
def test_a_fill_of_zero_or_one_is_refused(value):
    with pytest.raises(ValueError, match=f"fill of {value}"):
        Sketch(np.full(2**20, value), np.ones((32, 32), int))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "empty"),
        (DATA[:20], "truncated"),
        (DATA[:-1], "truncated"),
        (DATA + b"\n", "altered"),
        (DATA[:99] + bytes([DATA[99] ^ 1]) + DATA[100:], "altered"),
        (DATA[:8] + b"\2" + DATA[9:], "version is 2, newer"),
        (pickle.dumps({"bits": 1}), "not a sketch file"),
        (wrap(bytes(17 * 2**20)), "at most 16 MiB"),
        (wrap(bytes(ARRAYS) + b"[" * 100_000), "cannot be decoded"),
        (wrap(bytes(ARRAYS) + b"{}"), "missing or malformed"),
    ],
    ids=range(10),
)
def test_bad_files_are_refused_with_the_reason(tmp_path, data, reason):
    with pytest.raises(ValueError, match=f"a.sketch: .*{reason}"):
        load_sketch(put(tmp_path / "a.sketch", data))


@given(st.integers(0, len(DATA) - 1), st.integers(1, 255))
def test_any_changed_byte_is_noticed(index, mask):
    with pytest.raises(ValueError, match=r"altered|truncated|version|not a sketch"):
        decode(DATA[:index] + bytes([DATA[index] ^ mask]) + DATA[index + 1 :])


@given(
    st.sampled_from(["records", "tokens", "sources", "parameters"]),
    st.sampled_from([None, -1, 1.5, True, "text", [1], [{"name": 1}], {"grid": "x"}]),
)
def test_a_wrong_header_under_a_right_checksum_is_refused(key, value):
    content = zlib.decompress(DATA[48:])
    header = {**json.loads(content[ARRAYS:]), key: value}
    with pytest.raises(ValueError, match=r"must be|malformed"):
        decode(wrap(content[:ARRAYS] + json.dumps(header).encode()))


@pytest.mark.parametrize("spec", ["visdron", "", ".", None, 3])
def test_unknown_names_list_the_choices(spec):
    with pytest.raises(ValueError, match="default, visdrone, uavswarm, synthetic"):
        load_sketch(spec)


def test_bundled_sketches():
    default, visdrone, uavswarm, synthetic = map(load_sketch, BUNDLED)
    assert load_sketch("default") is load_sketch(default) is default
    assert np.array_equal(default.bits, visdrone.bits | uavswarm.bits)
    assert np.array_equal(default.prior, visdrone.prior + uavswarm.prior)
    assert (
        (visdrone.prior.sum(), uavswarm.prior.sum()) == (visdrone.records, uavswarm.records) == (38759, 6017)
    )
    assert 0.08 < default.fill < 0.20
    assert synthetic.fill == pytest.approx(0.13, abs=0.002)
    assert (synthetic.prior == 1).all()
    # Trained policies and published results depend on these bits.
    assert [load_sketch(name).part_digests[0][:12] for name in BUNDLED] == [
        *("f3a8cf7c9809", "40d138f5f4f8", "2f9cd88c1038", "5233c81bfed2")
    ]


def test_loading_imports_no_reader():
    code = "import sys, swarmenv.sketch as s; s.load_sketch('default'); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"swarmenv.annotations.readers", "PIL", "yaml", "rich", "torch", "pygame"}


def test_the_digest_covers_the_prior():
    sketch = load_sketch("synthetic")
    other = replace(sketch, prior=np.eye(32, dtype=int), records=np.int64(3))
    assert other.digest != sketch.digest and other != sketch
    assert pickle.loads(pickle.dumps(other)).info() == other.info()
