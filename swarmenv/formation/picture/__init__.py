"""The formation game as a frame and as text: the field, the payoff matrix and the agent's raster."""

from collections.abc import Sequence

import numpy as np

from swarmenv.core.options import Options
from swarmenv.formation.picture import overlay, regimes
from swarmenv.formation.picture.reading import Reading
from swarmenv.formation.picture.sheet import gallery
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import (
    ATTACKER,
    BOTTOM,
    DEFENDER,
    GAP,
    INK,
    MUTED,
    TOP,
)
from swarmenv.render.panels import matrix, observation
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.panels.field import Field
from swarmenv.render.panels.mosaic import mosaic
from swarmenv.render.panels.observation import SWARMS, Channel
from swarmenv.render.reading import figure
from swarmenv.render.scene import Layers
from swarmenv.render.table import table
from swarmenv.solvers import Solution

__all__ = ["Reading", "field", "gallery", "lines", "paint", "stats"]

FIELD = Box(GAP, TOP, 744, BOTTOM - TOP)
MATRIX = Box(776, TOP, 488, 332)
RASTER = Box(776, MATRIX.bottom + GAP, 488, BOTTOM - MATRIX.bottom - GAP)

_TABLE = 312, 200
"""The room for the matrix's cells."""
_LARGEST_CELL = 156, 66
_MOST_MOVES = 8, 6
"""With more rows or columns, the cells have no room for figures."""


def lines(reading: Reading) -> list[str]:
    """The outcome, and the matrix with its equilibrium."""
    outcome, solution, spot = reading.outcome, reading.equilibrium, reading.hotspot
    equilibrium = solution.row, solution.col, solution.value
    return [
        reading.heading,
        f"{' vs '.join(reading.moves)}: {regimes.REGIMES[reading.regime]}",
        f"leakage {figure(outcome.leakage)}  payoff {figure(outcome.payoff)}  "
        f"certificate {figure(outcome.certificate)}  hotspot ({spot.xy[0]:.2f}, {spot.xy[1]:.2f})",
        *table((reading.row_names, reading.names[1]), reading.matrix, reading.cell, equilibrium),
    ]


def stats(reading: Reading) -> list[Stat]:
    """The headline numbers."""
    outcome, regime = reading.outcome, reading.regime
    return [
        Stat("regime", regimes.REGIMES[regime], 240, (ATTACKER, INK, DEFENDER)[regime]),
        Stat("leakage", figure(outcome.leakage), 112),
        Stat("payoff", figure(outcome.payoff), 112),
        Stat("leakage certificate", figure(outcome.certificate), 144),
        Stat("R_I", figure(outcome.dispersion), 88),
    ]


def field(place: Field, reading: Reading, layers: Layers) -> None:
    """Draw the swarms, their links and the hotspot."""
    overlay.draw(place, reading, layers.heatmap)


def paint(canvas: Canvas, reading: Reading, background: Background, layers: Layers) -> None:
    """Draw the frame."""
    banner(canvas, reading, stats(reading), " vs ".join(reading.moves))
    field(Field(canvas, FIELD, reading, background), reading, layers)
    canvas.card(MATRIX, "Payoff matrix", "the defender's payoff")
    if layers.answer:
        _matrix(canvas, reading, layers.equilibrium)
    else:
        canvas.text(MATRIX.centre, "hidden", 18, MUTED, align=0.5)
    observation.draw(canvas, RASTER, reading, layers, _channels)


def formation_channels(defences: Sequence[str], attacks: Sequence[str]) -> list[Channel]:
    """The tiles of an image of all formations. The asset's goes between the two sides."""
    return [
        *(Channel(number, name, DEFENDER) for number, name in enumerate(defences)),
        Channel(len(defences) + len(attacks), "asset"),
        *(Channel(number, name, ATTACKER) for number, name in enumerate(attacks, len(defences))),
    ]


def _channels(reading: Reading, view: Options) -> Sequence[Channel]:
    return formation_channels(*reading.names) if view.obs_mode in ("options", "matchups") else SWARMS


def _matrix(canvas: Canvas, reading: Reading, marked: bool) -> None:
    payoffs, solution = reading.matrix, reading.equilibrium
    if not marked:
        solution = solution._replace(row=0 * solution.row, col=0 * solution.col)
    own = len(payoffs) - len(solution.row)
    if len(payoffs) <= _MOST_MOVES[0] and len(solution.col) <= _MOST_MOVES[1]:
        _table(canvas, reading, solution, marked)
    else:
        room = Box(MATRIX.x + GAP, MATRIX.y + 44, MATRIX.width - 2 * GAP, MATRIX.height - 80)
        mixes = np.pad(solution.row, (0, own)), solution.col
        mosaic(canvas, room, payoffs, (reading.row_names, reading.names[1]), reading.cell, mixes)
    outlined = "played" if reading.scene.round else "standing"
    scope = " without the last row" * own
    dotted = (
        f"equilibrium{scope}, value {figure(solution.value)}" if marked else "equilibrium (shown at the end)"
    )
    matrix.key(canvas, MATRIX, outlined, dotted)


def _table(canvas: Canvas, reading: Reading, solution: Solution, marked: bool) -> None:
    payoffs = reading.matrix
    (rows, columns), (played_row, played_column) = payoffs.shape, reading.cell
    width, height = min(_TABLE[0] // columns, _LARGEST_CELL[0]), min(_TABLE[1] // rows, _LARGEST_CELL[1])
    left, top, normalised = MATRIX.x + 108, MATRIX.y + 72, matrix.normalised(payoffs)
    for column, name in enumerate(reading.names[1]):
        x = left + (column + 0.5) * width
        canvas.text(
            (x, top - 14), name, 14, ATTACKER, align=0.5, bold=column == played_column, room=width - 2
        )
        canvas.targets.append((Box(x - width / 2, top - 28, width, rows * height + 28), ("attacker", column)))
        if marked:
            matrix.share(canvas, x, top + rows * height + 13, solution.col[column])
    for row, name in enumerate(reading.row_names):
        y, solved = top + (row + 0.5) * height, row < len(solution.row)
        canvas.text((left - 10, y), name, 14, DEFENDER, align=1, bold=row == played_row, room=90)
        canvas.targets.append(
            (Box(left - 100, y - height / 2, columns * width + 100, height), ("defender", row))
        )
        if solved and marked:
            matrix.share(canvas, left + columns * width + 28, y, solution.row[row])
        for column in range(columns):
            cell = Box(left + column * width, top + row * height, width, height).grown(-2)
            weight = min(solution.row[row], solution.col[column]) if solved else 0.0
            played, size = (row, column) == reading.cell, min(16, width // 4)
            matrix.cell(canvas, cell, payoffs[row, column], normalised[row, column], played, weight, size)
