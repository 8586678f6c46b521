"""The opponents of a vector environment: one for all rows, or several that share them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmenv.arrays import Array, namespace
from swarmenv.core.game import Game
from swarmenv.envs import opponents
from swarmenv.envs.opponents import Opponent
from swarmenv.policies import Player, Turn


class RowOpponents(NamedTuple):
    """Players, and each row's place among them. Every player sees all rows, so that its memory keeps its shape."""

    players: tuple[Player, ...]
    places: np.ndarray

    @classmethod
    def of(cls, player: Player, rows: int) -> "RowOpponents":
        """One player for all rows."""
        return cls((player,), np.zeros(rows, np.int64))

    def player(self, row: int) -> Player:
        """A row's opponent."""
        return self.players[self.places[row]]

    def joined(self, given: Sequence[tuple[int, Opponent]], against: str, game: Game) -> "RowOpponents":
        """With new opponents in some rows. Rows that are given the same policy share a player."""
        players, places, known = list(self.players), self.places.copy(), dict[object, int]()
        for row, opponent in given:
            key = opponent if isinstance(opponent, str) else id(opponent)
            if key not in known:
                known[key] = len(players)
                players.append(opponents.seated(opponent, against, game))
            places[row] = known[key]
        used, places = np.unique(places, return_inverse=True)
        return RowOpponents(tuple(players[one] for one in used), places)

    def moved(self, game: Game) -> "RowOpponents":
        """The same players, in their game on another sketch."""
        return self._replace(players=tuple(opponents.moved(player, game) for player in self.players))

    def move(self, turn: Turn) -> Array:
        """Each row's reply."""
        moves = self.players[0].move(turn)
        for place, player in enumerate(self.players[1:], 1):
            rows = turn.game.backend.integers(self.places == place) > 0
            moves = namespace(moves).where(
                rows[:, None] if moves.ndim > 1 else rows, player.move(turn), moves
            )
        return moves
