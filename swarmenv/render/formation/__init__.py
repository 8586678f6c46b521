"""How the formation game is drawn."""

from swarmenv.render.formation.picture import paint
from swarmenv.render.formation.reading import FormationReading as Reading
from swarmenv.render.formation.text import lines

__all__ = ["Reading", "lines", "paint"]
