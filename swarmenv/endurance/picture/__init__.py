"""How Endurance is drawn."""

from swarmenv.endurance.picture.frame import paint
from swarmenv.endurance.picture.reading import EnduranceReading as Reading
from swarmenv.endurance.picture.text import lines

__all__ = ["Reading", "lines", "paint"]
