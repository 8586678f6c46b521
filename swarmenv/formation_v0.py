"""The formation game: two virtual swarms each pick a formation, at once, around an asset.

## Description

The paper's one-shot zero-sum game, for the agents "defender" and "attacker". Its IDs are `swarmenv/Formation-v0`
and, with geometry drawn for each scenario (our extension), `swarmenv/FormationVaried-v0`.

## Action Space

`Discrete(4)` for each agent.

| Action | Defender | Attacker |
|---|---|---|
| 0 | ring | line |
| 1 | screen | column |
| 2 | wedge | pincer |
| 3 | dispersed | cloud |

With `defender_action="screen"` the defender's is `Box(-1, 1, (2,))`: the screen's offset and span.

## Observation Space

Both agents see the same.

| `obs_mode` | Space | Content |
|---|---|---|
| "raster" | uint8 (m, m, 3) | defenders, attackers and asset, where they stand |
| "options" | uint8 (m, m, 9) | each side's four formations, and the asset |
| "matchups" | uint8 (m, m, 9) | the same, with stronger agents brighter; preset "varied" only |
| "state" | float32 (13 (n_d + n_a) + 10) | capabilities, positions in each formation, asset, stances |
| "payoffs" | float32 (16) | the payoff matrix less its mean, times 10; preset "varied" only |
| "both" | Dict | "raster" and "state" |

## Rewards

The payoff u in [0, 1] for the defender, and -u for the attacker. The info has `leakage`, `mean_interception`,
`R_I` and `certificate`.

## Starting State

The seed draws both swarms from the sketch, and a formation for each to stand in. Reset options can choose the
`sketch`, the `defenders` and the `attackers`.

## Episode End

Termination after `max_cycles` rounds on the same scenario. There is no truncation.

## Arguments

| Argument | Default | Values |
|---|---|---|
| `preset` | "paper" | or "varied" |
| `obs_mode` | "raster"; when varied, "options" | see above |
| `max_cycles` | 1 | rounds in an episode |
| `defender_action` | "formation" | or "screen" |
| `sketch` | "default" | a bundled sketch's name, a path or a `Sketch` |
| `variant` | None | other formations: a `Variant`, a file or a bundled name |
| `n_defenders`, `n_attackers` | 6 | 1 to 1024 |
| `resolution` | 64 | an image's side m, 16 to 512 |
| `bandwidth` | 1.5 | the Gaussians' width, 0.01 to 100, or 0 for the fixed-pixel encoder |
| `render_mode` | None | "human", "rgb_array" or "ansi" |
| `background` | None | a picture, or a folder of them, behind rendered frames |

## Example

>>> from swarmenv import formation_v0
>>> env = formation_v0.parallel_env(preset="varied")
>>> observations, infos = env.reset(seed=17)
>>> observations["defender"].shape
(64, 64, 9)
>>> rewards = env.step({"defender": 1, "attacker": 2})[1]
>>> bool(abs(rewards["defender"] - env.unwrapped.payoff_matrix()[1, 2]) < 1e-9)
True

## Version History

v0: the first version.
"""

from typing import Unpack

from swarmenv.core.options import EnvOptions
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(**options: Unpack[EnvOptions]) -> ParallelEnv:
    """`Formation-v0` with PettingZoo's parallel API.

    Args:
        **options: see `EnvOptions`.

    Example:
        >>> parallel_env(n_defenders=8, obs_mode="state").possible_agents
        ['defender', 'attacker']
    """
    return ParallelEnv("Formation-v0", **options)


def env(**options: Unpack[EnvOptions]) -> AECEnv:
    """The game with PettingZoo's AEC API. It checks actions and the order of calls without wrappers."""
    return AECEnv("Formation-v0", **options)


raw_env = env
