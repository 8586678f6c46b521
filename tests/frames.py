"""Fixtures and games for the tests of the renderer, the viewer and the baselines."""

from typing import Any, NamedTuple

import numpy as np
import pytest

from swarmenv import Game, Variant, register_game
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


@pytest.fixture
def tiles(monkeypatch):
    """The brightness of every picture that is pasted into a frame."""
    pasted, original = [], Canvas.picture

    def spy(canvas, box, picture, *args):
        pasted.append(np.asarray(picture, float).sum(-1))
        original(canvas, box, picture, *args)

    monkeypatch.setattr(Canvas, "picture", spy)
    return pasted


def shows(tiles, image):
    """Whether the tiles of that size are the image's channels, in any order and tint."""
    tiles = [tile.ravel() for tile in tiles if tile.shape == image.shape[:2]]
    likeness = np.corrcoef(tiles, image.reshape(-1, image.shape[-1]).T)[: len(tiles), len(tiles) :]
    return len(tiles) == image.shape[-1] and likeness.max(0).min() > 0.999


def variant_of(defences, attacks, name="{side} {number}"):
    """A variant with so many formations, policies and modes, and an asset of its own."""
    rng = np.random.default_rng(0)

    def table(side, count, row):
        return {name.format(side=side, number=number + 1): row() for number in range(count)}

    return Variant(
        defender_formations=table("d", defences, lambda: rng.uniform(-0.2, 0.2, (2, 2))),
        attacker_formations=table("a", attacks, lambda: rng.uniform(-0.35, 0.35, (2, 2))),
        policies=table("p", defences, lambda: rng.uniform(0.1, 0.9, 6)),
        modes=table("m", attacks, lambda: rng.uniform(0.1, 0.9, 5)),
        asset=(0.6, 0.4),
    )


class Pot(NamedTuple):
    key: Any
    size: Any


class Pennies(Game):
    """The defender wins the pot by showing the attacker's side, and pays a tenth of it to pass."""

    moves = {"defender": ("heads", "tails", "passé"), "attacker": ("heads", "tails")}  # noqa: RUF012

    def draw(self, seed, episode):
        key = self.backend.key(seed, episode)
        return Pot(key, 0.5 + self.backend.uniform(key, 0, 1)[:, 0] / 2)

    def step(self, state, defender, attacker):
        table = self.backend.floats([[1.0, -1.0], [-1.0, 1.0], [-0.1, -0.1]])
        return state, state.size * table[defender, attacker], {}

    def vector(self, state):
        return self.backend.joined([state.size[:, None]])


@pytest.fixture
def register(registry):
    """`register_game` for one test; gives the ID."""
    return lambda env_id, *given, **options: register_game(env_id, *given, **options) or env_id
