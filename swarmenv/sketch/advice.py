"""Warnings for a sketch whose fill makes it a poor source of swarms."""

import math

from swarmenv.sketch.core import Sketch
from swarmenv.sketch.probes import PROBES

CROWDED = 0.5
SPARSE = 1 / PROBES  # below this, a capability's probes meet less than one set bit on average


def fill_warnings(sketch: Sketch) -> list[str]:
    """What a user should be told of the fill: nothing, or that it is too high or too low."""
    if sketch.fill > CROWDED:
        return [
            f"the sketch is {sketch.fill:.0%} full, above {CROWDED:.0%}: it tells datasets apart less well; "
            "build it from fewer annotations"
        ]
    if sketch.fill >= SPARSE:
        return []
    text = (
        f"the sketch is too sparse: {sketch.fill:.4%} full, below {SPARSE:.2%}, so capabilities take only a few "
        "values"
    )
    if sketch.records:
        needed = sketch.records * SPARSE / sketch.fill
        step = 10 ** max(0, int(math.log10(needed)) - 1)
        rounded = math.ceil(needed / step) * step
        text += f"; about {rounded:,} boxes as varied as these are needed, and it has {sketch.records:,}"
    return [text]
