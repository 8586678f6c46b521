"""A frame of the formation game: banner, field, payoff matrix and the agent's raster."""

import numpy as np
from PIL import Image

from swarmenv.games.layouts import ATTACKER_FORMATIONS, DEFENDER_FORMATIONS
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import (
    ATTACKER,
    BOTTOM,
    DEFENDER,
    GAP,
    INK,
    MUTED,
    PAGE,
    TOP,
    Colour,
)
from swarmenv.render.formation import regimes
from swarmenv.render.formation.overlay import overlay
from swarmenv.render.formation.reading import FormationReading
from swarmenv.render.panels import matrix
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.banner import Stat, banner
from swarmenv.render.panels.field import Field
from swarmenv.render.reading import figure
from swarmenv.render.scene import Layers

FIELD = Box(GAP, TOP, 744, BOTTOM - TOP)
MATRIX = Box(776, TOP, 488, 332)
RASTER = Box(776, MATRIX.bottom + GAP, 488, BOTTOM - MATRIX.bottom - GAP)


def paint(canvas: Canvas, reading: FormationReading, background: Background, layers: Layers) -> None:
    """Draw the frame."""
    outcome, regime = reading.outcome, reading.regime
    stats = [
        Stat("regime", regimes.REGIMES[regime], 240, (ATTACKER, INK, DEFENDER)[regime]),
        Stat("leakage", figure(outcome.leakage), 112),
        Stat("payoff", figure(outcome.payoff), 112),
        Stat("leakage certificate", figure(outcome.certificate), 136),
    ]
    banner(canvas, reading, stats, " vs ".join(reading.moves))
    overlay(Field(canvas, FIELD, reading, background), reading, layers.heatmap)
    canvas.card(MATRIX, "Payoff matrix", "the defender's payoff")
    if layers.answer:
        _matrix(canvas, reading)
    else:
        canvas.text(MATRIX.centre, "hidden", 18, MUTED, align=0.5)
    _raster(canvas, reading)


def _matrix(canvas: Canvas, reading: FormationReading) -> None:
    payoffs, solution = reading.matrix, reading.equilibrium
    left, top, width, height = MATRIX.x + 108, MATRIX.y + 72, 78, 200 // len(payoffs)
    leans = matrix.leans(payoffs)
    played_row, played_column = reading.cell
    for column, name in enumerate(ATTACKER_FORMATIONS):
        x = left + (column + 0.5) * width
        canvas.text((x, top - 14), name, 14, ATTACKER, align=0.5, bold=column == played_column)
        matrix.share(canvas, x, top + 213, solution.col[column])
    for row, name in enumerate(reading.row_names):
        y = top + (row + 0.5) * height
        canvas.text((left - 10, y), name, 14, DEFENDER, align=1, bold=row == played_row)
        if row < 4:
            matrix.share(canvas, left + 4 * width + 28, y, solution.row[row])
        for column in range(4):
            cell = Box(left + column * width, top + row * height, width, height).grown(-2)
            weight = min(solution.row[row], solution.col[column]) if row < 4 else 0.0
            played = (row, column) == reading.cell
            matrix.cell(canvas, cell, payoffs[row, column], leans[row, column], played, weight)
    scope = "" if len(payoffs) == 4 else " of the first four rows"
    outlined = "played" if reading.scene.round else "standing"
    matrix.key(canvas, MATRIX, outlined, f"equilibrium{scope}, value {figure(solution.value)}")


def _raster(canvas: Canvas, reading: FormationReading) -> None:
    image = reading.game.image(reading.state)[0]
    shape = " x ".join(map(str, image.shape))
    if reading.scene.options.obs_mode == "state":
        canvas.card(RASTER, "Raster", f"{shape}; the agent gets the state vector instead")
    else:
        canvas.card(RASTER, "What the agent sees", shape)
    x, y = RASTER.x + GAP, RASTER.y + 46
    if image.shape[-1] == 3:
        colours = (DEFENDER, ATTACKER, INK)
        canvas.picture(Box(x, y, 206, 206), _tinted(image, colours), 6)
        for index, name in enumerate(("defenders", "attackers", "asset")):
            tile = Box(x + 222, y + 71 * index, 64, 64)
            canvas.picture(tile, _tinted(image[..., [index]], colours[index : index + 1]), 4)
            canvas.text((tile.right + 14, tile.y + 22), name, 15, colours[index])
            canvas.text((tile.right + 14, tile.y + 43), f"channel {index}", 13, MUTED)
        return
    for index, name in enumerate((*DEFENDER_FORMATIONS, *ATTACKER_FORMATIONS, "asset")):
        row, column = (index // 4, index % 4) if index < 8 else (0.5, 4)
        tile, colour = Box(x + 94 * column, y - 3 + 110 * row, 80, 80), (DEFENDER, ATTACKER, INK)[index // 4]
        canvas.picture(tile, _tinted(image[..., [index]], (colour,)), 4)
        canvas.text((tile.centre[0], tile.bottom + 12), name, 13, MUTED, align=0.5)


def _tinted(channels: np.ndarray, colours: tuple[Colour, ...]) -> Image.Image:
    light = channels @ ((np.array(colours, np.float32) - PAGE) / 255)
    return Image.fromarray(np.minimum(light + PAGE, 255).astype(np.uint8))
