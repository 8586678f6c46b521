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
