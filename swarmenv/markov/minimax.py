"""The Markov game's minimax solution at any horizon, from value functions that are fitted once and kept."""

from collections import OrderedDict

import numpy as np

from swarmenv.arrays import Array, like, namespace, to_numpy
from swarmenv.games import markov
from swarmenv.markov import fitted
from swarmenv.markov.branching import HORIZON, Tables, room
from swarmenv.markov.handover import FitsByState, HandedFit
from swarmenv.markov.playout import play_out
from swarmenv.solvers.equilibrium import Solution
from swarmenv.solvers.exploration import slices
from swarmenv.solvers.simplex import exact

DEPTH = 80
"""Rounds of induction. With more rounds left, only the value function's constant still changes."""
SETTLING = 32
"""Rounds after which play from any start is back among the usual states."""
FAR = 160.0
"""The squared Mahalanobis distance from the usual cloud beyond which a state needs a fit of its own."""
LEAST_GAP = 2e-5
"""Added to every `gap`, for rounding and for gains that take several deviations together."""
ROW_BYTES = 2 * 144 * 8
"""An upper bound on what is kept of a scenario, for each round up to `DEPTH`."""
_FITS_AT_ONCE = 256
_KEPT_BYTES = 32 * 2**20
_UTILITY_RANGE = 1.32


class Minimax:
    """A solver that keeps its fits.

    Both methods take the scenarios' `tables`, and `similar` ones to fit to: scenarios whose `similar` tables are
    equal share a fit. A state that is far from the usual ones gets a fit of its own.

    Args:
        start: the coordinates (11,) around which episodes begin, if not `markov.START`.
    """

    def __init__(self, start: Array | None = None) -> None:
        self._start = np.array(markov.START if start is None else to_numpy(start), np.float64)
        self._kept: OrderedDict[bytes, np.ndarray] = OrderedDict()
        self._bytes = 0
        self._handed: FitsByState | None = None

    def solve(self, tables: Tables, similar: Tables, start: Array, rounds: int) -> Solution:
        """This round's equilibrium at `start` (B, 11), the V of the `rounds` left, and its estimated error."""
        xp, parts = namespace(start), []
        for rows in slices(len(start), room(start, tables.pairs) // 48):
            some, here = similar.rows(rows), start[rows]
            keys = _keys(some)
            forms, far = self._usual(some, keys, here, np.full(len(keys), rounds), min(rounds, HORIZON))
            for row in np.flatnonzero(far).tolist():
                own = self._own(some, keys, here, row, rounds)
                forms[row, : len(own)] = own
            parts.append(play_out(tables.rows(rows), here, like(forms, start)))
        row, col, value, gap = map(xp.concatenate, zip(*parts, strict=True))
        unplayed = _UTILITY_RANGE * markov.GAMMA**HORIZON * (rounds > HORIZON)
        return Solution(row, col, value, gap + unplayed + LEAST_GAP)

    def strategies(
        self, tables: Tables, similar: Tables, here: Array, rounds: np.ndarray
    ) -> tuple[Array, Array]:
        """Both sides' strategies alone, with `rounds` (B,) left, at a small part of the cost.

        The fit from a far state is handed on to the states that follow it, so an episode needs only one.
        """
        keys, states = _keys(similar), to_numpy(here)
        forms, far = self._usual(similar, keys, here, rounds, 1)
        fits, host = [], tuple(map(to_numpy, tables))
        for row in range(len(keys)) if self._handed else np.flatnonzero(far).tolist():
            key, left = keys[row], int(rounds[row])
            own = self._handed.find(key, left, states[row]) if self._handed else None
            if own is None and far[row]:
                own = self._own(similar, keys, here, row, left)
            if own is not None:
                forms[row] = own[0]
                fits.append(HandedFit(key, left, states[row, :, None], own))  # The other side asks too.
                if len(own) > 1:
                    nexts = Tables(*(table[row, None] for table in host)).branch(states[row, None, :, None])[
                        0
                    ]
                    fits.append(HandedFit(key, left - 1, nexts.reshape(11, -1), own[1:]))
        self._handed = FitsByState(fits) if fits else None
        parts = []
        for rows in slices(len(here), room(here, tables.pairs)):
            following, utility = tables.rows(rows).branch(here[rows, :, None])
            games = fitted.stage_games(utility, fitted.lifted(following), like(forms[rows, 0], here))
            parts.append(exact(games[:, 0])[:2])
        mixes, other_mixes = map(namespace(here).concatenate, zip(*parts, strict=True))
        return mixes, other_mixes

    def _usual(
        self, tables: Tables, keys: list[bytes], here: Array, rounds: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The usual value functions (B, count, 12, 12) after each of the next rounds, and which states are far."""
        rows, depth = {key: row for row, key in enumerate(keys)}, min(int(rounds.max()), DEPTH)
        missing = [row for key, row in rows.items() if len(self._kept.get(key, ())) <= depth]
        for part in slices(len(missing), _FITS_AT_ONCE):
            found = map(to_numpy, fitted.fit_usual(tables.rows(missing[part]), depth, self._start))
            for row, values, distance in zip(missing[part], *found, strict=True):
                self._keep(keys[row], np.concatenate([distance[None], values]))
        for key in rows:
            self._kept.move_to_end(key)
        while self._bytes > _KEPT_BYTES and len(self._kept) > len(rows):
            self._bytes -= self._kept.popitem(last=False)[1].nbytes

        wanted = np.minimum(rounds[:, None] - np.arange(-1, count), DEPTH)
        wanted[:, 0] = 0
        forms = np.stack([self._kept[key][index] for key, index in zip(keys, wanted, strict=True)])
        return forms[:, 1:], fitted.quadratic(forms[:, 0], fitted.lifted(to_numpy(here)))[:, 0] > FAR

    def _own(self, tables: Tables, keys: list[bytes], here: Array, row: int, rounds: int) -> np.ndarray:
        """The value functions after each round from a far state, until play has settled."""
        start = here[row : row + 1]
        key = keys[row] + to_numpy(start).tobytes() + rounds.to_bytes(8)
        if key not in self._kept:
            last = like(self._kept[keys[row]][None, min(1 + max(rounds - SETTLING, 0), DEPTH)], start)
            self._keep(
                key, to_numpy(fitted.fit_from(tables.rows([row]), start, min(rounds, SETTLING), last))[0]
            )
        return self._kept[key]

    def _keep(self, key: bytes, fit: np.ndarray) -> None:
        self._bytes += fit.nbytes - (self._kept[key].nbytes if key in self._kept else 0)
        self._kept[key] = fit


def _keys(tables: Tables) -> list[bytes]:
    flat = np.concatenate([to_numpy(table).reshape(len(table), -1) for table in tables], 1)
    return [row.tobytes() for row in flat]
