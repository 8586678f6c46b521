"""What the formation game's rules make of the field: links, their labels, the hotspot and the heat map."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from swarmenv.formation.picture.labels import Placer, nearest
from swarmenv.formation.picture.reading import Reading
from swarmenv.render.drawing.theme import ACCENT, ATTACKER, DEFENDER, INK, PAGE, Colour, Point, mix
from swarmenv.render.panels.field import ASSET_RADIUS, Field, marker_radius

HOTSPOT_RADIUS = 19
MAX_LINKS = 12
MAX_LABELS = 8
CROWDED_LABELS = 5
"""How many labels are shown when only some of the links are drawn."""

_LINK = mix(INK, DEFENDER, 0.25)
_HEAT_BANDS = 8
_DENSE = 48
"""More attackers than this would bury the hotspot's ring, so it is drawn over them."""


class _Note(NamedTuple):
    """A label for the marker at `subject`, wanted in the direction `heading`."""

    text: str
    subject: Point
    radius: float
    heading: float
    ink: Colour = INK
    leader: Colour = ATTACKER


def linked(interception: np.ndarray) -> list[int]:
    """The attackers whose links are drawn: the least intercepted first, then others spread over the swarm."""
    chosen = [int(interception.argmin())]
    index = np.arange(len(interception))
    while len(chosen) < min(len(index), MAX_LINKS):
        chosen.append(int(abs(index[:, None] - chosen).min(1).argmax()))
    return chosen


def draw(field: Field, reading: Reading, heatmap: bool) -> None:
    """Draw the formation game on a field."""
    canvas, interception = field.canvas, reading.outcome.interception
    if heatmap:
        _heat(field, reading.risk)
    chosen = linked(interception)
    thinned = len(chosen) < len(interception)
    best, distances = reading.links(chosen)
    links = list(zip(field.attackers[chosen].tolist(), field.defenders[best].tolist(), strict=True))
    spot = field.project(reading.hotspot.xy).tolist()
    notes = [_Note(f"hotspot {reading.hotspot.score:.2f}", spot, HOTSPOT_RADIUS, -1.0, ACCENT, ACCENT)]
    for (start, end), distance, score in zip(links, distances, interception[chosen].tolist(), strict=True):
        canvas.line([start, end], _LINK, 1.1 + 1.8 * score, 0.5 + 0.5 * score)
        away = math.atan2(start[1] - end[1], start[0] - end[0])
        notes.append(_Note(f"d={distance:.2f}  I={score:.2f}", start, marker_radius(len(interception)), away))
    notes = notes[: 1 + (CROWDED_LABELS if thinned else MAX_LABELS)]
    # Labels would jump about while the agents move.
    unplaced = [] if reading.moving else _annotate(field, notes, links)

    buried = len(interception) > _DENSE
    canvas.markers([] if buried else [spot], "ring", HOTSPOT_RADIUS, ACCENT)
    field.swarms()
    canvas.markers([spot] if buried else [], "ring", HOTSPOT_RADIUS, ACCENT)
    field.key("ring", ACCENT, (notes[0].text if notes[0] in unplaced else "hotspot") + ", risk" * heatmap)
    shown = f" ({len(chosen)} of {len(interception)})" if thinned else ""
    field.key("line", _LINK, f"best defender{shown}: d distance, I interception")


def _annotate(field: Field, notes: list[_Note], links: list[tuple[Point, Point]]) -> list[_Note]:
    """Draw the notes that there is room for, and give the others. The first is the hotspot's."""
    canvas, placer = field.canvas, Placer(field.panel.grown(-2))
    for side in (field.defenders, field.attackers):
        placer.block(side, marker_radius(len(side)) + 1)
    placer.block(field.asset, ASSET_RADIUS)
    placer.block(np.array([notes[0].subject]), HOTSPOT_RADIUS)
    for link in links:
        placer.avoid(*link)
    # The hotspot lies in the thick of the attackers, so the notes nearest to it have the least choice.
    ordered = sorted(notes, key=lambda note: math.dist(note.subject, notes[0].subject))
    sizes = [(round(canvas.measure(note.text, 13)) + 14, 21) for note in ordered]
    boxes = placer.arrange(
        [
            (note.subject, note.radius + 1, size, note.heading)
            for note, size in zip(ordered, sizes, strict=True)
        ]
    )
    for note, box in zip(ordered, boxes, strict=True):
        if box is not None:
            (x, y), end = note.subject, nearest(box, note.subject)
            # The ring is hollow, so its leader starts on the rim.
            share = note.radius / math.dist(note.subject, end) if note is notes[0] else 0.0
            canvas.line([(x + share * (end[0] - x), y + share * (end[1] - y)), end], note.leader, 1.2, 0.9)
            canvas.box(box, PAGE, 5, opacity=0.88)
            canvas.text(box.centre, note.text, 13, note.ink, align=0.5)
    return [note for note, box in zip(ordered, boxes, strict=True) if box is None]


def _heat(field: Field, risk: np.ndarray) -> None:
    """Tint the field in bands, from the median risk up to the highest."""
    corner, size = field.canvas.pixels(field.square)
    floor = np.median(risk)
    levels = np.clip((risk - floor) / max(risk.max() - floor, 1e-9), 0, 1)
    # The grid includes the square's edges, so the picture runs from the first cell's centre to the last's.
    cells = (0.5, 0.5, risk.shape[1] - 0.5, risk.shape[0] - 0.5)
    smooth = Image.fromarray((255 * levels).astype(np.uint8)).resize(size, Image.Resampling.BICUBIC, cells)
    bands = [level * _HEAT_BANDS // 256 * 22 for level in range(256)]
    field.canvas.image.paste((204, 70, 150), corner, smooth.point(bands))
