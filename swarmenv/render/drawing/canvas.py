"""Smooth shapes and text on a Pillow image, placed in layout units and drawn at any scale."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from PIL import Image, ImageDraw

from swarmenv.names import printable, shortened
from swarmenv.render.drawing import lettering
from swarmenv.render.drawing.theme import CARD, GAP, INK, MUTED, PAGE, Colour, Point

FINE = 3
"""Pillow draws no smooth edges, so shapes are drawn this much larger and shrunk."""
LONGEST_LINE = 200
"""The most characters that are kept of a line that has to be shortened."""

_CORNERS = {
    "up": ((0.0, -1.1), (1.0, 0.7), (-1.0, 0.7)),
    "down": ((0.0, 1.1), (1.0, -0.7), (-1.0, -0.7)),
    "diamond": ((0.0, -1.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0)),
}


class Box(NamedTuple):
    """A rectangle in layout units."""

    x: float
    y: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.x + self.width

    @property
    def bottom(self) -> float:
        return self.y + self.height

    def holds(self, point: Point) -> bool:
        """Whether the point lies in the box."""
        return self.x <= point[0] < self.right and self.y <= point[1] < self.bottom

    @property
    def centre(self) -> Point:
        return self.x + self.width / 2, self.y + self.height / 2

    def grown(self, margin: float) -> "Box":
        """The box with a margin on every side."""
        return Box(self.x - margin, self.y - margin, self.width + 2 * margin, self.height + 2 * margin)


class Canvas:
    """A frame that is being drawn."""

    def __init__(self, width: int, height: int, scale: float = 1.0) -> None:
        self.scale = scale
        self.image = Image.new("RGB", (round(width * scale), round(height * scale)), PAGE)
        self.targets: list[tuple[Box, str | tuple[str, int]]] = []
        """What a click in each box stands for: a key's name, or a role and one of its moves."""

    def pixels(self, box: Box) -> tuple[tuple[int, int], tuple[int, int]]:
        """A box's corner and size in the image."""
        left, top, right, bottom = (round(v * self.scale) for v in (box.x, box.y, box.right, box.bottom))
        return (left, top), (max(right - left, 1), max(bottom - top, 1))

    def measure(self, text: str, size: float, bold: bool = False) -> float:
        """How wide a text would be."""
        return lettering.width(text, size * self.scale, bold) / self.scale

    def text(
        self,
        at: Point,
        text: str,
        size: float = 14,
        colour: Colour = INK,
        *,
        align: float = 0.0,
        bold: bool = False,
        room: float = math.inf,
    ) -> float:
        """Write a line centred on the height of `at`, shortened to fit `room`; gives its width.

        `align` is the share of the line that lies left of `at`.
        """
        whole = text = printable(text)
        kept = len(whole)
        while (width := self.measure(text, size, bold)) > room and kept:
            kept = min(kept - 1, LONGEST_LINE)
            text = shortened(whole, kept)
        mask = lettering.mask(text, size * self.scale, bold)
        x, y = (at[0] - align * width) * self.scale - 1, at[1] * self.scale - mask.height / 2
        self.image.paste(colour, (round(x), round(y)), mask)
        return width

    def box(
        self, box: Box, colour: Colour, radius: float = 0, *, line: float = 0, opacity: float = 1
    ) -> None:
        """A rounded rectangle: filled, or outlined if `line` gives a width."""
        (left, top), size = self.pixels(box)
        for (x0, y0, x1, y1), mask in _pieces(size, radius * self.scale, line * self.scale, opacity):
            self.image.paste(colour, (left + x0, top + y0, left + x1, top + y1), mask)

    def card(self, box: Box, title: str, note: str = "") -> None:
        """A panel with a heading."""
        self.box(box, CARD, 10)
        used = self.text((box.x + GAP, box.y + 24), title, 16, bold=True)
        self.text((box.right - GAP, box.y + 24), note, 13, MUTED, align=1, room=box.width - used - 3 * GAP)

    def picture(self, box: Box, picture: Image.Image, radius: float = 0) -> None:
        """Fill a box with a picture. An enlarged one keeps its pixels sharp."""
        corner, size = self.pixels(box)
        if picture.size != size:
            enlarged = size[0] > picture.width
            picture = picture.resize(size, Image.Resampling.NEAREST if enlarged else Image.Resampling.BOX)
        for bounds, mask in _pieces(size, radius * self.scale, 0, 1):
            self.image.paste(picture.crop(bounds), (corner[0] + bounds[0], corner[1] + bounds[1]), mask)

    def markers(self, points: Sequence[Point], shape: str, radius: float, colour: Colour) -> None:
        """Markers with a dark rim: "up", "down", "diamond", "dot" or "ring"."""
        sprite = _sprite(shape, radius * self.scale, colour)
        half = sprite.width / 2
        for x, y in points:
            self.image.paste(sprite, (round(x * self.scale - half), round(y * self.scale - half)), sprite)

    def line(self, points: Sequence[Point], colour: Colour, width: float = 1, opacity: float = 1) -> None:
        """A line through points."""
        xs, ys = ([point[axis] * self.scale for point in points] for axis in (0, 1))
        pad = width * self.scale + 1
        left, top = math.floor(min(xs) - pad), math.floor(min(ys) - pad)
        size = FINE * math.ceil(max(xs) + pad - left), FINE * math.ceil(max(ys) + pad - top)
        mask = Image.new("L", size)
        path = [(FINE * (x - left), FINE * (y - top)) for x, y in zip(xs, ys, strict=True)]
        ImageDraw.Draw(mask).line(path, round(255 * opacity), max(round(FINE * width * self.scale), 1))
        self.image.paste(colour, (left, top), mask.reduce(FINE))


