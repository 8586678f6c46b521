"""How the Markov game is drawn."""

from swarmenv.markov.picture.frame import paint
from swarmenv.markov.picture.reading import MarkovReading as Reading
from swarmenv.markov.picture.text import lines

__all__ = ["Reading", "lines", "paint"]
