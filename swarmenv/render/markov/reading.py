"""The numbers of a scene of the Markov game."""

import numpy as np

from swarmenv.games import markov
from swarmenv.render.reading import Reading, cached


class MarkovReading(Reading):
    """A scene of the Markov game."""

    @cached
    def course(self) -> np.ndarray:
        """The coordinates (rounds + 1, 11) over the known rounds, ending in the present ones."""
        return np.concatenate(
            [*(state.coordinates for state, _ in self.scene.history), self.state.coordinates]
        )

    @cached
    def utilities(self) -> np.ndarray:
        return np.array([reward for _, reward in self.scene.history])

    @property
    def value(self) -> float | None:
        """V of the known rounds."""
        return float(self.game.value(self.state, self.utilities[None])[0]) if len(self.utilities) else None

    @property
    def moves(self) -> tuple[str, str]:
        policy, mode = self.state.policy.item(), self.state.mode.item()
        return ("none yet",) * 2 if policy < 0 else (markov.POLICY_NAMES[policy], markov.MODE_NAMES[mode])
