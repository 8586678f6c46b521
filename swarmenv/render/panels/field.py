"""The field: the background, both swarms and the asset."""

import numpy as np

from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ATTACKER, DEFENDER, INK, MUTED, Colour
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.reading import FieldReading

ASSET_RADIUS = 11
MARGIN = 22
"""The room around the unit square, for markers that stand on its edge."""
LEGEND = 30
"""The height of the key under the field."""


class Field:
    """The unit square, centred in a panel that the background fills. As in the raster, y runs downwards."""

    def __init__(self, canvas: Canvas, box: Box, reading: FieldReading, background: Background) -> None:
        self.canvas = canvas
        self.panel = box._replace(height=box.height - LEGEND)
        side = min(self.panel.width, self.panel.height) - 2 * MARGIN
        x, y = self.panel.centre
        self.square = Box(x - side / 2, y - side / 2, side, side)
        self.defenders, self.attackers = self.project(reading.defender_xy), self.project(reading.attacker_xy)
        self.asset = self.project(reading.asset[None])
        self._legend_x = box.x + 4
        scene, size = reading.scene, canvas.pixels(self.panel)[1]
        canvas.picture(self.panel, background.picture(scene.seed, scene.episode, size, canvas.scale), 10)
        canvas.box(self.square, INK, line=1, opacity=0.22)

    def project(self, xy: np.ndarray) -> np.ndarray:
        """Points of the unit square in layout units."""
        return np.array(self.square[:2]) + self.square.width * xy

    def swarms(self) -> None:
        """Draw the asset and the agents, and enter them in the key."""
        for xy, shape, colour in ((self.defenders, "up", DEFENDER), (self.attackers, "down", ATTACKER)):
            self.canvas.markers(xy.tolist(), shape, marker_radius(len(xy)), colour)
        self.canvas.markers(self.asset.tolist(), "diamond", ASSET_RADIUS, INK)
        self.key("up", DEFENDER, "defender")
        self.key("down", ATTACKER, "attacker")
        self.key("diamond", INK, "asset")

    def key(self, shape: str, colour: Colour, text: str) -> None:
        """Add an entry to the key."""
        x, y = self._legend_x, self.panel.bottom + LEGEND - 10
        if shape == "line":
            self.canvas.line([(x - 2, y), (x + 15, y)], colour, 1.5)
        else:
            self.canvas.markers([(x + 7, y)], shape, 7, colour)
        self._legend_x += 38 + self.canvas.text((x + 21, y), text, 13, MUTED, room=self.panel.right - x - 21)


def marker_radius(count: int) -> float:
    """The size of an agent in a swarm of `count`."""
    return max(3.0, min(11.0, 11.0 * (8 / count) ** 0.4))
