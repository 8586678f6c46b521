"""Endurance: the formation game over 24 rounds of changing stakes, with a finite stock of full efforts.

## Description

Our extension of the paper, for the agents "defender" and "attacker". It takes looking, planning and mixing, and
is solved exactly. Its ID is `swarmenv/Endurance-v0`.

## Action Space

`Discrete(8)` for each agent: formation + 4 × effort, with the formations of `formation_v0`. A full effort (1) uses
one stock. With none left it plays as low effort, so every action is legal.

## Observation Space

Both agents see the same. It depends on the scenario, the round and both stocks alone.

| `obs_mode` | Space | Content |
|---|---|---|
| "options" | uint8 (m, m, 10) | eight formations with stronger agents brighter, the asset, stakes and stocks |
| "state" | float32 (13 (n_d + n_a) + 69) | capabilities, positions, asset, stakes to come, stocks, rounds left |
| "payoffs" | float32 (135) | the centred matrix, stakes to come, their counts by size, stocks, rounds left |
| "both" | Dict | the image as "raster", and "state" |

## Rewards

The round's stake, 1 to 4, times U[i, j] less the mean of U for the defender, and its negative for the attacker.
U is `env.unwrapped.payoff_matrix()`. A value is a return over the sum of all stakes. `solve()` solves the whole
game, and `equilibrium()` U alone.

## Starting State

The swarms and geometry of `FormationVaried-v0` for the same seed. The sketch's spatial prior gives the stakes, and
each swarm's endurance its stock. Reset options can choose the `sketch`, the `defenders` and the `attackers`.

## Episode End

Termination after `max_cycles` rounds. There is no truncation.

## Arguments

| Argument | Default | Values |
|---|---|---|
| `obs_mode` | "options" | see above |
| `max_cycles` | 24 | rounds in an episode, 1 to 64 |
| `sketch` | "default" | a bundled sketch's name, a path or a `Sketch` |
| `variant` | None | other formations and constants: a `Variant`, a file or a bundled name |
| `n_defenders`, `n_attackers` | 6 | 1 to 1024 |
| `resolution` | 64 | an image's side m, 16 to 512 |
| `bandwidth` | 1.5 | the Gaussians' width, 0.01 to 100, or 0 for the fixed-pixel encoder |
| `render_mode` | None | "human", "rgb_array" or "ansi" |
| `background` | None | a picture, or a folder of them, behind rendered frames |

## Example

>>> from swarmenv import endurance_v0
>>> env = endurance_v0.parallel_env()
>>> observations, infos = env.reset(seed=17)
>>> observations["defender"].shape
(64, 64, 10)
>>> solution = env.unwrapped.solve()
>>> solution.row.shape, bool(solution.gap < 1e-9)
((8,), True)

## Version History

v0: the first version.
"""

from typing import Unpack

from swarmenv.core.options import EnvOptions
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(**options: Unpack[EnvOptions]) -> ParallelEnv:
    """`Endurance-v0` with PettingZoo's parallel API.

    Args:
        **options: see `EnvOptions`.

    Example:
        >>> parallel_env(n_defenders=8, obs_mode="state").possible_agents
        ['defender', 'attacker']
    """
    return ParallelEnv("Endurance-v0", **options)


def env(**options: Unpack[EnvOptions]) -> AECEnv:
    """The game with PettingZoo's AEC API. It checks actions and the order of calls without wrappers."""
    return AECEnv("Endurance-v0", **options)


raw_env = env
