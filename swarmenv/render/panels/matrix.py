"""The pieces of a payoff matrix with its equilibrium."""

import numpy as np

from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ATTACKER, DEFENDER, EQUILIBRIUM, GAP, INK, MUTED, WELL, Colour, mix
from swarmenv.render.reading import figure

SUPPORT = 0.005
"""The least probability that counts as part of the equilibrium: any less would print as 0%."""


def normalised(payoffs: np.ndarray) -> np.ndarray:
    """The payoffs rescaled, so that the lowest is -1 and the highest 1."""
    return 2 * ((payoffs - payoffs.min()) / max(np.ptp(payoffs), 1e-9)) - 1


def tint(shade: float) -> Colour:
    """The colour of a normalised payoff."""
    return mix(WELL, DEFENDER if shade > 0 else ATTACKER, 0.5 * abs(shade))


def cell(
    canvas: Canvas, box: Box, payoff: float, shade: float, played: bool, weight: float, size: float = 16
) -> None:
    """Draw a payoff, tinted by whom it favours. `weight` is the lesser of its two moves' probabilities."""
    canvas.box(box, tint(shade), 6)
    canvas.text(box.centre, figure(payoff), size, align=0.5, bold=played)
    if weight > SUPPORT:
        inset = min(9, box.height / 4)
        canvas.markers([(box.right - inset, box.y + inset)], "dot", size / 4, EQUILIBRIUM)
    if played:
        canvas.box(box.grown(1), INK, 7, line=2.5)


def share(canvas: Canvas, x: float, y: float, probability: float) -> None:
    """Write a move's probability in the equilibrium."""
    canvas.text((x, y), f"{probability:.0%}", 13, EQUILIBRIUM if probability > SUPPORT else MUTED, align=0.5)


def key(canvas: Canvas, card: Box, outlined: str, dotted: str) -> None:
    """Say, at the foot of a card, what the outline and the dots mean."""
    x, y = card.x + GAP, card.bottom - 20
    canvas.box(Box(x, y - 7, 20, 14), INK, 4, line=2)
    canvas.text((x + 28, y), outlined, 13, MUTED)
    canvas.markers([(x + 128, y)], "dot", 4, EQUILIBRIUM)
    canvas.text((x + 140, y), dotted, 13, MUTED)
