"""The card of an image observation: a tile for each channel."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from swarmenv.core.options import Options
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ATTACKER, DEFENDER, GAP, INK, MUTED, PAGE, Colour
from swarmenv.render.reading import Reading
from swarmenv.render.scene import Layers

_INSTEAD = {"state": "the state vector", "payoffs": "the payoffs"}
_SPACE, _CAPTION = 6, 22
"""The room beside a tile, and under it."""
_NAMED = 40
"""Smaller tiles have no room for a name, and show their channel's number."""


class Channel(NamedTuple):
    """How one channel of an image is shown."""

    number: int
    name: str
    colour: Colour = INK


SWARMS = Channel(0, "defenders", DEFENDER), Channel(1, "attackers", ATTACKER), Channel(2, "asset")


def draw(
    canvas: Canvas,
    card: Box,
    reading: Reading,
    layers: Layers,
    channels: Callable[[Any, Options], Sequence[Channel]],
) -> None:
    """Draw the card. `channels` lists the tiles in order, given the reading and the options of the view."""
    game, state, title = layers.seen or (reading.game, reading.state, "What the agents see")
    image, mode = game.image(state)[0], game.options.obs_mode
    shape = " x ".join(map(str, image.shape))
    if mode in _INSTEAD:
        canvas.card(card, "Raster", f"{shape}; the agent gets {_INSTEAD[mode]} instead")
    else:
        canvas.card(card, title, shape)
    tiles, count = channels(reading, game.options), image.shape[-1]
    if len(tiles) != count:  # A subclass has drawn channels of its own.
        tiles = [Channel(number, f"channel {number}") for number in range(count)]

    room = Box(card.x + GAP / 2, card.y + 44, card.width - GAP, card.height - 50)
    size, rows = max(
        (min(room.width / math.ceil(count / rows) - _SPACE, room.height / rows - _CAPTION), rows)
        for rows in range(1, count + 1)
    )
    across = math.ceil(count / rows)
    width, height = room.width / across, room.height / rows
    for index, (number, name, colour) in enumerate(tiles):
        x = room.x + width * (index % across + 0.5)
        y = room.y + height * (index // across) + (height - size - _CAPTION) / 2
        light = image[..., [number]] * ((np.array(colour, np.float32) - PAGE) / 255)
        canvas.picture(Box(x - size / 2, y, size, size), Image.fromarray((light + PAGE).astype(np.uint8)), 4)
        caption = name if size >= _NAMED else str(number)
        canvas.text((x, y + size + 10), caption, 13 if width > 64 else 11, MUTED, align=0.5, room=width - 1)
