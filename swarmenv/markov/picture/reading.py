"""The numbers of a scene of the Markov game."""

import numpy as np

from swarmenv.lazy import lazy
from swarmenv.markov.game import MarkovGame
from swarmenv.render.reading import FieldReading


class MarkovReading(FieldReading[MarkovGame]):
    """A scene of the Markov game."""

    @lazy
    def course(self) -> np.ndarray:
        """The coordinates (rounds + 1, 11) over the known rounds, ending in the present ones."""
        return np.concatenate(
            [*(state.coordinates for state, _ in self.scene.history), self.state.coordinates]
        )

    @property
    def utilities(self) -> np.ndarray:
        """The rewards, by this game's name for them."""
        return self.rewards

    @property
    def moves(self) -> tuple[str, str]:
        policy, mode = self.state.policy.item(), self.state.mode.item()
        return ("none yet",) * 2 if policy < 0 else (self.names[0][policy], self.names[1][mode])
