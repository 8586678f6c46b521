"""A scene as a picture, a text or a window. Importing this package loads neither pygame nor torch.

Each game has a subpackage of its own name, which offers three things: `Reading`, the numbers of a scene;
`paint(canvas, reading, background, layers)`, its frame; and `lines(reading)`, its text.
"""

from swarmenv.render.desktop import process  # noqa: F401 (it must see forks that come before any window)
from swarmenv.render.frame import draw
from swarmenv.render.scene import Scene
from swarmenv.render.viewer import Viewer

__all__ = ["Scene", "Viewer", "draw"]
