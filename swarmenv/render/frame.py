"""From a scene to a picture or a text, through its game's "picture"."""

from typing import Any

from PIL import Image

from swarmenv.checks import check_number
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import GAP, HEIGHT, MAX_SCALE, MIN_SCALE, WIDTH
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import read_outs
from swarmenv.render.panels.field import LEGEND, Field
from swarmenv.render.scene import Layers, Scene, Transition

_FIELD_WIDTH, _FIELD_TOP = 720, 68
"""The width of the field alone, and the height of its read-outs."""


def draw(
    scene: Scene,
    background: Any = None,
    *,
    heatmap: bool = False,
    scale: float = 1.0,
    field_only: bool = False,
) -> Image.Image:
    """The picture of a scene, such as `env.unwrapped.scene()`: 1280 x 720 pixels, times `scale`.

    Args:
        scene: what to draw.
        background: an image, or the path of one or of a folder of them. Default: the scene's own option.
        heatmap: whether to draw the heat map, in a game that has one.
        scale: from 0.25 to 4.
        field_only: whether to draw only the field and its read-outs, 720 pixels wide and in the background's shape.
    """
    scale = check_number("scale", scale, MIN_SCALE, MAX_SCALE)
    behind = Background(scene.options.background if background is None else background)
    if field_only:
        return _field_alone(scene, behind, Layers(heatmap), scale)
    canvas = Canvas(WIDTH, HEIGHT, scale)
    paint(canvas, Transition(scene), behind, Layers(heatmap))
    return canvas.image


def _field_alone(scene: Scene, background: Background, layers: Layers, scale: float) -> Image.Image:
    view = scene.options.part("picture")
    if not hasattr(view, "field"):
        raise ValueError(f"the picture of {scene.options.env_id} has no field; leave field_only out")
    reading = view.Reading(scene)
    height = round(_FIELD_WIDTH * min(max(background.shape(scene.seed, scene.episode), 0.4), 2))
    box = Box(0, _FIELD_TOP, _FIELD_WIDTH, height + LEGEND)
    canvas = Canvas(_FIELD_WIDTH, round(box.bottom) + 6, scale)
    read_outs(canvas, (GAP, -8), view.stats(reading))
    view.field(Field(canvas, box, reading, background), reading, layers)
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
