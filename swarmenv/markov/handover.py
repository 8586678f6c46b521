"""Handing a fit on from a state to those that follow it, for a solver that is told nothing of episodes."""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-5
"""How far two computations of one state may differ."""


class HandedFit(NamedTuple):
    """States (11, N) with these tables and rounds left, and the value functions for the rounds after them."""

    tables: bytes
    rounds: int
    states: np.ndarray
    forms: np.ndarray


class FitsByState:
    """Fits that were handed on, sorted by the sums of their states so that a large batch finds its own quickly."""

    def __init__(self, fits: list[HandedFit]) -> None:
        self._fits = fits
        states = np.concatenate([one.states.T for one in fits])
        owners = np.repeat(np.arange(len(fits)), [one.states.shape[1] for one in fits])
        sums = states.sum(1, dtype=np.float64)
        order = sums.argsort()
        self._sums, self._states, self._owners = sums[order], states[order], owners[order]

    def find(self, tables: bytes, rounds: int, state: np.ndarray) -> np.ndarray | None:
        """The value functions that were left to a state (11,), if any."""
        total = state.sum(dtype=np.float64)
        for index in range(*self._sums.searchsorted([total - _ROUNDING, total + _ROUNDING])):
            one = self._fits[self._owners[index]]
            if one[:2] == (tables, rounds) and abs(self._states[index] - state).max() < _ROUNDING:
                return one.forms
        return None
