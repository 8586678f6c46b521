"""The games that the renderer asks for its numbers, and the payoffs that divide the three regimes."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from swarmenv.scenarios import make_game
from swarmenv.scenarios.options import Options

REGIMES = ("attacker-leaks", "contested", "defender-holds")
SAMPLES = 1024
LARGE = 48
"""A formation game with more agents than this on a side is scored by the float32 kernels."""


def game_of(options: Options) -> Any:
    """The game behind a scene, on NumPy arrays."""
    return _game(replace(options, background=None, render_mode=None, max_cycles=1))


def terciles(options: Options) -> tuple[float, float]:
    """The payoffs that split random formation pairs, of this preset, sketch and size, into thirds."""
    unused: dict[str, Any] = {"obs_mode": "state", "resolution": 64, "bandwidth": 1.5}
    return _terciles(game_of(replace(options, defender_action="formation", **unused)).options)


def regime(options: Options, payoff: float) -> int:
    """The index in REGIMES of a payoff."""
    return sum(payoff >= cut for cut in terciles(options))


@lru_cache(maxsize=32)
def _game(options: Options) -> Any:
    from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend

    large = options.game == "formation" and max(options.n_defenders, options.n_attackers) > LARGE
    return make_game(options, FusedBackend() if large else SingleBackend())


@lru_cache(maxsize=64)
def _terciles(options: Options) -> tuple[float, float]:
    from swarmenv.backends.cpu.runtime import WIDTH

    game = _game(options)
    # A scenario starts in a random pair of formations. Batches this small keep the kernels from starting
    # threads, which a process that forks later must not have.
    batches = (game.scenarios(range(first, first + WIDTH)) for first in range(0, SAMPLES, WIDTH))
    low, high = np.quantile(np.concatenate([game.outcome(state).payoff for state in batches]), (1 / 3, 2 / 3))
    return float(low), float(high)
