"""From a scene to a picture or a text, through its game's "picture"."""

from typing import Any

from PIL import Image

from swarmenv.checks import check_number
from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.drawing.theme import HEIGHT, MAX_SCALE, MIN_SCALE, WIDTH
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.scene import Layers, Scene, Transition


def draw(scene: Scene, background: Any = None, *, heatmap: bool = False, scale: float = 1.0) -> Image.Image:
    """The picture of a scene, such as `env.unwrapped.scene()`: 1280 x 720 pixels, times `scale`.

    Args:
        scene: what to draw.
        background: an image, or the path of one or of a folder of them. Default: the scene's own option.
        heatmap: whether to draw the heat map, in a game that has one.
        scale: from 0.25 to 4.
    """
    canvas = Canvas(WIDTH, HEIGHT, check_number("scale", scale, MIN_SCALE, MAX_SCALE))
    source = scene.options.background if background is None else background
    paint(canvas, Transition(scene), Background(source), Layers(heatmap))
    return canvas.image


def paint(canvas: Canvas, transition: Transition, background: Background, layers: Layers) -> None:
    """Draw a transition at the top of a canvas."""
    view, t = transition.scene.options.part("picture"), min(transition.progress, 1.0)
    view.paint(
        canvas, view.Reading(transition.scene, transition.before, t * t * (3 - 2 * t)), background, layers
    )


def describe(scene: Scene) -> str:
    """The text of a scene."""
    view = scene.options.part("picture")
    return "\n".join(view.lines(view.Reading(scene)))
