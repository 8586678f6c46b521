"""Benchmark cases for the Markov game's minimax solution."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

from swarmenv.batch import open_game
from swarmenv.core.game import make_game
from swarmenv.markov.branching import Tables
from swarmenv.markov.minimax import Minimax
from swarmenv_audits.bench.timing import Case, Job, Side, largest_difference


class Solving:
    """`Game.solve` on one device. Every call starts without fits."""

    def __init__(self, device: torch.device, compile: bool) -> None:
        self.open = partial(open_game, device=device, compile=compile)

    def minimax(self) -> Iterator[Case]:
        """The fit over 24 rounds and the tree over 4. The difference is between the two, at 4 rounds."""
        for env_id, rounds in (("Markov-v0", 24), ("MarkovVaried-v0", 24), ("MarkovVaried-v0", 4)):
            game = self.open(env_id)
            ours = Side(partial(_solving, game, rounds), (1, 16))
            difference = partial(_difference, game)
            yield Case(
                f"solve {env_id}, {rounds} rounds", "scenario", ours, "50 ms", 0.05, 1, difference, 5e-5
            )


def _solving(game: Any, rounds: int, batch: int) -> Job:
    state = game.scenarios(range(batch))
    return lambda: make_game(game.options, game.backend).solve(state, rounds), batch


def _difference(game: Any) -> float:
    state = game.scenarios(range(2))
    tables = Tables(*game.tables(state))
    fitted = Minimax().solve(tables, tables, state.coordinates, 4)
    return largest_difference(fitted.value, game.solve(state, 4).value)
