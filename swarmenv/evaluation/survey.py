"""What kind of game a set of options makes, seen by playing its equilibrium."""

from typing import NamedTuple

import numpy as np

from swarmenv.arrays import to_numpy
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.evaluation.episodes import Episodes
from swarmenv.policies import Player, Turn, baseline_names

NEGLIGIBLE = 1e-4
"""A move with less probability than this counts as not played."""


class Survey(NamedTuple):
    """Equilibrium play in a range of scenarios."""

    value: float
    """The mean of the scenarios' values."""
    gap: float
    """The largest `gap` of their solutions: rounding error, unless the game is solved by a fit."""
    mixed: float
    """The share of rounds in which a side mixes its moves."""
    shares: dict[str, dict[str, float]]
    """For each side, the mean probability of each move."""

    def unplayed(self, role: str) -> list[str]:
        """The moves that a side made in no round of any scenario."""
        return [name for name, share in self.shares[role].items() if share == 0]


def survey(game: Game, scenarios: int) -> Survey:
    """Play the equilibrium against itself in the first episode of each of the first seeds."""
    played, rounds = np.zeros(scenarios, np.int64), []
    episodes = Episodes(
        Turn(game, game.scenarios(range(scenarios)), played, played + game.options.max_cycles)
    )
    start, planned = episodes.start.solution, "minimax" in baseline_names(game, "defender")
    players = [Player("minimax", role, game) for role in AGENTS] if planned else []
    while not episodes.over:
        turn, live = episodes.turn, to_numpy(episodes.live)
        mixes = [player.strategy(turn) for player in players] or turn.solution[:2]
        rounds.append([np.where(mix < NEGLIGIBLE, 0.0, mix)[live] for mix in map(to_numpy, mixes)])
        episodes.step(*map(turn.sample, AGENTS, mixes))
    sides = [np.concatenate(side) for side in zip(*rounds, strict=True)]
    return Survey(
        float(start.value.mean()),
        float(start.gap.max()),
        float(np.any([(side > 0).sum(-1) > 1 for side in sides], 0).mean()),
        {
            role: dict(zip(game.moves[role], side.mean(0).tolist(), strict=True))
            for role, side in zip(AGENTS, sides, strict=True)
        },
    )
