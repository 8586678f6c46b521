"""The default backdrop: an invented landscape seen from above. A seed chooses the part that is shown."""

from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

SIDE = 1536

_CROPS = ((98, 122, 76), (122, 136, 84), (150, 142, 102), (84, 110, 74), (132, 116, 90), (112, 128, 92))
_ROOFS = ((196, 192, 184), (168, 122, 104), (146, 150, 158), (214, 208, 194))
_Plot = tuple[float, float, float, float]


def view(land: Image.Image, seed: int, size: tuple[int, int], scale: float) -> Image.Image:
    """The seed's part of a landscape, enlarged `scale` times to `size`."""
    rng = np.random.default_rng(seed)
    width, height = (round(side / scale) for side in size)
    left, top = (
        int(share * (SIDE - side)) for share, side in zip(rng.random(2), (width, height), strict=True)
    )
    part = land.crop((left, top, left + width, top + height))
    if rng.random() < 0.5:
        part = part.transpose(Image.Transpose.FLIP_TOP_BOTTOM)
    return part if part.size == size else part.resize(size, Image.Resampling.BICUBIC)


def landscape() -> Image.Image:
    """Fields, woods, villages and a river; always the same."""
    rng, side = np.random.default_rng(0), SIDE * 5 // 4  # Room to turn it.
    land = Image.new("RGB", (side, side))
    pen = ImageDraw.Draw(land)
    blocks = list(_divide(rng, (0, 0, side, side), 460))
    for block in blocks:
        built = rng.random() < 0.25
        for plot in _divide(rng, block, 128):
            (_houses if rng.random() < 0.8 * built else _wood if rng.random() < 0.13 else _crop)(
                pen, rng, plot
            )
    along = np.linspace(-20, side + 20, 240)
    across = side * 0.5 + 170 * np.sin(along / 260) + 55 * np.sin(along / 97 + 1)
    for colour, width in (((62, 88, 62), 46), ((70, 100, 116), 28)):
        pen.line(list(zip(along, across, strict=True)), colour, width, "curve")
    for colour, width in (((156, 154, 142), 6), ((116, 118, 120), 4)):
        for block in blocks:
            pen.rectangle(block, None, colour, width)
    edge = (side - SIDE) // 2
    land = land.rotate(14, Image.Resampling.BILINEAR).crop((edge, edge, edge + SIDE, edge + SIDE))
    light = Image.fromarray(rng.integers(0, 56, (24, 24), np.uint8)).resize(
        land.size, Image.Resampling.BICUBIC
    )
    land.paste((40, 52, 44), mask=light)
    return land.filter(ImageFilter.SMOOTH)


def _divide(rng: np.random.Generator, plot: _Plot, largest: float) -> Iterator[_Plot]:
    left, top, right, bottom = plot
    share = rng.uniform(0.35, 0.65)
    if max(right - left, bottom - top) <= largest:
        yield plot
    elif right - left > bottom - top:
        cut = left + share * (right - left)
        yield from _divide(rng, (left, top, cut, bottom), largest)
        yield from _divide(rng, (cut, top, right, bottom), largest)
    else:
        cut = top + share * (bottom - top)
        yield from _divide(rng, (left, top, right, cut), largest)
        yield from _divide(rng, (left, cut, right, bottom), largest)


def _crop(pen: ImageDraw.ImageDraw, rng: np.random.Generator, plot: _Plot) -> None:
    left, top, right, bottom = plot
    colour = np.array(_CROPS[rng.integers(len(_CROPS))]) + rng.integers(-7, 8)
    pen.rectangle(plot, tuple(colour.tolist()))
    furrow, spacing, direction = tuple((colour - 8).tolist()), rng.integers(6, 11), rng.integers(3)
    if direction == 0:
        for x in np.arange(left, right, spacing):
            pen.line((x, top, x, bottom), furrow, 2)
    elif direction == 1:
        for y in np.arange(top, bottom, spacing):
            pen.line((left, y, right, y), furrow, 2)
    pen.rectangle(plot, None, (72, 94, 64), 1)


def _wood(pen: ImageDraw.ImageDraw, rng: np.random.Generator, plot: _Plot) -> None:
    pen.rectangle(plot, (54, 78, 56))
    count = int((plot[2] - plot[0]) * (plot[3] - plot[1]) / 90)
    for x, y, radius, shade in rng.uniform((*plot[:2], 3, 0), (*plot[2:], 7, 26), (count, 4)).tolist():
        pen.circle((x + 2, y + 2), radius, (40, 58, 44))
        pen.circle((x, y), radius, (54 + int(shade), 82 + int(shade), 56 + int(shade / 2)))


def _houses(pen: ImageDraw.ImageDraw, rng: np.random.Generator, plot: _Plot) -> None:
    pen.rectangle(plot, (104, 118, 92), (128, 130, 126), 2)
    for x in np.arange(plot[0] + 9, plot[2] - 22, 24):
        for y in np.arange(plot[1] + 9, plot[3] - 20, 23):
            width, height = rng.uniform(9, 17), rng.uniform(8, 14)
            if rng.random() < 0.8:
                pen.rectangle((x + 2, y + 2, x + width + 2, y + height + 2), (62, 70, 62))
                pen.rectangle((x, y, x + width, y + height), _ROOFS[rng.integers(len(_ROOFS))])
            else:
                pen.circle((x + 7, y + 7), 6, (62, 92, 62))
