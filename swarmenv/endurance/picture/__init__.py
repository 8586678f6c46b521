"""Endurance as a frame and as text: the field, the stakes and stocks, and this round's equilibrium."""

from collections.abc import Sequence
from itertools import product, zip_longest

import numpy as np
from PIL import Image

from swarmenv.core.options import AGENTS, Options
from swarmenv.endurance.game import EnduranceGame
from swarmenv.endurance.picture import timeline
from swarmenv.endurance.picture.reading import Reading, signed
from swarmenv.formation import picture as formation_picture
from swarmenv.names import brief
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import (
    ATTACKER,
    BOTTOM,
    CARD,
    DEFENDER,
    EQUILIBRIUM,
    GAP,
    INK,
    MUTED,
    RULE,
    TOP,
    WELL,
    Colour,
    mix,
)
from swarmenv.render.panels import matrix, observation
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.panels.field import Field, marker_radius
from swarmenv.render.panels.mosaic import mosaic
from swarmenv.render.reading import figure
from swarmenv.render.scene import Layers

__all__ = ["Reading", "field", "gallery", "lines", "paint", "stats"]

FIELD = Box(GAP, TOP, 560, 400)
RASTER = Box(GAP, FIELD.bottom + 10, 560, BOTTOM - FIELD.bottom - 10)
TIMELINE = Box(592, TOP, 672, 228)
MATRIX = Box(592, TIMELINE.bottom + GAP, 672, BOTTOM - TIMELINE.bottom - GAP)

_TABLE = 464, 216
"""The room for the matrix's cells."""
_LARGEST_CELL = 116, 54
_SEAM = 6
_MOST_FORMATIONS = 4
"""With more on a side, the cells have no room for figures."""
_EFFORTS = ("low", "full")


def gallery(game: EnduranceGame) -> Image.Image:
    """Draw each of the game's formations in a field of its own."""
    return formation_picture.gallery(game.formation)


def lines(reading: Reading) -> list[str]:
    """The last moves, the stakes with each side's efforts under them, and this round's equilibrium."""
    stakes, now = "".join(map(str, reading.stakes)), reading.round
    last = f"{' vs '.join(reading.moves)}  reward {signed(reading.reward)}" if now else "none yet"
    text = [
        reading.heading,
        f"last round: {last}  value so far {signed(reading.value)}",
        f"stakes   {stakes[:now]}|{stakes[now:]}",
    ]
    for side, (role, stock) in enumerate(zip(AGENTS, reading.stocks, strict=True)):
        marks = {t: ".#"[efforts[side]] for t, efforts in reading.past_efforts.items()}
        made = "".join(marks.get(t, " ") for t in range(min(now, len(stakes))))
        text.append(f"{role} {made}| stock {stock}")
    if reading.over:
        return [*text, "the game is over"]
    text.append(f"equilibrium of round {now + 1}; value of the rest {signed(reading.equilibrium.value)}")
    for role, names, strategy in zip(AGENTS, reading.names, reading.equilibrium[:2], strict=True):
        shares = zip(names, strategy, strict=True)
        text.append(
            f"{role} " + ", ".join(f"{name} {share:.0%}" for name, share in shares if share > matrix.SUPPORT)
        )
    return text


def stats(reading: Reading) -> list[Stat]:
    """The headline numbers."""
    return [
        Stat("next stake", "-" if reading.over else str(reading.stakes[reading.round]), 104),
        Stat("defender's reward", signed(reading.reward), 144),
        Stat("value so far", signed(reading.value), 144),
        Stat("value of the rest", signed(reading.equilibrium.value), 128, EQUILIBRIUM),
    ]


def paint(canvas: Canvas, reading: Reading, background: Background, layers: Layers) -> None:
    """Draw the frame."""
    banner(canvas, reading, stats(reading), " vs ".join(map(brief, reading.moves)))
    field(Field(canvas, FIELD, reading, background), reading, layers)
    observation.draw(canvas, RASTER, reading, layers, _channels)
    timeline.draw(canvas, TIMELINE, reading, layers.costs)
    _matrix(canvas, reading, layers.answer and not reading.over)


def field(place: Field, reading: Reading, layers: Layers) -> None:
    """Draw the swarms, with rings around those that made a full effort."""
    for xy, full, colour in zip(
        (place.defenders, place.attackers), reading.efforts(reading.cell), (DEFENDER, ATTACKER), strict=True
    ):
        if full:
            place.canvas.markers(xy.tolist(), "ring", 1.7 * marker_radius(len(xy)), colour)
    place.swarms()
    place.key("ring", INK, "full effort")


def _channels(reading: Reading, view: Options) -> list[observation.Channel]:
    sides = (names[:count] for names, count in zip(reading.names, reading.game.formations, strict=True))
    tiles = formation_picture.formation_channels(*sides)
    return [*tiles, observation.Channel(len(tiles), "stakes")]


