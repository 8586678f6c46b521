"""A picture of a sketch: where its boxes lay, and the capabilities that it yields."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from swarmenv.outputs import write_output
from swarmenv.sketch.advice import CROWDED, SPARSE
from swarmenv.sketch.core import Sketch
from swarmenv.sketch.probes import probe_tables

SIZE = (1180, 640)
SIDE = 448
PRIOR_CORNER, BARS_CORNER = (64, 124), (700, 124)
_INK, _FAINT, _RULE, _BAR, _ALERT = "#1c2430", "#5c6675", "#dde1e7", "#2b6cb0", "#b42318"
_RAMP = np.array([(255, 255, 255), (198, 222, 241), (94, 165, 209), (33, 102, 172), (8, 37, 84)])


def capability_shares(sketch: Sketch) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The capabilities that the probes can give, and the chance of each."""
    tables = probe_tables(sketch)
    counts = np.bincount(tables.windows, minlength=len(tables.levels))
    return tables.levels[counts > 0], counts[counts > 0] / counts.sum()


def _shades(shares: NDArray[np.float64]) -> Image.Image:
    stops = np.linspace(0, 1, len(_RAMP))
    colours = np.stack([np.interp(shares, stops, channel) for channel in _RAMP.T], axis=-1)
    return Image.fromarray(colours.round().astype(np.uint8))


class _Page:
    def __init__(self) -> None:
        self.image = Image.new("RGB", SIZE, "white")
        self.pen = ImageDraw.Draw(self.image)

    def text(
        self, x: float, y: float, text: str, anchor: str = "ls", size: int = 14, ink: str = _FAINT
    ) -> None:
        self.pen.text((x, y), text, ink, ImageFont.load_default(size), anchor)

    def panel(self, corner: tuple[int, int], title: str, across: str) -> None:
        """A frame with a title, and a scale from 0 to 1 below it."""
        x, y = corner
        self.text(x, y - 14, title, size=17, ink=_INK)
        self.pen.rectangle((x - 1, y - 1, x + SIDE, y + SIDE), outline=_FAINT)
        for share in (0, 0.25, 0.5, 0.75, 1):
            self.text(x + share * SIDE, y + SIDE + 20, f"{share:g}", "ms")
        self.text(x + SIDE / 2, y + SIDE + 44, across, "ms")

    def prior(self, counts: NDArray[np.int64]) -> None:
        x, y = PRIOR_CORNER
        self.panel(
            PRIOR_CORNER, "Spatial prior: box centres in each cell", "across the image; its top is at the top"
        )
        # The square root lets rare cells show beside crowded ones.
        cells = _shades(np.sqrt(counts / counts.max()))
        self.image.paste(cells.resize((SIDE, SIDE), Image.Resampling.NEAREST), PRIOR_CORNER)
        self.image.paste(_shades(np.linspace(1, 0, SIDE)[:, None].repeat(14, axis=1)), (x + SIDE + 16, y))
        for count in {round(counts.max() * share**2) for share in (0, 0.25, 0.5, 0.75, 1)}:
            self.text(x + SIDE + 36, y + SIDE * (1 - (count / counts.max()) ** 0.5), f"{count:,}", "lm")
        for share in (0, 0.25, 0.5, 0.75, 1):
            self.text(x - 8, y + share * SIDE, f"{share:g}", "rm")

    def capabilities(self, levels: NDArray[np.float64], shares: NDArray[np.float64]) -> None:
        x, y = BARS_CORNER
        step = next(step for step in (0.01, 0.025, 0.05, 0.1, 0.25) if shares.max() <= 4 * step)
        for line in range(5):
            height = y + SIDE * (1 - line / 4)
            self.pen.line((x, height, x + SIDE, height), _RULE)
            self.text(x - 8, height, f"{100 * line * step:g}%", "rm")
        half = np.clip(np.median(np.diff(levels)) * SIDE * 0.35, 1, 6) if len(levels) > 1 else 6
        for level, share in zip(levels, shares, strict=True):
            middle, top = x + level * SIDE, y + SIDE - max(1, SIDE * share / (4 * step))
            self.pen.rectangle((max(middle - half, x), top, min(middle + half, x + SIDE), y + SIDE), _BAR)
        self.panel(BARS_CORNER, f"Capabilities: the chance of each of {len(levels)} values", "capability")


def draw(sketch: Sketch, title: str) -> Image.Image:
    """The sketch's spatial prior beside the distribution of its capabilities."""
    page = _Page()
    page.text(PRIOR_CORNER[0], 42, title.encode("ascii", "replace").decode()[:70], size=24, ink=_INK)
    fault = ": too sparse" if sketch.fill < SPARSE else ": too full" if sketch.fill > CROWDED else ""
    figures = f"boxes {sketch.records:,}, images {sketch.images:,}, digest {sketch.digest[:12]}"
    page.text(
        PRIOR_CORNER[0],
        68,
        f"{figures}, fill {100 * sketch.fill:.3g}%{fault}",
        size=15,
        ink=_ALERT if fault else _FAINT,
    )
    page.prior(sketch.prior)
    page.capabilities(*capability_shares(sketch))
    return page.image


def save_plot(sketch: Sketch, title: str, path: Path) -> None:
    """Write `draw`'s picture, in the format that the file's extension names."""
    formats = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".webp": "WEBP", ".pdf": "PDF"}
    if path.suffix.lower() not in formats:
        raise ValueError(f"cannot write {path}: a plot's name must end in {', '.join(formats)}")
    data = io.BytesIO()
    draw(sketch, title).save(data, formats[path.suffix.lower()], quality=95)
    write_output(path, data.getvalue())
