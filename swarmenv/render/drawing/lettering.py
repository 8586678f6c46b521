"""Text as masks, in the font that Pillow carries inside itself.

Asking FreeType for every number of every frame would take most of the frame's time. So each glyph is drawn
once, oversized, and a string is its glyphs side by side, shrunk.
"""

import math
import unicodedata
from functools import lru_cache
from typing import Any

from PIL import Image, ImageDraw, ImageFont

FINE = 4
LINE = 1.5
"""A mask's height in font sizes. Capitals are centred in it."""


@lru_cache(maxsize=64)
def _font(pixels: float) -> Any:
    return ImageFont.load_default(FINE * pixels)


@lru_cache(maxsize=4096)
def _glyph(char: str, pixels: float, bold: bool) -> tuple[Image.Image, float]:
    font, size = _font(pixels), FINE * pixels
    stroke = size * (0.026 if bold else 0.008)
    advance = font.getlength(char) + stroke + (0.06 * size if char == " " else 0.0)
    mask = Image.new("L", (math.ceil(advance + size / 2), FINE * math.ceil(LINE * pixels)))
    baseline = FINE * round(mask.height / FINE / 2 + 0.36 * pixels)
    ImageDraw.Draw(mask).text((FINE, baseline), char, 255, font, anchor="ls", stroke_width=stroke)
    return mask, advance


def _drawable(text: str) -> str:
    """`text` without accents, and with a question mark for whatever else the font lacks."""
    if text.isascii():
        return text
    letters = (char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return "".join(char if char.isascii() or char == "·" else "?" for char in letters)


@lru_cache(maxsize=2048)
def width(text: str, pixels: float, bold: bool = False) -> float:
    """How wide `text` is."""
    return sum(_glyph(char, pixels, bold)[1] for char in _drawable(text)) / FINE


@lru_cache(maxsize=2048)
def mask(text: str, pixels: float, bold: bool = False) -> Image.Image:
    """The coverage of `text`, which starts one pixel in."""
    size = (FINE * (math.ceil(width(text, pixels, bold)) + 3), FINE * math.ceil(LINE * pixels))
    line, x = Image.new("L", size), 0.0
    for char in _drawable(text):
        glyph, advance = _glyph(char, pixels, bold)
        line.paste(255, (round(x), 0), glyph)
        x += advance
    return line.reduce(FINE)
