"""Whether a variant's formations fit on the field. That depends on the game, so it is checked when one is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmenv.games.layouts import MARGIN

_ROUNDING = 1e-9
_WIDEST = 1 - 2 * MARGIN


def check_placement(formations: Mapping[str, Any], shapes: np.ndarray, asset: ArrayLike | None) -> None:
    """Refuse a formation that the field's edge would crush into another shape.

    Args:
        formations: by name, a built-in's name or the user's points. A built-in may overhang, but not its middle.
        shapes: (F, n, 2), their agents' offsets from the asset.
        asset: its place, or None where formations are turned and slid onto the field.
    """
    for (name, given), shape in zip(formations.items(), shapes, strict=True):
        if asset is not None:
            places = np.add(asset, shape.mean(0, keepdims=True) if isinstance(given, str) else shape)
            if len(outside := places[np.abs(places - 0.5).max(1) > 0.5 + _ROUNDING]):
                raise ValueError(
                    f"the formation {name!r} reaches {outside[0].round(3).tolist()}, outside the unit square. Its "
                    f"points are offsets from the asset, at {np.asarray(asset).tolist()}; move them or it"
                )
        elif not isinstance(given, str):
            points = shape @ [1, 1j]
            if (width := np.abs(points[:, None] - points).max()) > _WIDEST + _ROUNDING:
                raise ValueError(
                    f"the formation {name!r} is {width:.3g} across. This game turns it, so it would not always fit "
                    f"in the unit square; keep it within {_WIDEST:g}"
                )
