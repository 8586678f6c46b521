"""The formation game: two virtual swarms each pick a formation, at once, around an asset.

Actions: the defender picks ring, screen, wedge or dispersed (0-3), or with `defender_action="screen"` an offset
and a span in [-1, 1]. The attacker picks line, column, pincer or cloud.

Observations: by default an image of both swarms and the asset; see `obs_mode`.

Rewards: the payoff u in [0, 1] for the defender, and -u for the attacker.

Start: the seed draws both swarms from the sketch, and a formation for each to stand in.

End: termination after `max_cycles` rounds, by default one.

Arguments: preset, sketch, n_defenders, n_attackers, obs_mode, resolution, bandwidth, max_cycles,
defender_action, render_mode, background. docs/formation.md has the details.
"""

from typing import Unpack

from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.scenarios.options import EnvOptions

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(**options: Unpack[EnvOptions]) -> ParallelEnv:
    """The game with PettingZoo's parallel API."""
    return ParallelEnv("Formation-v0", **options)


def env(**options: Unpack[EnvOptions]) -> AECEnv:
    """The game with PettingZoo's AEC API. It checks actions and the order of calls without wrappers."""
    return AECEnv("Formation-v0", **options)


raw_env = env
