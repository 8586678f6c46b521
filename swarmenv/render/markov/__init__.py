"""How the Markov game is drawn."""

from swarmenv.render.markov.picture import paint
from swarmenv.render.markov.reading import MarkovReading as Reading
from swarmenv.render.markov.text import lines

__all__ = ["Reading", "lines", "paint"]
