"""How the formation game is drawn."""

from swarmenv.formation.picture.frame import paint
from swarmenv.formation.picture.reading import FormationReading as Reading
from swarmenv.formation.picture.text import lines

__all__ = ["Reading", "lines", "paint"]
