"""The eight formations: their shapes, and how a shape is put on the field."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmenv.arrays import Array, amax, amin, arange, clip01, columns, like, namespace, positive

DEFENDER_FORMATIONS = ("ring", "screen", "wedge", "dispersed")
ATTACKER_FORMATIONS = ("line", "column", "pincer", "cloud")

ASSET = (0.25, 0.5)
JITTER = 0.01
MARGIN = 0.02
"""How far from the field's edge `place_inside` keeps a formation."""

SCREEN_LOW, SCREEN_HIGH = (0.10, 0.34), (0.25, 0.62)
SCREEN_GRID = np.array([(dx, h) for dx in np.linspace(0.10, 0.25, 4) for h in np.linspace(0.34, 0.62, 8)])
"""Θ: the (offset, span) pairs among which the screen is tuned."""


class Geometry(NamedTuple):
    """The sizes of the formations, in field widths and radians."""

    ring_radius: float = 0.135
    screen_offset: float = 0.17
    screen_span: float = 0.48
    wedge_tip: float = 0.20
    dispersed_radius: float = 0.20
    line_span: float = 0.65
    pincer_angle: float = 0.75
    ranges: tuple[float, float, float, float] = (0.485, 0.445, 0.465, 0.455)
    """From the asset to the middle of each attacker formation."""


PAPER = Geometry()
VARIED = Geometry(0.20, 0.24, 0.48, 0.30, 0.25, 0.40, 0.70, (0.375, 0.375, 0.375, 0.375))


def along(n: int) -> np.ndarray:
    """n evenly spaced numbers from -0.5 to 0.5; a lone agent stands in the middle."""
    return np.linspace(-0.5, 0.5, n) if n > 1 else np.zeros(1)


def screen(theta: Array, n: int) -> Array:
    """Offsets (..., n, 2) of a screen with theta = (offset, span)."""
    t = (like(arange(n, theta), theta) - (n - 1) / 2) / max(n - 1, 1)
    return theta[..., None, :] * namespace(t).stack([0.0 * t + 1.0, t], -1)


def defender_shapes(n: int, geometry: Geometry = PAPER) -> np.ndarray:
    """Offsets (4, n, 2) from the asset, in the order of DEFENDER_FORMATIONS."""
    t = along(n)
    return np.stack(
        [
            _polar(geometry.ring_radius, 2 * np.pi * np.arange(n) / n),
            screen(np.array([geometry.screen_offset, geometry.screen_span]), n),
            np.stack([geometry.wedge_tip - 0.30 * abs(t), 0.32 * t], -1),
            _sunflower(geometry.dispersed_radius, n),
        ]
    )


def attacker_shapes(n: int, geometry: Geometry = PAPER) -> np.ndarray:
    """Offsets (4, n, 2) from the asset, in the order of ATTACKER_FORMATIONS."""
    t = along(n)
    line, column, pincer, cloud = geometry.ranges
    arms = [
        _polar(pincer + 0.16 * along(size), side * geometry.pincer_angle)
        for side, size in ((1, (n + 1) // 2), (-1, n // 2))
        if size
    ]
    return np.stack(
        [
            screen(np.array([line, geometry.line_span]), n),
            np.stack([column + 0.30 * t, 0 * t], -1),
            np.concatenate(arms),
            _sunflower(0.17, n) + np.array([cloud, 0.0]),
        ]
    )


def outline(points: ArrayLike, n: int) -> np.ndarray:
    """Offsets (n, 2): the points (k, 2) if there are n, and otherwise evenly spaced on the line through them.

    The agents take both ends of an open line, and a lone agent its middle. A line that ends where it began is a loop.

    Example:
        >>> outline([[0, 0], [1, 0], [1, 1]], 5).tolist()
        [[0.0, 0.0], [0.5, 0.0], [1.0, 0.0], [1.0, 0.5], [1.0, 1.0]]
    """
    corners = np.array(points, np.float64)
    if len(corners) == n:
        return corners
    reached = np.concatenate([[0.0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    shares = np.arange(n) / n if (corners[0] == corners[-1]).all() else along(n) + 0.5
    return np.stack([np.interp(shares * reached[-1], reached, axis) for axis in corners.T], -1)


def shapes(formations: Iterable[str | ArrayLike], n: int, geometry: Geometry = PAPER) -> np.ndarray:
    """Offsets (F, n, 2) of formations, each a built-in's name or the points of an `outline`."""
    built_in = [*defender_shapes(n, geometry), *attacker_shapes(n, geometry)]
    named = dict(zip((*DEFENDER_FORMATIONS, *ATTACKER_FORMATIONS), built_in, strict=True))
    return np.stack([named[one] if isinstance(one, str) else outline(one, n) for one in formations])


def place(offsets: Array, jitter: Array, asset: Array) -> Array:
    """Positions (..., F, n, 2) of F formations, clipped to the field.

    Args:
        offsets: (..., F, n, 2), from the asset.
        jitter: (..., n, 2), added in every formation.
        asset: its place (..., 2).

    Example:
        >>> place(defender_shapes(6), np.zeros((6, 2)), np.array(ASSET)).shape
        (4, 6, 2)
    """
    return clip01(offsets + (jitter + asset[..., None, :])[..., None, :, :])


def turn(offsets: Array, angle: Array) -> Array:
    """Rotate each formation (..., F, n, 2) about the asset by its angle (..., F)."""
    xp = namespace(offsets)
    cos, sin = xp.cos(angle)[..., None], xp.sin(angle)[..., None]
    x, y = columns(offsets)
    return xp.stack([cos * x - sin * y, sin * x + cos * y], -1)


def place_inside(offsets: Array, jitter: Array, asset: Array) -> Array:
    """Like `place`, but a formation that would stick out is slid in whole, so that it keeps its shape."""
    xy = offsets + (jitter + asset[..., None, :])[..., None, :, :]
    slide = positive(MARGIN - amin(xy, -2)) - positive(amax(xy, -2) - (1.0 - MARGIN))
    return clip01(xy + slide[..., None, :])


def screen_from_action(action: Array, box: ArrayLike | None = None) -> Array:
    """(offset, span) for a screen action in [-1, 1]². That spans `box`, a low and a high pair, or the box around Θ."""
    low, high = (like(corner, action) for corner in _corners(box))
    return low + 0.5 * (action + 1.0) * (high - low)


def action_from_screen(theta: Array, box: ArrayLike | None = None) -> Array:
    """The screen action that gives (offset, span)."""
    low, high = (like(corner, theta) for corner in _corners(box))
    return 2.0 * clip01((theta - low) / (high - low)) - 1.0


def _corners(box: Array) -> Array:
    return (SCREEN_LOW, SCREEN_HIGH) if box is None else box


def _polar(radius: Array, angle: Array) -> np.ndarray:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1)


def _sunflower(radius: float, n: int) -> np.ndarray:
    index = np.arange(n)
    return _polar(radius * np.sqrt((index + 0.5) / n), index * np.pi * (3 - np.sqrt(5)))
