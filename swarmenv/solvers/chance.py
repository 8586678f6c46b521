"""Every way in which a game's `deal` or `roll` can fall."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Path = tuple[int, ...]
"""The index that each call of `chance` gives."""


class FixedChance:
    """A `chance` that follows a path, and beyond its end takes the first outcome that some row can have.

    A row that cannot have the path's outcome is given its likeliest one, and a `probability` of zero.
    """

    def __init__(self, path: Path, rows: int) -> None:
        self.path, self.probability, self._calls = path, np.ones(rows), 0
        self.others: list[Path] = []
        """The paths that branch off where this one had to choose."""

    def __call__(self, weights: Any) -> np.ndarray:
        odds = np.array(weights, np.float64)
        if (
            odds.ndim != 2
            or len(odds) != len(self.probability)
            or not (np.isfinite(odds) & (odds >= 0)).all()
        ):
            raise ValueError("chance takes weights of shape (B, K), finite and not negative")
        odds[:, 0] += ~odds.any(1)
        if self._calls == len(self.path):
            first, *rest = np.flatnonzero(self.probability @ odds).tolist() or [0]
            self.others += [(*self.path, index) for index in rest]
            self.path += (first,)
        index, self._calls = self.path[self._calls], self._calls + 1
        self.probability = self.probability * odds[:, index] / odds.sum(1)
        return np.where(odds[:, index] > 0, index, odds.argmax(1))


def outcomes(hook: Callable[[Any, Any], Any], state: Any) -> Iterator[tuple[FixedChance, Any]]:
    """Each path that some row can take, with the result of `hook(state, chance)` on it."""
    paths: list[Path] = [()]
    while paths:
        chance = FixedChance(paths.pop(), len(state.key))
        result = hook(state, chance)
        paths += chance.others
        yield chance, result
