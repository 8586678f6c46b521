"""How Endurance is drawn."""

from swarmenv.render.endurance.picture import paint
from swarmenv.render.endurance.reading import EnduranceReading as Reading
from swarmenv.render.endurance.text import lines

__all__ = ["Reading", "lines", "paint"]
