"""What searches share: work in pieces, and random moves that are the same on every machine."""

import numpy as np

from swarmenv import hashing


def slices(count: int, size: int) -> list[slice]:
    """`range(count)` in pieces of `size`, or of one if that is less."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def noise(stream: int, *shape: int) -> np.ndarray:
    """Uniform numbers that are the same in every scenario, process and release of NumPy."""
    counters = np.arange(np.prod(shape)).reshape(shape)
    return hashing.unit(hashing.word(*hashing.key(stream, 0), counters), "float64")


def wandering(stream: int, rounds: int, walkers: int, moves: int) -> np.ndarray:
    """Random moves (rounds, walkers). Some walkers hold one move throughout, and some change in every round.

    Uniform play alone stays near the middle of what can be reached, and good play is at its edge.
    """
    fresh, change = noise(stream, 2, rounds, walkers)
    changed = change < np.linspace(-0.4, 1.0, walkers).clip(0) ** 2
    latest = np.maximum.accumulate(changed * np.arange(rounds)[:, None])
    return (np.take_along_axis(fresh, latest, 0) * moves).astype(np.int64)