def _matrix(canvas: Canvas, reading: Reading, answer: bool) -> None:
    canvas.card(
        MATRIX,
        "Payoff matrix",
        f"the defender's; a reward is stake x (payoff - {figure(reading.state.mean_payoff[0])})",
    )
    payoffs, formations = reading.state.payoffs[0], reading.game.formations
    mixes = reading.equilibrium[:2] if answer else [np.zeros(count) for count in payoffs.shape]
    # A side with no stock cannot make a full effort, so that half fades.
    offered = [
        n * (2 if stock or reading.over else 1) for n, stock in zip(formations, reading.stocks, strict=True)
    ]
    if max(formations) <= _MOST_FORMATIONS:
        _table(canvas, reading, mixes, offered, answer)
    else:
        room = Box(MATRIX.x + GAP, MATRIX.y + 44, MATRIX.width - 2 * GAP, MATRIX.height - 80)
        mosaic(canvas, room, payoffs, reading.names, reading.cell, mixes, offered)
    dotted = f"equilibrium of round {reading.round + 1}" + (
        ", given the stakes and stocks" if answer else " (hidden)"
    )
    matrix.key(
        canvas,
        MATRIX,
        "last played" if reading.round else "standing",
        "no round is left" if reading.over else dotted,
    )


def _table(
    canvas: Canvas,
    reading: Reading,
    mixes: Sequence[np.ndarray],
    offered: Sequence[int],
    answer: bool,
) -> None:
    payoffs, (D, A), (rows, columns) = reading.state.payoffs[0], reading.game.formations, mixes
    width, height = min(_TABLE[0] // (2 * A), _LARGEST_CELL[0]), min(_TABLE[1] // (2 * D), _LARGEST_CELL[1])
    xs = [MATRIX.x + 128 + width * j + _SEAM * (j // A) for j in range(2 * A)]
    ys = [MATRIX.y + 84 + height * i + _SEAM * (i // D) for i in range(2 * D)]
    right, bottom = xs[-1] + width, ys[-1] + height
    for name, x, y in zip(_EFFORTS, xs[::A], ys[::D], strict=True):
        canvas.text((x + A * width / 2, ys[0] - 35), f"{name} effort", 13, MUTED, align=0.5)
        canvas.box(Box(x + 2, ys[0] - 25, A * width - 4, 1), RULE)
        canvas.text((MATRIX.x + GAP, y + D * height / 2), name, 13, MUTED)
        canvas.box(Box(MATRIX.x + 48, y + 2, 1, D * height - 4), RULE)
    for move, (x, y) in enumerate(zip_longest(xs, ys)):
        if y is not None:
            canvas.targets.append((Box(MATRIX.x + 52, y, right - MATRIX.x - 52, height), ("defender", move)))
            name, blue = reading.names[0][move % D], _faint(DEFENDER, move >= offered[0])
            canvas.text(
                (xs[0] - 8, y + height / 2), name, 14, blue, align=1, bold=move == reading.cell[0], room=70
            )
            if answer:
                matrix.share(canvas, right + 33, y + height / 2 - 4, rows[move])
                _bar(canvas, Box(right + 8, y + height / 2 + 5.5, 50, 4), rows[move])
        if x is not None:
            canvas.targets.append((Box(x, ys[0] - 24, width, bottom - ys[0] + 24), ("attacker", move)))
            name, orange = reading.names[1][move % A], _faint(ATTACKER, move >= offered[1])
            bold = move == reading.cell[1]
            canvas.text((x + width / 2, ys[0] - 12), name, 14, orange, align=0.5, bold=bold, room=width - 2)
            if answer:
                matrix.share(canvas, x + width / 2, bottom + 11, columns[move])
                _bar(canvas, Box(x + 4, bottom + 21, width - 8, 4), columns[move])
    normalised = matrix.normalised(payoffs)
    # The outlined cell comes last, to lie on top.
    for i, j in sorted(product(range(2 * D), range(2 * A)), key=reading.cell.__eq__):
        box, played = Box(xs[j], ys[i], width, height).grown(-1), (i, j) == reading.cell
        matrix.cell(canvas, box, payoffs[i, j], float(normalised[i, j]), played, min(rows[i], columns[j]), 14)
        if (i >= offered[0] or j >= offered[1]) and not played:
            canvas.box(box, CARD, opacity=0.65)


def _faint(colour: Colour, faded: bool) -> Colour:
    return mix(CARD, colour, 0.4) if faded else colour


def _bar(canvas: Canvas, box: Box, probability: float) -> None:
    canvas.box(box, WELL)
    if probability > matrix.SUPPORT:
        canvas.box(box._replace(width=box.width * probability), EQUILIBRIUM)
