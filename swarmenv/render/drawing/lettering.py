"""Text as masks, in the font that Pillow carries inside itself.

Asking FreeType for every number of every frame would take most of the frame's time. So each glyph is drawn
once, oversized, and a string is its glyphs side by side, shrunk.

That font has little beyond ASCII, so the other letters of users' names come from a second one, if any is installed.
"""

import math
import unicodedata
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from PIL import Image, ImageDraw, ImageFont

FINE = 4
LINE = 1.5
"""A mask's height in font sizes. Capitals are centred in it."""
_WIDER_FONTS = ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf")
_WIDER_SIZE = 0.93
"""This factor makes the letters of those fonts as tall as those of Pillow's."""
_NO_LETTER = "\uffff"


@lru_cache(maxsize=64)
def _font(pixels: float) -> Any:
    return ImageFont.load_default(FINE * pixels)


@lru_cache(maxsize=64)
def _wider_font(pixels: float) -> Any:
    """Matplotlib's DejaVu, one of the system's fonts, or None."""
    spec = find_spec("matplotlib")
    bundled = (
        [Path(spec.origin).parent / "mpl-data/fonts/ttf" / _WIDER_FONTS[0]] if spec and spec.origin else []
    )
    for source in (*map(str, bundled), *_WIDER_FONTS):
        with suppress(OSError):
            return ImageFont.truetype(source, _WIDER_SIZE * FINE * pixels)
    return None


def _is_basic(char: str) -> bool:
    return char.isascii() or char == "·"


@lru_cache(maxsize=4096)
def _glyph(char: str, pixels: float, bold: bool) -> tuple[Image.Image, float]:
    font, size = (_font if _is_basic(char) else _wider_font)(pixels), FINE * pixels
    stroke = size * (0.026 if bold else 0.008)
    advance = font.getlength(char) + stroke + (0.06 * size if char == " " else 0.0)
    mask = Image.new("L", (math.ceil(advance + size / 2), FINE * math.ceil(LINE * pixels)))
    baseline = FINE * round(mask.height / FINE / 2 + 0.36 * pixels)
    ImageDraw.Draw(mask).text((FINE, baseline), char, 255, font, anchor="ls", stroke_width=stroke)
    return mask, advance


def _drawable(text: str) -> str:
    return text if text.isascii() else "".join(map(_nearest, unicodedata.normalize("NFC", text)))


@lru_cache(maxsize=1024)
def _nearest(char: str) -> str:
    """A letter that a font has: itself, or it without its accent, or a question mark."""
    if _is_basic(char) or (
        (font := _wider_font(4)) and bytes(font.getmask(char)) != bytes(font.getmask(_NO_LETTER))
    ):
        return char
    parts = (part for part in unicodedata.normalize("NFKD", char) if not unicodedata.combining(part))
    return "".join(part if part.isascii() else "?" for part in parts)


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
