"""The figures that every plot is drawn on."""

import re
from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from matplotlib.text import Text
from PIL import Image

from swarmenv import plots

ODD = r"$\x_$ <无人机> & --"


def draw(path):
    with plots.drawing(path, ODD * 20, panels=2) as figure:
        plots.line(figure.axes[0], [1, 2], [3, 4], ([2, 3], [5, 6]), label=ODD)
        plots.bars(figure.axes[1], ["a", ODD], [1.0, -2.0], ([0.5, -2.5], [1.25, -1]))
    return figure


@pytest.mark.parametrize("kind", ["pdf", "svg", "png"])
def test_a_plot_is_a_column_wide_and_the_same_each_time(kind, tmp_path):
    first, second = tmp_path / f"a.{kind}", tmp_path / f"b.{kind}"
    draw(first)
    draw(second)
    data = first.read_bytes()
    assert data == second.read_bytes()
    if kind == "pdf":
        assert b"/Type3" not in data
        points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", data)[1])
    elif kind == "svg":
        points = float(ElementTree.fromstring(data).get("width").removesuffix("pt"))
    else:
        with Image.open(first) as image:
            points = 72 * image.width / image.info["dpi"][0]
    assert points == pytest.approx(72 * 3.3, abs=0.1)


def test_text_is_readable_and_the_users_settings_stay():
    before = dict(mpl.rcParams)
    figure = draw(None)
    assert figure._repr_png_().startswith(b"\x89PNG") and dict(mpl.rcParams) == before
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {7, 8}


def test_intervals_are_drawn_where_they_lie():
    top, bottom = draw(None).axes
    band = top.collections[0].get_paths()[0].vertices.tolist()
    assert set(map(tuple, band)) == {(1, 2), (2, 3), (1, 5), (2, 6)}
    assert [bar[:, 0].tolist() for bar in bottom.collections[0].get_segments()] == [[0.5, 1.25], [-2.5, -1]]


def test_an_unknown_ending_is_refused_before_the_work(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.pdf, \.svg"):
        plots.check_plot(tmp_path / "a.txt")
