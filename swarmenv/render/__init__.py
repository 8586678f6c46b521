"""A scene as a picture, a text or a window. Importing this package loads neither pygame nor torch.

A game's "picture" (see `swarmenv.register_game`) offers three things: `Reading`, the numbers of a scene;
`paint(canvas, reading, background, layers)`, which draws its frame; and `lines(reading)`, which gives its text.
`generic` is the smallest example. A picture may add `gallery(game)`, an image of all moves for `variant check`.
For `draw(field_only=True)` it also needs `stats(reading)` and `field(place, reading, layers)`.
"""

from swarmenv.render.desktop import process  # noqa: F401 (it must see forks that come before any window)
from swarmenv.render.frame import draw
from swarmenv.render.scene import Scene
from swarmenv.render.viewer import Viewer

__all__ = ["Scene", "Viewer", "draw"]