@lru_cache(maxsize=512)
def _pieces(
    size: tuple[int, int], radius: float, line: float, opacity: float
) -> list[tuple[tuple[int, int, int, int], Image.Image | None]]:
    """A rounded rectangle as bounds and masks. Masks are slow, so the middle of a large one goes without."""
    width, height = size
    if not (radius or line or opacity < 1):
        return [((0, 0, width, height), None)]
    mask, level = Image.new("L", (FINE * width, FINE * height)), round(255 * opacity)
    ImageDraw.Draw(mask).rounded_rectangle(
        (0, 0, mask.width - 1, mask.height - 1),
        round(FINE * radius),
        None if line else level,
        level,
        max(round(FINE * line), 1),
    )
    mask, edge = mask.reduce(FINE), math.ceil(max(radius, line)) + 1
    if min(size) < 8 * edge or (opacity < 1 and not line):
        return [((0, 0, width, height), mask)]
    right, bottom = width - edge, height - edge
    ends = [(0, 0, width, edge), (0, bottom, width, height)]
    sides = [(0, edge, edge, bottom), (right, edge, width, bottom)] if line else []
    middle = [] if line else [((0, edge, width, bottom), None)]
    return [*((bounds, mask.crop(bounds)) for bounds in ends + sides), *middle]


@lru_cache(maxsize=128)
def _sprite(shape: str, radius: float, colour: Colour) -> Image.Image:
    fine = 2 * FINE
    rim = fine * min(0.28 * radius, 1.2 + 0.1 * radius)
    half = fine * math.ceil(1.1 * (radius + rim / fine) + 1)
    sprite = Image.new("RGBA", (2 * half, 2 * half))
    pen = ImageDraw.Draw(sprite)
    for paint, extra in ((PAGE, rim), (colour, 0.0)):
        if shape in _CORNERS:
            reach = fine * radius + extra
            pen.polygon([(half + reach * x, half + reach * y) for x, y in _CORNERS[shape]], paint)
        elif shape == "ring":
            pen.circle((half, half), fine * radius + extra / 2, None, paint, round(1.1 * rim + extra))
        else:
            pen.circle((half, half), fine * radius + extra / 2, paint)
    return sprite.reduce(fine)
