"""What a frame is drawn from."""

from typing import NamedTuple

from swarmenv.core.game import Game, State
from swarmenv.core.options import Options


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


class Transition(NamedTuple):
    """A moment in the animation from one scene to the next. Without `before`, it is the scene itself."""

    scene: Scene
    before: Scene | None = None
    progress: float = 1.0
    """The share of the time from `before` to `scene` that has passed."""


class Layers(NamedTuple):
    """The parts of a frame that can be switched. A game ignores those that it does not have."""

    heatmap: bool = False
    answer: bool = True
    """Whether to show the parts that reveal the best move, such as the equilibrium."""
    costs: tuple[float, ...] | None = None
    """What each of a person's moves has cost so far."""
    moves: tuple[str, ...] = ()
    """The names of the moves last played, for a game whose state does not hold them."""
    equilibrium: bool = True
    """Whether a payoff matrix that is shown has its equilibrium marked."""
    seen: tuple[Game, State, str] | None = None
    """A policy's view of the game, the state that it acted on, and a title. Default: the scene's own image."""
