"""What is drawn."""

from typing import NamedTuple

from swarmenv.scenarios.base import State
from swarmenv.scenarios.options import Options


class Scene(NamedTuple):
    """One game at one moment. States have one row of float64 NumPy arrays."""

    options: Options
    state: State
    seed: int
    episode: int
    round: int
    max_cycles: int
    history: tuple[tuple[State, float], ...] = ()
    """The latest rounds of the episode, oldest first: the state before each, and the defender's reward."""
