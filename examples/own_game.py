"""A game of your own, in one file: Doors.

Behind each of a few doors lies a prize that both sides can see. The defender guards one door while the attacker
tries one, and a prize that is tried and not guarded is lost. Neither side can afford to be predictable.

Run this file, or use the game from this folder with any command:

    swarmenv evaluate own_game:Doors-v0
    swarmenv watch own_game:Doors-v0
"""

from typing import Any, ClassVar, NamedTuple

import gymnasium
import numpy as np

import swarmenv

SMALLEST_PRIZE = 0.2


class State(NamedTuple):
    """A batch of B games. Every field is an array with a row for each."""

    key: Any
    """(B, 2): what the scenario's random numbers come from."""
    prizes: Any
    """(B, doors)."""


class Doors(swarmenv.Game):
    """The rules use only what NumPy arrays and torch tensors share, so they run on every device."""

    name = "doors"
    own_options: ClassVar = {"doors": 3}

    def __init__(self, options: Any, backend: Any) -> None:
        super().__init__(options, backend)
        self.doors = options.own["doors"]
        if not isinstance(self.doors, int) or self.doors < 2:
            raise ValueError(f"doors must be an integer from 2 up, not {self.doors!r}")
        names = tuple(f"door-{number}" for number in range(self.doors))
        self.moves = {"defender": names, "attacker": names}
        self.numbers = backend.integers(np.arange(self.doors))

    def draw(self, seed: Any, episode: Any) -> State:
        """The same seed and episode give the same prizes, in a single game and in any row of a batch."""
        key = self.backend.key(seed, episode)
        chance = self.backend.uniform(key, 0, self.doors)
        return State(key, SMALLEST_PRIZE + (1 - SMALLEST_PRIZE) * chance)

    def step(self, state: State, defender: Any, attacker: Any) -> tuple[State, Any, dict[str, Any]]:
        """The next state, the defender's reward (B,) and the info, for both sides' moves (B,)."""
        tried = (state.prizes * (self.numbers == attacker[:, None])).sum(-1)
        return state, -tried * (defender != attacker), {"prize": tried}

    def vector(self, state: State) -> Any:
        """What both sides see: the prizes, as float32."""
        return self.backend.joined([state.prizes])


swarmenv.register_game("Doors-v0", Doors)
swarmenv.register_game("ManyDoors-v0", "Doors-v0", doors=8)


def by_prize(observations: np.ndarray) -> np.ndarray:
    """A policy: guard each door in proportion to its prize."""
    return observations / observations.sum(1, keepdims=True)


def main() -> None:
    from pettingzoo.test import parallel_api_test

    from swarmenv.envs.parallel import ParallelEnv

    parallel_api_test(ParallelEnv("Doors-v0"))

    batch = gymnasium.make_vec("swarmenv/ManyDoors-v0", 1024, opponent="uniform")
    prizes, _ = batch.reset(seed=0)
    rewards = batch.step(prizes.argmax(1))[1]
    print(f"Guarding the best of 8 doors, against uniform play: {rewards.mean():.3f}")

    # Exact scores come from playing every pair of moves through `step`.
    for name, policy in {"uniform": "uniform", "by prize": by_prize, "nash": "nash"}.items():
        result = swarmenv.evaluate("Doors-v0", policy)
        print(f"{name}: exploitability {result.exploitability.mean:.4f} ({result.method})")


if __name__ == "__main__":
    main()
