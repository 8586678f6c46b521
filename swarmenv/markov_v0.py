"""The Markov game: a repeated game over 11 stocks and pressures in the unit cube.

Actions: the defender picks one of six policies, and the attacker one of six modes, at once.

Observations: by default the 11 coordinates, followed in preset `varied` by both tables; see `obs_mode`.

Rewards: the round's utility for the defender, and its negative for the attacker. V discounts them by 0.96.

Start: the seed draws both swarms from the sketch, and they shift the starting stocks and the base security.

End: termination after `max_cycles` rounds, by default 24.

Arguments: preset, sketch, n_defenders, n_attackers, obs_mode, resolution, bandwidth, max_cycles, render_mode,
background. docs/markov.md has the details.
"""

from typing import Unpack

from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.scenarios.options import EnvOptions

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(**options: Unpack[EnvOptions]) -> ParallelEnv:
    """The game with PettingZoo's parallel API."""
    return ParallelEnv("Markov-v0", **options)


def env(**options: Unpack[EnvOptions]) -> AECEnv:
    """The game with PettingZoo's AEC API. It checks actions and the order of calls without wrappers."""
    return AECEnv("Markov-v0", **options)


raw_env = env
