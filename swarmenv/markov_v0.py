"""The Markov game: a repeated game over 11 stocks and pressures in the unit cube.

## Description

The paper's repeated zero-sum game, for the agents "defender" and "attacker". Given the scenario and the moves, it
is deterministic. Its IDs are `swarmenv/Markov-v0` and, with the moves' parameters drawn for each scenario (our
extension), `swarmenv/MarkovVaried-v0`. Both are in effect one decision: holding the best first move is all but
optimal. `env.unwrapped.solve()` gives the minimax strategies and value.

## Action Space

`Discrete(6)` for each agent. Both move at once.

| Action | Defender's policy | Attacker's mode |
|---|---|---|
| 0 | fixed-screen | probe |
| 1 | centroid-screen | surge |
| 2 | dataset-prior | jam |
| 3 | pattern-fusion | decoy |
| 4 | posterior-field | stress |
| 5 | budget-adaptive | steady |

## Observation Space

Both agents see the same.

| `obs_mode` | Space | Content |
|---|---|---|
| "state" | float32 (11), or (77) when varied | the coordinates; when varied, then policies (6, 6) and modes (6, 5) |
| "raster" | uint8 (m, m, 4) | both sides in the shapes of their last moves, the asset, and gauges of "state" |
| "both" | Dict | "raster" and "state" |

`clock=True` adds the share of rounds left and the shift of base security: two last numbers, or a fifth channel.

## Rewards

The round's utility for the defender, and its negative for the attacker. V is their mean with weights 0.96^t. The
info is empty.

## Starting State

The seed draws both swarms from the sketch, and they shift the starting stocks and the base security. Reset options
can choose the `sketch`, the `defenders`, the `attackers` and the 11 coordinates of the `state`.

## Episode End

Termination after `max_cycles` rounds. There is no truncation.

## Arguments

| Argument | Default | Values |
|---|---|---|
| `preset` | "paper" | or "varied" |
| `obs_mode` | "state" | see above |
| `clock` | False | whether the observation is the game's whole state |
| `max_cycles` | 24 | rounds in an episode |
| `sketch` | "default" | a bundled sketch's name, a path or a `Sketch` |
| `variant` | None | other tables: a `Variant`, a file or a bundled name |
| `n_defenders`, `n_attackers` | 6 | 1 to 1024 |
| `resolution` | 64 | an image's side m, 16 to 512 |
| `bandwidth` | 1.5 | the Gaussians' width, 0.01 to 100, or 0 for the fixed-pixel encoder |
| `render_mode` | None | "human", "rgb_array" or "ansi" |
| `background` | None | a picture, or a folder of them, behind rendered frames |

## Example

>>> from swarmenv import markov_v0
>>> env = markov_v0.parallel_env(clock=True)
>>> observations, infos = env.reset(seed=17)
>>> solution = env.unwrapped.solve()
>>> moves = {"defender": solution.row.argmax(), "attacker": solution.col.argmax()}
>>> observations = env.step(moves)[0]
>>> round(24 * float(observations["defender"][-2]))
23

## Version History

v0: the first version.
"""

from typing import Unpack

from swarmenv.core.options import EnvOptions
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(**options: Unpack[EnvOptions]) -> ParallelEnv:
    """`Markov-v0` with PettingZoo's parallel API.

    Args:
        **options: see `EnvOptions`.

    Example:
        >>> parallel_env(n_defenders=8, obs_mode="state").possible_agents
        ['defender', 'attacker']
    """
    return ParallelEnv("Markov-v0", **options)


def env(**options: Unpack[EnvOptions]) -> AECEnv:
    """The game with PettingZoo's AEC API. It checks actions and the order of calls without wrappers."""
    return AECEnv("Markov-v0", **options)


raw_env = env
