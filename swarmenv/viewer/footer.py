"""The strip under the frame in `watch` and `play`: who plays, the score, and the keys."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swarmenv.names import printable
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import CARD, GAP, HEIGHT, INK, MUTED, RULE, WELL, WIDTH, Colour, mix
from swarmenv.render.panels.matrix import SUPPORT

ROW = 40
CAP_GAP, KEY_GAP = 7, 18
"""After a key's cap, and after what it does."""
_NAME_ROOM, _ODDS_ROOM, _MOST_ODDS = 336, 792, 8

Key = tuple[str, str]
"""What is printed on a key, and what it does."""


class Entry(NamedTuple):
    """A value with its caption in front."""

    caption: str
    value: str
    colour: Colour = INK


class Odds(NamedTuple):
    """A policy's probabilities in one round."""

    names: Sequence[str]
    probabilities: Sequence[float]
    played: int


class Footer(NamedTuple):
    """A row of entries at either end, and under it a row of keys at either end, if there are any."""

    left: Sequence[Entry]
    right: Sequence[Entry] = ()
    main_keys: Sequence[Key] = ()
    other_keys: Sequence[Key] = ()
    odds: Sequence[Odds | None] = ()
    """If there are any, each entry on the left has a row of its own, with its odds beside it."""

    @property
    def height(self) -> int:
        return GAP + ROW * (max(len(self.odds), 1) + bool(self.main_keys or self.other_keys))

    def paint(self, canvas: Canvas) -> None:
        """Draw the footer under a frame."""
        box = Box(GAP, HEIGHT, WIDTH - 2 * GAP, self.height - GAP)
        canvas.box(box, CARD, 10)
        start, end, y = box.x + GAP, box.right - GAP, box.y + ROW / 2
        x = end
        for caption, value, colour in reversed(self.right):
            x -= canvas.text((x, y), value, 18, colour, align=1, bold=True) + 8
            x -= canvas.text((x, y), caption, 14, MUTED, align=1) + 26
        limit, x = x, start
        for index, (caption, value, colour) in enumerate(self.left):
            room = (limit - x) / (len(self.left) - index)
            if self.odds:
                x, y, room = start, box.y + (index + 0.5) * ROW, _NAME_ROOM
                if (odds := self.odds[index]) is not None:
                    _odds(canvas, Box(x + room, y - ROW / 2, _ODDS_ROOM, ROW), odds, colour)
            used = canvas.text((x, y), caption, 14, MUTED) + 8
            x += used + canvas.text((x + used, y), value, 18, colour, bold=True, room=room - used - 26) + 26

        x, y = end, y + ROW - 3
        for key in reversed(self.other_keys):
            x -= _key(canvas, (x, y), key, MUTED, align=1) + KEY_GAP
        frames = sum(_cap(canvas, name) + CAP_GAP + KEY_GAP for name, _ in self.main_keys)
        widths = [canvas.measure(printable(action), 14) for _, action in self.main_keys]
        room, x = _longest(widths, x - start - frames), start
        for key in self.main_keys:
            x += _key(canvas, (x, y), key, INK, room=room) + KEY_GAP


def _odds(canvas: Canvas, box: Box, odds: Odds, colour: Colour) -> None:
    """A bar for each move, or for the likeliest of many. The move that was drawn is outlined."""
    names, probabilities, played = odds
    ranked = sorted(range(len(names)), key=lambda move: (move != played, -probabilities[move]))
    shown = sorted(ranked[:_MOST_ODDS])
    width = box.width / max(len(shown), 6)
    for place, move in enumerate(shown):
        bar, share = Box(box.x + place * width, box.y, width, box.height).grown(-3), probabilities[move]
        canvas.box(bar, WELL, 4)
        if share >= SUPPORT:
            canvas.box(bar._replace(width=bar.width * share), mix(WELL, colour, 0.45), 4)
        if move == played:
            canvas.box(bar, INK, 4, line=1.5)
        x, y = bar.centre
        canvas.text((x, y - 7), names[move], 12, align=0.5, room=bar.width - 6)
        canvas.text((x, y + 8), f"{share:.0%}", 12, INK if share >= SUPPORT else MUTED, align=0.5, bold=True)


def _longest(widths: Sequence[float], total: float) -> float:
    """How wide any one text may be, so that all fit in `total`. Short ones leave their share to the others."""
    for index, width in enumerate(sorted(widths)):
        if width > (share := total / (len(widths) - index)):
            return share
        total -= width
    return math.inf


def _cap(canvas: Canvas, name: str) -> int:
    return max(round(canvas.measure(name, 13, True)) + 14, 24)


def _key(
    canvas: Canvas,
    at: tuple[float, float],
    key: Key,
    colour: Colour,
    align: float = 0,
    room: float = math.inf,
) -> float:
    name, action = key
    cap = _cap(canvas, name)
    box = Box(round(at[0] - align * (cap + CAP_GAP + canvas.measure(action, 14))), at[1] - 12, cap, 24)
    canvas.box(box, RULE, 5)
    canvas.text(box.centre, name, 13, align=0.5, bold=True)
    width = cap + CAP_GAP + canvas.text((box.right + CAP_GAP, at[1]), action, 14, colour, room=room)
    canvas.targets.append((box._replace(width=width), name.lower()))
    return width
