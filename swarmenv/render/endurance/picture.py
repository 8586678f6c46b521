"""A frame of Endurance: banner, field, the stakes and stocks, and the payoffs with this round's equilibrium."""

from itertools import product

from swarmenv.games import endurance
from swarmenv.games.endurance import FORMATIONS, MOVES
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
from swarmenv.render.endurance.reading import EnduranceReading, signed
from swarmenv.render.endurance.timeline import timeline
from swarmenv.render.panels import matrix
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.panels.field import Field, marker_radius
from swarmenv.render.reading import figure
from swarmenv.render.scene import Layers

FIELD = Box(GAP, TOP, 560, BOTTOM - TOP)
TIMELINE = Box(592, TOP, 672, 228)
MATRIX = Box(592, TIMELINE.bottom + GAP, 672, BOTTOM - TIMELINE.bottom - GAP)

_WIDTH, _HEIGHT, _SEAM = 58, 27, 6
_EFFORTS = ("low", "full")


def paint(canvas: Canvas, reading: EnduranceReading, background: Background, layers: Layers) -> None:
    """Draw the frame."""
    stats = [
        Stat("next stake", "-" if reading.over else str(reading.stakes[reading.round]), 104),
        Stat("defender's reward", signed(reading.reward), 144),
        Stat("value so far", signed(reading.value), 144),
        Stat("value of the rest", signed(reading.equilibrium.value), 128, EQUILIBRIUM),
    ]
    banner(canvas, reading, stats, " vs ".join(reading.moves))
    _field(Field(canvas, FIELD, reading, background), reading)
    timeline(canvas, TIMELINE, reading, layers.costs)
    _matrix(canvas, reading, layers.answer and not reading.over)


def _field(field: Field, reading: EnduranceReading) -> None:
    for xy, move, colour in zip(
        (field.defenders, field.attackers), reading.cell, (DEFENDER, ATTACKER), strict=True
    ):
        if endurance.effort(move):
            field.canvas.markers(xy.tolist(), "ring", 1.7 * marker_radius(len(xy)), colour)
    field.swarms()
    field.key("ring", INK, "full effort")


def _matrix(canvas: Canvas, reading: EnduranceReading, answer: bool) -> None:
    canvas.card(
        MATRIX,
        "Payoff matrix",
        f"the defender's; a reward is stake x (payoff - {figure(reading.state.mean_payoff[0])})",
    )
    payoffs = reading.state.payoffs[0]
    rows, columns = reading.equilibrium[:2] if answer else ([0.0] * MOVES, [0.0] * MOVES)
    xs = [MATRIX.x + 128 + _WIDTH * move + _SEAM * endurance.effort(move) for move in range(MOVES)]
    ys = [MATRIX.y + 84 + _HEIGHT * move + _SEAM * endurance.effort(move) for move in range(MOVES)]
    right, bottom = xs[-1] + _WIDTH, ys[-1] + _HEIGHT
    # A side with no stock cannot make a full effort, so that half fades.
    barred = [
        [move >= FORMATIONS and not (stock or reading.over) for move in range(MOVES)]
        for stock in reading.stocks
    ]
    for effort, name in enumerate(_EFFORTS):
        x, y = xs[FORMATIONS * effort], ys[FORMATIONS * effort]
        canvas.text((x + 2 * _WIDTH, ys[0] - 35), f"{name} effort", 13, MUTED, align=0.5)
        canvas.box(Box(x + 2, ys[0] - 25, 4 * _WIDTH - 4, 1), RULE)
        canvas.text((MATRIX.x + GAP, y + 2 * _HEIGHT), name, 13, MUTED)
        canvas.box(Box(MATRIX.x + 48, y + 2, 1, 4 * _HEIGHT - 4), RULE)
    for move, (x, y) in enumerate(zip(xs, ys, strict=True)):
        row, column = (names[move % FORMATIONS] for names in reading.game.moves.values())
        blue, orange = _faint(DEFENDER, barred[0][move]), _faint(ATTACKER, barred[1][move])
        canvas.text((xs[0] - 8, y + _HEIGHT / 2), row, 14, blue, align=1, bold=move == reading.cell[0])
        canvas.text((x + _WIDTH / 2, ys[0] - 12), column, 14, orange, align=0.5, bold=move == reading.cell[1])
        if answer:
            matrix.share(canvas, right + 33, y + _HEIGHT / 2 - 4, rows[move])
            _bar(canvas, Box(right + 8, y + _HEIGHT - 8, 50, 4), rows[move])
            matrix.share(canvas, x + _WIDTH / 2, bottom + 11, columns[move])
            _bar(canvas, Box(x + 4, bottom + 21, 50, 4), columns[move])
    leans = matrix.leans(payoffs)
    # The outlined cell comes last, to lie on top.
    for i, j in sorted(product(range(MOVES), range(MOVES)), key=reading.cell.__eq__):
        box, played = Box(xs[j], ys[i], _WIDTH, _HEIGHT).grown(-1), (i, j) == reading.cell
        matrix.cell(canvas, box, payoffs[i, j], float(leans[i, j]), played, min(rows[i], columns[j]), 14)
        if (barred[0][i] or barred[1][j]) and not played:
            canvas.box(box, CARD, opacity=0.65)
    dotted = f"equilibrium of round {reading.round + 1}" + (
        ", given the stakes and stocks" if answer else " (hidden)"
    )
    matrix.key(
        canvas,
        MATRIX,
        "last played" if reading.round else "standing",
        "no round is left" if reading.over else dotted,
    )


def _faint(colour: Colour, faded: bool) -> Colour:
    return mix(CARD, colour, 0.4) if faded else colour


def _bar(canvas: Canvas, box: Box, probability: float) -> None:
    canvas.box(box, WELL)
    if probability > matrix.SUPPORT:
        canvas.box(box._replace(width=box.width * probability), EQUILIBRIUM)
