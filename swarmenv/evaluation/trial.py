"""What a game's scores are computed from, and what they hand back."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from swarmenv.arrays import Array
from swarmenv.batch import stream
from swarmenv.batch.env import ArrayEnv
from swarmenv.policies import Player
from swarmenv.scenarios import Game


class Trial(NamedTuple):
    """Two players in a game, of whom the one in `role` is scored. The rest are `evaluate`'s arguments."""

    game: Game
    players: dict[str, Player]
    role: str
    seeds: range
    solved: int | None
    search: bool
    chunk: int | None
    progress: Callable[[int], Any] | None
    budget: int = stream.MEMORY_BUDGET
    """Bytes for a chunk."""

    @property
    def sign(self) -> float:
        """What turns the defender's value into the scored role's."""
        return 1.0 if self.role == "defender" else -1.0

    @property
    def row_bytes(self) -> int:
        """The memory that one state takes while both players look at it."""
        return max(player.view.row_bytes for player in self.players.values())

    def rows_at_once(self, row_bytes: int = 0) -> int:
        """How many rows of that size, or of `row_bytes`, the budget holds."""
        most = (stream.MOST_ROWS,) if hasattr(self.game.backend, "device") else ()
        return stream.chunk_size(row_bytes or self.row_bytes, self.budget, *most)

    def first(self, default: int) -> range:
        """The seeds whose worst case is wanted."""
        return self.seeds[: default if self.solved is None else self.solved]

    def started(self, seeds: range) -> ArrayEnv:
        """A batch at the start of the seeds' first episodes."""
        env = ArrayEnv(self.game, len(seeds), autoreset=False)
        env.restart(seeds.start)
        return env

    def total(
        self,
        measure: Callable[[range], Mapping[str, Array]],
        seeds: range,
        row_bytes: int = 0,
        counted: bool = True,
    ) -> stream.Totals:
        """`stream.run` within the memory budget. A second pass over the same seeds is not `counted` as progress."""
        chunk = self.rows_at_once(row_bytes) if self.chunk is None else self.chunk
        return stream.run(measure, seeds, chunk, self.progress if counted else None)


class Scores(NamedTuple):
    """The fields of an `Evaluation`: those that are means over scenarios, and the others."""

    totals: stream.Totals
    fields: dict[str, Any]
