"""Fixtures for the tests of the renderer and of the viewer."""

import pytest

from swarmenv.envs.parallel import ParallelEnv
from swarmenv.render.drawing.canvas import Box, Canvas


@pytest.fixture
def make():
    """Make an environment and reset it; it is closed after the test."""
    made = []

    def build(env_id="Formation-v0", seed=17, render_mode="rgb_array", **options):
        made.append(ParallelEnv(env_id, render_mode=render_mode, **options))
        made[-1].reset(seed=seed)
        return made[-1]

    yield build
    for env in made:
        env.close()


@pytest.fixture
def written(monkeypatch):
    """Every text that is drawn, the box that it takes, and whether it was drawn whole."""
    texts, original = [], Canvas.text

    def spy(canvas, at, text, size=14, *args, align=0.0, bold=False, **more):
        width = original(canvas, at, text, size, *args, align=align, bold=bold, **more)
        if text:
            whole = width == canvas.measure(text, size, bold)
            texts.append((text, Box(at[0] - align * width, at[1] - size / 2, width, size), whole))
        return width

    monkeypatch.setattr(Canvas, "text", spy)
    return texts
