"""The Markov game as a frame and as text: the field, both sides' moves, and the gauges with their history."""

from collections.abc import Sequence

import numpy as np

from swarmenv.core.options import Options
from swarmenv.games import markov
from swarmenv.lazy import lazy
from swarmenv.markov.game import MarkovGame
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import (
    ATTACKER,
    BOTTOM,
    CARD,
    DEFENDER,
    GAP,
    INK,
    MUTED,
    SIDES,
    TOP,
    WELL,
    mix,
)
from swarmenv.render.panels import observation
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.panels.field import Field
from swarmenv.render.panels.observation import SWARMS, Channel
from swarmenv.render.reading import FieldReading, figure
from swarmenv.render.scene import Layers

FIELD = Box(GAP, TOP, 560, 450)
RASTER = Box(GAP, FIELD.bottom + 10, 560, BOTTOM - FIELD.bottom - 10)
POLICIES = Box(592, TOP, 272, 300)
MODES = Box(592, POLICIES.bottom + GAP, 272, 300)
GAUGES = Box(880, TOP, 384, BOTTOM - TOP)
MAX_POINTS = 150

_ROW = 38
"""The height of a move's row, if there is room."""
_POLICY_COLUMNS = ("b", "i", "r", "e", "h", "c")
_MODE_COLUMNS = ("a", "j", "p", "k", "q")
_BURDENS = "DFJRPO"
"""The coordinates that work against the defender."""


class Reading(FieldReading[MarkovGame]):
    """A scene of the Markov game."""

    @lazy
    def trajectory(self) -> np.ndarray:
        """The coordinates (rounds + 1, 11) over the known rounds, ending in the present ones."""
        return np.concatenate(
            [*(state.coordinates for state, _ in self.scene.history), self.state.coordinates]
        )

    @property
    def moves(self) -> tuple[str, str]:
        policy, mode = self.state.policy.item(), self.state.mode.item()
        return ("none yet",) * 2 if policy < 0 else (self.names[0][policy], self.names[1][mode])


def lines(reading: Reading) -> list[str]:
    """The last moves, and a bar for each coordinate."""
    text = [
        reading.heading,
        "policy {}  mode {}  running value {}".format(*reading.moves, figure(reading.value)),
    ]
    for symbol, name, value in zip(
        markov.STATE_SYMBOLS, markov.STATE_NAMES, reading.trajectory[-1], strict=True
    ):
        text.append(f"{symbol} {name:<11}{figure(value)} {'#' * round(20 * value):.<20}")
    return text


def stats(reading: Reading) -> list[Stat]:
    """The headline numbers."""
    policy, mode = reading.moves
    return [
        Stat("last policy", policy, 288, DEFENDER),
        Stat("last mode", mode, 152, ATTACKER),
        Stat("utility", figure(reading.rewards[-1] if len(reading.rewards) else None), 116),
        Stat("running value", figure(reading.value), 116),
    ]


def field(place: Field, reading: Reading, layers: Layers) -> None:
    """Draw the swarms."""
    place.swarms()


def paint(canvas: Canvas, reading: Reading, background: Background, layers: Layers) -> None:
    """Draw the frame."""
    banner(canvas, reading, stats(reading))
    field(Field(canvas, FIELD, reading, background), reading, layers)
    observation.draw(canvas, RASTER, reading, layers, _channels)
    policies, modes = (table[0] for table in reading.game.tables(reading.state))
    canvas.card(POLICIES, "Defender policies")
    _table(
        canvas, POLICIES, reading.names[0], _POLICY_COLUMNS, policies, reading.state.policy.item(), "defender"
    )
    canvas.card(MODES, "Attacker modes")
    _table(canvas, MODES, reading.names[1], _MODE_COLUMNS, modes, reading.state.mode.item(), "attacker")
    _gauges(canvas, reading)


def _channels(reading: Reading, view: Options) -> list[Channel]:
    return [*SWARMS, Channel(3, "gauges"), *[Channel(4, "clock")] * view.clock]


def _table(
    canvas: Canvas,
    box: Box,
    names: Sequence[str],
    columns: Sequence[str],
    table: np.ndarray,
    last: int,
    role: str,
) -> None:
    colour, left = SIDES[role], box.right - GAP - 17 * len(columns)
    for column, symbol in enumerate(columns):
        canvas.text((left + 17 * column + 8, box.y + 49), symbol, 13, MUTED, align=0.5)
    step = min(_ROW, (box.height - 70) / len(names))
    height = round(0.64 * step)
    for index, (name, values) in enumerate(zip(names, table.clip(0, 1).tolist(), strict=True)):
        row, chosen = (
            Box(box.x + 8, box.y + 62 + step * index, box.width - 16, step - step / 19),
            index == last,
        )
        canvas.targets.append((row, (role, index)))
        if chosen:
            canvas.box(row, mix(CARD, colour, 0.16), 7)
            canvas.box(row, colour, 7, line=1.5)
        ink = INK if chosen else MUTED
        canvas.text(
            (row.x + 10, row.centre[1]),
            name,
            min(15, int(step) - 2),
            ink,
            bold=chosen,
            room=left - row.x - 10,
        )
        for column, value in enumerate(values):
            slot = Box(left + 17 * column + 2, round(row.centre[1] - height / 2), 12, height)
            canvas.box(slot, WELL)
            bar = slot._replace(y=slot.bottom - height * value, height=height * value)
            canvas.box(bar, colour if chosen else mix(WELL, colour, 0.5))


def _gauges(canvas: Canvas, reading: Reading) -> None:
    scene, trajectory = reading.scene, reading.trajectory
    first = scene.round + 1 - len(trajectory)
    last = max(scene.round, min(scene.max_cycles, first + MAX_POINTS))
    canvas.card(GAUGES, "State", f"0 to 1, over rounds {first} to {last}")
    shown = np.unique(np.linspace(0, len(trajectory) - 1, MAX_POINTS + 1).round().astype(int))
    for index, (symbol, name) in enumerate(zip(markov.STATE_SYMBOLS, markov.STATE_NAMES, strict=True)):
        x, y, value = GAUGES.x + GAP, GAUGES.y + 46 + 51 * index, trajectory[-1, index]
        colour = ATTACKER if symbol in _BURDENS else DEFENDER
        canvas.text((x + 7, y + 13), symbol, 15, colour, align=0.5, bold=True)
        canvas.text((x + 23, y + 13), name, 15)
        canvas.text((x + 168, y + 13), figure(value), 15, align=1)
        canvas.box(Box(x, y + 29, 168, 8), WELL)
        canvas.box(Box(x, y + 29, 168 * value, 8), colour)
        chart = Box(x + 184, y, 168, 45)
        canvas.box(chart, mix(CARD, WELL, 0.6), 5)
        inner = chart.grown(-4)
        xs = inner.x + inner.width * shown / max(last - first, 1)
        points = list(
            zip(xs.tolist(), (inner.bottom - inner.height * trajectory[shown, index]).tolist(), strict=True)
        )
        canvas.line(points, colour, 1.7)
        canvas.markers(points[-1:], "dot", 3, colour)
