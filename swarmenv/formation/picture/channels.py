"""The card of the observation's channels."""

import math

import numpy as np
from PIL import Image

from swarmenv.formation.picture.reading import Reading
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ATTACKER, DEFENDER, GAP, INK, MUTED, PAGE, Colour

_INSTEAD = {"state": "the state vector", "payoffs": "the payoffs"}
_COLOURS = (DEFENDER, ATTACKER, INK)
_SHEET = 470, 220
"""The room for the tiles of all formations."""
_NAMED = 4
"""The most formations a side whose tiles have room for names. More are numbered, in rows of twice as many."""


def draw(canvas: Canvas, card: Box, reading: Reading) -> None:
    """Draw the card."""
    image, mode = reading.game.image(reading.state)[0], reading.scene.options.obs_mode
    shape = " x ".join(map(str, image.shape))
    if mode in _INSTEAD:
        canvas.card(card, "Raster", f"{shape}; the agent gets {_INSTEAD[mode]} instead")
    else:
        canvas.card(card, "What the agent sees", shape)
    x, y = card.x + GAP, card.y + 46
    if mode in ("options", "matchups"):
        _formations(canvas, x, y - 3, image, reading.names)
        return
    canvas.picture(Box(x, y, 206, 206), _tinted(image, _COLOURS), 6)
    for index, name in enumerate(("defenders", "attackers", "asset")):
        tile = Box(x + 222, y + 71 * index, 64, 64)
        canvas.picture(tile, _tinted(image[..., [index]], _COLOURS[index : index + 1]), 4)
        canvas.text((tile.right + 14, tile.y + 22), name, 15, _COLOURS[index])
        canvas.text((tile.right + 14, tile.y + 43), f"channel {index}", 13, MUTED)


def _formations(canvas: Canvas, x: float, y: float, image: np.ndarray, names: list[list[str]]) -> None:
    """A tile for each formation, a side's in rows of their own, and the asset's at the right."""
    most = max(map(len, names))
    across, named = min(max(most, _NAMED), 2 * _NAMED), most <= _NAMED
    rows = [math.ceil(len(side) / across) for side in names]
    width, height = _SHEET[0] / (across + 1), _SHEET[1] / sum(rows)
    size = min(width - 14, height - (30 if named else 19))
    tiles = [
        (side * rows[0] + index // across, index % across, name if named else str(index + 1), _COLOURS[side])
        for side in range(2)
        for index, name in enumerate(names[side])
    ]
    for channel, (row, column, name, colour) in enumerate(
        [*tiles, ((sum(rows) - 1) / 2, across, "asset", INK)]
    ):
        tile = Box(x + width * column, y + height * row, size, size)
        canvas.picture(tile, _tinted(image[..., [channel]], (colour,)), 4)
        canvas.text(
            (tile.centre[0], tile.bottom + (12 if named else 9)), name, 13, MUTED, align=0.5, room=width - 6
        )


def _tinted(channels: np.ndarray, colours: tuple[Colour, ...]) -> Image.Image:
    light = channels @ ((np.array(colours, np.float32) - PAGE) / 255)
    return Image.fromarray(np.minimum(light + PAGE, 255).astype(np.uint8))
