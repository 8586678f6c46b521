"""A payoff matrix with too many moves for figures: a colour for each cell, and the moves that matter by name."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import CARD, EQUILIBRIUM, GAP, INK, MUTED, SIDES, Colour
from swarmenv.render.panels.matrix import SUPPORT, normalised, tint
from swarmenv.render.reading import figure

_MARGIN = 24
"""Room for the moves' numbers."""
_LARGEST_CELL = 32
_TICK, _LINE = 15, 18
"""The least room for a move's number, and for its line in the list."""
_LIST_SHARE = 0.45


def mosaic(
    canvas: Canvas,
    box: Box,
    payoffs: np.ndarray,
    names: Sequence[Sequence[str]],
    played: tuple[int, int],
    mixes: Sequence[np.ndarray],
    offered: Sequence[int] | None = None,
) -> None:
    """Draw payoffs (R, C), with both sides' equilibrium `mixes`. Moves past each side's `offered` fade."""
    rows, columns = payoffs.shape
    width = min(((1 - _LIST_SHARE) * box.width - _MARGIN - GAP) / columns, _LARGEST_CELL)
    height = min((box.height - _MARGIN - _LINE) / rows, _LARGEST_CELL)
    grid = Box(box.x + _MARGIN, box.y + _MARGIN - 6, width * columns, height * rows)

    def cells(i: int, j: int, down: int = 1, across: int = 1) -> Box:
        return Box(grid.x + j * width, grid.y + i * height, across * width, down * height)

    colours = np.array([[tint(shade) for shade in row] for row in normalised(payoffs).tolist()], np.uint8)
    canvas.picture(grid, Image.fromarray(colours))
    if offered is not None:
        R, C = offered
        for faded in (cells(R, 0, rows - R, columns), cells(0, C, R, columns - C)):
            if faded.width and faded.height:
                canvas.box(faded, CARD, opacity=0.65)
    support = np.argwhere(np.minimum.outer(*mixes) > SUPPORT).tolist()
    canvas.markers(
        [cells(i, j).centre for i, j in support], "dot", min(width / 3, height / 3, 4), EQUILIBRIUM
    )
    canvas.box(cells(*played).grown(1), INK, 2, line=2)
    canvas.targets += [(cells(i, 0, 1, columns), ("defender", i)) for i in range(rows)]
    canvas.targets += [(cells(0, j, rows), ("attacker", j)) for j in range(columns)]
    for i in range(0, rows, int(_TICK // height) + 1):
        canvas.text((grid.x - 5, cells(i, 0).centre[1]), str(i + 1), 12, SIDES["defender"], align=1)
    for j in range(0, columns, int(_TICK // width) + 1):
        canvas.text((cells(0, j).centre[0], grid.y - 10), str(j + 1), 12, SIDES["attacker"], align=0.5)
    span = f"{figure(payoffs.min())} (orange) to {figure(payoffs.max())} (blue)"
    canvas.text((box.x, grid.bottom + 14), span, 13, MUTED)

    listing = Box(box.right - _LIST_SHARE * box.width, box.y, _LIST_SHARE * box.width, box.height / 2)
    for side, colour in enumerate(SIDES.values()):
        half = listing._replace(y=box.y + side * listing.height)
        _list(canvas, half, names[side], mixes[side], played[side], colour)


def _list(
    canvas: Canvas, box: Box, names: Sequence[str], mix: np.ndarray, played: int, colour: Colour
) -> None:
    """List the move that was played, in bold, and then the likeliest moves of the equilibrium."""
    likeliest = np.argsort(-mix, kind="stable").tolist()
    moves = [played, *(move for move in likeliest if mix[move] > SUPPORT and move != played)]
    most = int(box.height // _LINE)
    shown = moves if len(moves) <= most else moves[: most - 1]
    for index, move in enumerate(shown):
        y = box.y + (index + 0.5) * _LINE
        canvas.text((box.x + 16, y), str(move + 1), 13, MUTED, align=1)
        canvas.text((box.x + 24, y), names[move], 13, colour, bold=move == played, room=box.width - 68)
        if mix[move] > SUPPORT:
            canvas.text((box.right, y), f"{mix[move]:.0%}", 13, EQUILIBRIUM, align=1)
    if rest := len(moves) - len(shown):
        canvas.text((box.x + 24, box.y + (most - 0.5) * _LINE), f"and {rest} more", 13, MUTED)
