"""Which sketch each row of a batch draws from."""

from typing import NamedTuple

import numpy as np

from swarmenv.core.game import Game


class RowSketches(NamedTuple):
    """Games that differ in their sketches alone, which only a draw reads, and each row's place among them."""

    games: tuple[Game, ...]
    places: np.ndarray

    @classmethod
    def of(cls, game: Game, rows: int) -> "RowSketches":
        """One game for all rows."""
        return cls((game,), np.zeros(rows, np.int64))

    def game(self, row: int) -> Game:
        """The game that a row draws from."""
        return self.games[self.places[row]]

    def switched(self, game: Game, rows: np.ndarray | None) -> "RowSketches":
        """With `game` in the `rows` of a mask, or in all. Games that no row uses are dropped."""
        games = (*self.games, game)
        place = [one.options.sketch for one in games].index(game.options.sketch)
        used, places = np.unique(
            np.where(True if rows is None else rows, place, self.places), return_inverse=True
        )
        return RowSketches(tuple(games[one] for one in used), places)

    def groups(self) -> list[tuple[Game, np.ndarray]]:
        """Each game, and the mask of its rows."""
        return [(game, self.places == place) for place, game in enumerate(self.games)]
