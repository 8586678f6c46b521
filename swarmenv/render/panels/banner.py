"""The strip above the field: which game this is, and its headline numbers."""

from collections.abc import Sequence
from typing import NamedTuple

from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.drawing.theme import GAP, INK, MUTED, WIDTH, Colour, Point
from swarmenv.render.reading import Reading


class Stat(NamedTuple):
    """A captioned value. Its column has a fixed width, so that nothing shifts between frames."""

    caption: str
    value: str
    width: float
    colour: Colour = INK


def banner(canvas: Canvas, reading: Reading, stats: Sequence[Stat], *details: str) -> None:
    """Draw the banner. `details` follow the seed and the round."""
    x = WIDTH - GAP - sum(stat.width for stat in stats)
    room = x - 3 * GAP
    canvas.text((GAP + 4, 32), reading.title, 26, bold=True, room=room)
    canvas.text((GAP + 4, 63), "  ·  ".join([*reading.progress, *details]), 15, MUTED, room=room)
    read_outs(canvas, (x, 0), stats)


def read_outs(canvas: Canvas, corner: Point, stats: Sequence[Stat]) -> None:
    """Write values side by side, each under its caption."""
    x, y = corner
    for stat in stats:
        canvas.text((x, y + 26), stat.caption, 14, MUTED)
        canvas.text((x, y + 54), stat.value, 28, stat.colour, bold=True, room=stat.width - 4)
        x += stat.width
