"""The card of Endurance's rounds: a column for each, with its stake and the efforts made, and both stocks."""

from collections.abc import Sequence

from swarmenv.endurance.picture.reading import Reading
from swarmenv.games import endurance
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ACCENT, CARD, GAP, INK, MUTED, RULE, SIDES, WELL, mix

COST_SCALE = 0.004
"""The cost that fills a bar, until a move costs more."""

_CAPTIONS = 72
_WIDEST = 40
_ROW = 19


def draw(canvas: Canvas, card: Box, reading: Reading, costs: Sequence[float] | None) -> None:
    """Draw the card. With `costs`, a row of them takes some of the stakes' height."""
    stakes, now = reading.stakes, reading.round
    canvas.card(card, "Stakes and stocks", f"{sum(stakes[now:])} of {sum(stakes)} still at stake")
    x, left = card.x + GAP, card.x + GAP + _CAPTIONS
    width = min((card.right - GAP - left) / len(stakes), _WIDEST)
    top, bottom = card.y + 46, card.bottom - 66
    efforts = bottom - 2 * _ROW - (0 if costs is None else 28)
    columns = [Box(left + t * width, top, width, bottom - top) for t in range(len(stakes))]
    if not reading.over:
        canvas.box(columns[now], WELL, min(4, width / 4))

    canvas.text((x, efforts - 14), "stake", 13, MUTED)
    for t, (column, stake) in enumerate(zip(columns, stakes, strict=True)):
        colour = INK if t == now else RULE if t < now else MUTED
        _stake(canvas, column._replace(height=efforts - 4 - top), stake, colour)
    for side, (role, shape) in enumerate(zip(SIDES, ("up", "down"), strict=True)):
        y = efforts + (side + 0.5) * _ROW
        canvas.text((x, y), role, 13, SIDES[role])
        for t, made in reading.past_efforts.items():
            if t < len(columns) and made[side]:
                canvas.markers([(columns[t].centre[0], y)], shape, min(7, 0.48 * width), SIDES[role])
            elif t < len(columns):
                canvas.markers([(columns[t].centre[0], y)], "dot", 2, RULE)
        _stock(canvas, Box(x + 332 * side, bottom + 12, 308, 42), role, side, reading)
    if costs is not None:
        canvas.text((x, bottom - 12), "your cost", 13, ACCENT)
        for column, cost in zip(columns, costs, strict=False):
            height = max(24 * cost / max(COST_SCALE, *costs), 1)
            bar = Box(column.x + 0.15 * width, bottom - 2 - height, 0.7 * width, height)
            canvas.box(bar, ACCENT if round(cost, 4) else RULE)


def _stake(canvas: Canvas, box: Box, stake: int, colour: tuple[int, int, int]) -> None:
    """A block for each unit, so that a stake can be counted where there is no room for its digit."""
    digits = box.width >= 12
    step = (box.height - (20 if digits else 4)) // endurance.MAX_STAKE
    width = round(0.7 * box.width)
    for unit in range(1, stake + 1):
        canvas.box(
            Box(round(box.centre[0] - width / 2), box.bottom - unit * step + 2, width, step - 2), colour
        )
    if digits:
        ink = MUTED if colour == RULE else INK
        canvas.text((box.centre[0], box.bottom - stake * step - 8), str(stake), 13, ink, align=0.5)


def _stock(canvas: Canvas, box: Box, role: str, side: int, reading: Reading) -> None:
    """A pip for each full effort: bright if it is left, and faint if it is known to have been made."""
    stock, colour = reading.stocks[side], SIDES[role]
    spent = sum(made[side] for made in reading.past_efforts.values())
    canvas.text((box.x, box.y + 10), f"{role}'s stock of full efforts", 14, MUTED)
    canvas.text((box.right, box.y + 10), str(stock), 20, colour, align=1, bold=True)
    strip = Box(box.x, box.y + 26, box.width, 14)
    if not stock + spent:
        canvas.box(strip, mix(CARD, WELL, 0.6), 3)
    # Both sides' pips have one width, so that the two stocks compare by length.
    step = (box.width + 3) / max(len(reading.stakes) // 2, stock + spent, 1)
    for pip in range(stock + spent):
        canvas.box(strip._replace(x=box.x + pip * step, width=step - 3), colour if pip < stock else WELL, 2)
