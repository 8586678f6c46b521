"""A picture of all of a game's formations, side by side."""

import math

import numpy as np
from PIL import Image

from swarmenv.arrays import to_numpy
from swarmenv.core.game import Game
from swarmenv.formation.game import FormationGame
from swarmenv.games import layouts
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import CARD, GAP, INK, MUTED, RULE, SIDES

_TILE, _LABEL, _HEADING = 200, 28, 36
_MOST_COLUMNS, _LEAST_COLUMNS = 6, 4
_CROWD = 20
_MARKERS = {"defender": "up", "attacker": "down"}


def gallery(game: FormationGame) -> Image.Image:
    """Draw each formation in a field of its own, with no jitter and not turned. The diamond is the asset."""
    asset = np.array(game.constants.get("asset", layouts.ASSET))
    place = layouts.place_inside if game.varied else layouts.place
    sides = [
        place(to_numpy(x)[0], np.zeros((1, 2)), asset) for x in (game.defender_shapes, game.attacker_shapes)
    ]
    return fields(game, sides, asset)


def fields(game: Game, sides: list[np.ndarray], asset: np.ndarray) -> Image.Image:
    """Draw a field for each move, from both sides' positions (moves, n, 2)."""
    columns = min(max(*map(len, sides), _LEAST_COLUMNS), _MOST_COLUMNS)
    across, down = _TILE + GAP, _TILE + _LABEL + GAP // 2
    heights = [_HEADING + down * math.ceil(len(placed) / columns) for placed in sides]
    canvas, top = Canvas(GAP + columns * across, sum(heights) + GAP // 2), 0
    for role, placed, height in zip(SIDES, sides, heights, strict=True):
        canvas.text((GAP, top + _HEADING / 2 + 4), role.capitalize(), 16, SIDES[role], bold=True)
        for move, (name, xy) in enumerate(zip(game.moves[role], placed, strict=True)):
            row, column = divmod(move, columns)
            tile = Box(GAP + column * across, top + _HEADING + row * down, _TILE, _TILE)
            canvas.box(tile, CARD, 6)
            canvas.box(tile, RULE, 6, line=1)
            corner, radius = np.array(tile[:2]), 4.5 if len(xy) < _CROWD else 3
            canvas.markers((corner + _TILE * asset[None]).tolist(), "diamond", 5, INK)
            canvas.markers((corner + _TILE * xy).tolist(), _MARKERS[role], radius, SIDES[role])
            line = tile.bottom + _LABEL / 2
            used = canvas.text((tile.x, line), f"{move}  ", 14, MUTED)
            canvas.text((tile.x + used, line), name, 14, room=_TILE - used)
        top += height
    return canvas.image
