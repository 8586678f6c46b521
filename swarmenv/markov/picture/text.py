"""The Markov game in a few lines of text."""

from swarmenv.games import markov
from swarmenv.markov.picture.reading import MarkovReading
from swarmenv.render.reading import figure


def lines(reading: MarkovReading) -> list[str]:
    """The last moves, and a bar for each coordinate."""
    text = [
        reading.heading,
        "policy {}  mode {}  running value {}".format(*reading.moves, figure(reading.value)),
    ]
    for symbol, name, value in zip(markov.STATE_SYMBOLS, markov.STATE_NAMES, reading.course[-1], strict=True):
        text.append(f"{symbol} {name:<11}{figure(value)} {'#' * round(20 * value):.<20}")
    return text
