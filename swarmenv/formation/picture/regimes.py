"""The payoffs that divide the three regimes."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from swarmenv.core.options import Options
from swarmenv.formation.game import FormationGame
from swarmenv.render.reading import game_of

REGIMES = ("attacker-leaks", "contested", "defender-holds")
SAMPLES = 1024
LARGE = 48
"""A game with more agents than this on a side is scored by the float32 kernels."""

_BATCH = 16
"""Batches this small keep the kernels from starting threads, which a process that forks later must not have."""


def is_large(options: Options) -> bool:
    """Whether the swarms are so large that a frame needs the compiled kernels for its payoffs."""
    return max(options.n_defenders, options.n_attackers) > LARGE


def terciles(options: Options) -> tuple[float, float]:
    """The payoffs that split random formation pairs, of this preset, sketch, variant and size, into thirds."""
    unused: dict[str, Any] = {"obs_mode": "state", "resolution": 64, "bandwidth": 1.5, "max_cycles": 1}
    game = game_of(replace(options, defender_action="formation", **unused), is_large(options))
    return _terciles(game)


def regime(options: Options, payoff: float) -> int:
    """The index in REGIMES of a payoff."""
    return sum(payoff >= cut for cut in terciles(options))


@lru_cache(maxsize=64)
def _terciles(game: FormationGame) -> tuple[float, float]:
    # A scenario starts in a random pair of formations.
    batches = (game.scenarios(range(first, first + _BATCH)) for first in range(0, SAMPLES, _BATCH))
    low, high = np.quantile(np.concatenate([game.outcome(state).payoff for state in batches]), (1 / 3, 2 / 3))
    return float(low), float(high)
