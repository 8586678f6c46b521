"""What reading a dataset yields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A value this little under an edge counts as on it, so fractions with six decimals land where pixels do.
TOLERANCE = 1e-6

Ints = NDArray[np.integer]


@dataclass
class Boxes:
    """A family's boxes, one a row. `corners` is left, top, right, bottom in the unit square."""

    family: str
    tracked: bool
    corners: NDArray[np.float64]
    image: Ints
    kind: Ints
    class_names: list[str]
    occlusion: Ints
    bucket: Ints
    image_size: Ints


def overlaps(first: NDArray[np.floating], second: NDArray[np.floating]) -> NDArray[np.floating]:
    """The intersection over union of each of the first corners with each of the second."""
    low, high = np.maximum(first[:, None, :2], second[:, :2]), np.minimum(first[:, None, 2:], second[:, 2:])
    shared = np.maximum(high - low, 0).prod(axis=2)
    areas = [(corners[:, 2:] - corners[:, :2]).prod(axis=1) for corners in (first, second)]
    return np.asarray(shared / np.maximum(areas[0][:, None] + areas[1] - shared, 1e-30))
