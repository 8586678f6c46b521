"""The tokenizer against a loop-by-loop reading of docs/datasets.md, in exact arithmetic."""

import hashlib
import itertools
import os
import random
import subprocess
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from annotations import samples
from annotations.samples import NAMES, SIZE, Box, invent
from swarmenv.sketch import build_sketch

pytestmark = pytest.mark.filterwarnings("ignore:the sketch is too sparse")


def spans(box):
    for start, length, side in ((box.x, box.w, SIZE[0]), (box.y, box.h, SIZE[1])):
        yield Fraction(max(start, 0), side), Fraction(min(start + length, side), side)


def cell(box, grid):
    return tuple(int((low + high) / 2 * grid) for low, high in spans(box))


def size_classes(box):
    return tuple(sum(high - low >= Fraction(1, 2**k) for k in range(2, 9)) for low, high in spans(box))


def expected_tokens(scene, family):
    everything = [box for boxes in scene for box in boxes]

    def kind(box):
        if family == "uavswarm":
            return sum(min(cell(other, 256) for other in everything if other.track == box.track)) % 8
        counts = Counter(other.kind for other in everything)
        return NAMES[box.kind] if family == "visdrone" else sum(n > counts[box.kind] for n in counts.values())

    for boxes in scene:
        for box in boxes:
            if family == "uavswarm":
                yield "track", kind(box), *cell(box, 256), *size_classes(box), *SIZE
            else:
                yield "object", kind(box), *cell(box, 16), *size_classes(box)
                if box.occlusion:
                    yield "occluded", kind(box), *cell(box, 16), *size_classes(box), box.occlusion
        largest = sorted({(-sum(size_classes(box)), kind(box), *cell(box, 16)) for box in boxes})[:8]
        for a, b in itertools.combinations(largest, 2):
            yield "pair", a[1], b[1], b[2] - a[2], b[3] - a[3]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["visdrone", "uavswarm", "generic"])
def test_bits_prior_and_counts_match_the_reference(tmp_path, family, seed):
    scene = invent(seed, occlusion=family == "visdrone")
    scene[0] += [
        Box(670, 100, 20, 20, track=40),
        Box(0, 0, 85, 765, track=41),
    ]  # on a cell's and a size's edge
    if family == "generic":
        scene = [[box._replace(kind=int(box.track**0.5) % 3) for box in boxes] for boxes in scene]
        assert len(set(Counter(box.kind for _, box in samples.frames(scene)).values())) == 3
    write = {"visdrone": samples.visdrone, "uavswarm": samples.mot, "generic": samples.voc}[family]
    sketch = build_sketch(write(tmp_path, scene), image_size=SIZE)

    tokens = ["|".join(map(str, (family, *token))).encode() for token in expected_tokens(scene, family)]
    digests = [
        hashlib.blake2b(t, digest_size=8, salt=bytes([k])).digest() for t in tokens for k in (1, 2, 3, 4)
    ]
    assert set(np.flatnonzero(sketch.bits)) == {
        int.from_bytes(digest, "little") % 2**20 for digest in digests
    }
    assert (sketch.tokens, sketch.distinct_tokens) == (len(tokens), len(set(tokens)))
    assert (sketch.records, sketch.images) == (50, 4)
    centres = Counter(cell(box, 32) for _, box in samples.frames(scene))
    assert sketch.prior.tolist() == [[centres[x, y] for x in range(32)] for y in range(32)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("format", samples.WRITERS)
def test_order_of_rows_and_files_does_not_matter(tmp_path, format, seed):
    scene = invent(seed, boxes=30, occlusion=True)
    rng = random.Random(seed)
    shuffled = [rng.sample(boxes, len(boxes)) for boxes in rng.sample(scene, len(scene))]
    write = samples.WRITERS[format]
    first = build_sketch(write(tmp_path / "a", scene), image_size=SIZE)
    assert build_sketch(write(tmp_path / "VisDrone UAVSwarm", shuffled), image_size=SIZE) == first


def test_hash_seed_does_not_matter(tmp_path):
    folder = samples.voc(tmp_path, invent())
    code = "import sys, swarmenv.sketch as s; print(s.build_sketch(sys.argv[1]).digest)"
    for seed in "12":
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        out = subprocess.check_output([sys.executable, "-c", code, folder], env=environment, text=True)
        assert out.strip() == build_sketch(folder).digest


@pytest.mark.parametrize(
    "change", [{"x": 900}, {"y": 600}, {"w": 300}, {"h": 300}, {"kind": 5}, {"occlusion": 2}]
)
def test_each_trait_reaches_the_bits(tmp_path, change):
    box = Box(100, 100, 20, 20)
    before = build_sketch(samples.visdrone(tmp_path, [[box]]), image_size=SIZE)
    after = build_sketch(samples.visdrone(tmp_path, [[box._replace(**change)]]), image_size=SIZE)
    assert before.digest != after.digest


def test_families_share_the_array_but_no_tokens(tmp_path):
    scene = invent()
    a, b = samples.visdrone(tmp_path / "a", scene), samples.mot(tmp_path / "b", scene)
    first, second, both = (build_sketch(paths, image_size=SIZE) for paths in (a, b, [b, a]))
    assert np.array_equal(both.bits, first.bits | second.bits)
    assert both.distinct_tokens == first.distinct_tokens + second.distinct_tokens
    assert len({build_sketch(b, family=name).digest for name in ("uavswarm", "birds", "bees")}) == 3


def test_a_crowded_sketch_warns(tmp_path, monkeypatch):
    monkeypatch.setattr("swarmenv.sketch.tokens.bloom", lambda tokens: np.arange(2**20) % 5 < 3)
    with pytest.warns(UserWarning, match="60% full"):
        build_sketch(samples.voc(tmp_path, invent()))
