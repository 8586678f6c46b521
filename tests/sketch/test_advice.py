"""The warning of a sparse sketch, and `sketch info --plot`."""

import re

import numpy as np
import pytest
from PIL import Image

from annotations import samples
from annotations.samples import Box, invent
from swarmenv.sketch import BUNDLED, build_sketch, load_sketch, plot
from swarmenv.sketch.advice import SPARSE, fill_warnings


def test_a_sparse_sketch_says_about_how_many_boxes_it_needs(tmp_path):
    with pytest.warns(UserWarning, match="too sparse") as caught:
        build_sketch(samples.voc(tmp_path / "few", invent(images=2, boxes=5)))
    needed = int(re.search(r"about ([\d,]+) boxes", str(caught[0].message))[1].replace(",", ""))
    enough = build_sketch(samples.voc(tmp_path / "more", invent(images=needed // 5 + 4, boxes=5)))
    assert SPARSE <= enough.fill < 1.3 * SPARSE


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_sketches_need_no_warning(name):
    assert fill_warnings(load_sketch(name)) == []


def test_plotted_capabilities_are_those_of_the_probes():
    sketch = load_sketch("uavswarm")
    levels, shares = plot.capability_shares(sketch)
    sums = sketch.bits.reshape(-1, 256).sum(axis=1)
    assert levels[0] == pytest.approx(0.5 - 0.075 * np.sqrt(256 * sketch.fill / (1 - sketch.fill)))
    assert shares[:4] == pytest.approx([(sums == count).mean() for count in range(4)], abs=0.02)


@pytest.mark.filterwarnings("ignore:the sketch is too sparse")
def test_the_plot_shows_where_the_boxes_lie(tmp_path, cli):
    build_sketch(samples.voc(tmp_path, [[Box(1200, 50, 20, 20)]])).save(tmp_path / "a.sketch")
    status, _, err = cli("sketch", "info", tmp_path / "a.sketch", "--plot", tmp_path / "a.png")
    assert (status, "too sparse" in err) == (0, True)
    with Image.open(tmp_path / "a.png") as image:
        assert image.format == "PNG"
    figure = plot.save_plot(load_sketch(tmp_path / "a.sketch"), "a", tmp_path / "a.svg")
    (cells,) = figure.axes[0].images
    assert np.argwhere(cells.get_array()).tolist() == [[2, 28]] and list(cells.get_extent()) == [0, 1, 1, 0]
    assert "too sparse" in figure.get_suptitle().replace("\n", " ")
    assert "must end in .pdf" in cli("sketch", "info", "--plot", tmp_path / "a.sketch")[2]


def test_running_out_of_memory_is_one_line(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("swarmenv.sketch.tokens.tokenize", lambda boxes: np.empty(2**60, np.uint8))
    status, _, err = cli("sketch", "build", samples.voc(tmp_path, invent()), "-o", tmp_path / "a.sketch")
    assert (status, err.count("\n"), "out of memory" in err) == (1, 1, True)
