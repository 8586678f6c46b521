"""Serves an environment's `render()`."""

import time
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from swarmenv.checks import check_choice
from swarmenv.core.options import RENDER_MODES
from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.drawing.theme import HEIGHT, WIDTH
from swarmenv.render.frame import describe, paint
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.scene import Layers, Scene, Transition

if TYPE_CHECKING:
    from swarmenv.render.window import Window

_ADVICE = (
    'use render_mode="rgb_array", or make a recording with RecordVideo or `swarmenv watch --out FILE.gif`'
)


class Viewer:
    """Draws scenes over one background."""

    def __init__(self, background: Any = None) -> None:
        self.background = background
        self._pictures = Background(background)
        self._window: Window | None = None
        self._shown: Scene | None = None
        self._shown_at = -np.inf

    def render(self, scene: Scene, mode: str, fps: float) -> Any:
        """A frame (`rgb_array`), a text (`ansi`), or None after updating the window (`human`)."""
        if check_choice("render_mode", mode, RENDER_MODES) == "ansi":
            return describe(scene)
        if mode == "rgb_array":
            return np.array(_frame(scene, self._pictures, 1.0))
        return self._show(scene, fps)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
        self._window = self._shown = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, (self.background,)

    def _show(self, scene: Scene, fps: float) -> None:
        if self._window is None:
            from swarmenv.render.window import Window

            self._window = Window(f"swarmenv: {scene.options.env_id}", (WIDTH, HEIGHT), _ADVICE)
        if self._shown is not None and _same(scene, self._shown):
            # `reset` and `step` have shown it already, so a loop that also calls `render` keeps its pace.
            self._window.wait(0)
            return
        self._window.wait(self._shown_at + 1 / fps if fps else 0)
        self._shown, self._shown_at = scene, time.monotonic()
        self._window.show(partial(_frame, scene, self._pictures))


def _frame(scene: Scene, background: Background, scale: float) -> Image.Image:
    canvas = Canvas(WIDTH, HEIGHT, scale)
    paint(canvas, Transition(scene), background, Layers())
    return canvas.image


def _same(scene: Scene, other: Scene) -> bool:
    counters = [(one.seed, one.episode, one.round, one.max_cycles) for one in (scene, other)]
    return counters[0] == counters[1] and all(map(np.array_equal, scene.state, other.state))
