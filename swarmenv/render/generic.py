"""The picture of a game that has none of its own: its state and its payoff matrix, as text."""

import re

import numpy as np

from swarmenv.core.options import AGENTS
from swarmenv.names import brief
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import BOTTOM, CARD, GAP, TOP, WIDTH
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.reading import Reading, figure
from swarmenv.render.scene import Layers
from swarmenv.render.table import table

__all__ = ["Reading", "lines", "paint"]

SHEET = Box(GAP, TOP, WIDTH - 2 * GAP, BOTTOM - TOP)
MOST_NUMBERS = 12
"""Of a larger field of the state, only both ends are shown."""
_SIZES = 8, 22
"""The smallest and the largest letters."""
_ADVANCE, _LEADING = 0.6, 1.5
"""A character's width and a line's height, in letter sizes."""
_PHRASE = re.compile(r"\S+(?: [^\s\[]\S*)*")


def lines(reading: Reading) -> list[str]:
    """The last reward, each field of the state, and the payoffs."""
    scores = "  ".join(f"{stat.caption} {stat.value}" for stat in _stats(reading))
    return [reading.heading, scores, *_body(reading, True)]


def paint(canvas: Canvas, reading: Reading, background: Background, layers: Layers) -> None:
    """Draw the text as a frame."""
    banner(
        canvas, reading, _stats(reading), *([" vs ".join(map(brief, layers.moves))] if layers.moves else [])
    )
    canvas.box(SHEET, CARD, 10)
    page, text = SHEET.grown(-GAP), _body(reading, layers.answer)
    fitting = min(page.width / _ADVANCE / max(map(len, text)), page.height / _LEADING / len(text))
    size = min(max(int(fitting), _SIZES[0]), _SIZES[1])
    most = int(page.height / _LEADING / size)
    for index, line in enumerate(text if len(text) <= most else [*text[: most - 1], "..."]):
        # The font's letters differ in width, so each phrase is set at its own column.
        for phrase in _PHRASE.finditer(line):
            x, y = page.x + phrase.start() * _ADVANCE * size, page.y + (index + 0.5) * _LEADING * size
            if x < page.right:
                canvas.text((x, y), phrase[0], size, room=page.right - x)


def _stats(reading: Reading) -> list[Stat]:
    reward = reading.rewards[-1] if len(reading.rewards) else None
    return [Stat("defender's reward", figure(reward), 176), Stat("value so far", figure(reading.value), 160)]


def _body(reading: Reading, matrix: bool) -> list[str]:
    scene, fields = reading.scene, reading.state._asdict().items()
    text = [f"{name}: {_numbers(rows[0])}" for name, rows in fields if name != "key" and rows is not None]
    if matrix:
        payoffs = reading.game.matrix(reading.state, max(scene.max_cycles - scene.round, 1))[0]
        return [*text, "the defender's payoffs:", *table(reading.names, payoffs)]
    return text + [
        f"{role}'s moves: {', '.join(names)}" for role, names in zip(AGENTS, reading.names, strict=True)
    ]


def _numbers(field: np.ndarray) -> str:
    flat, end = np.ravel(field), MOST_NUMBERS // 2
    shown = figure if flat.dtype.kind == "f" else str
    parts = [flat] if len(flat) <= MOST_NUMBERS else [flat[:end], flat[-end:]]
    return " ... ".join(" ".join(map(shown, part)) for part in parts)
