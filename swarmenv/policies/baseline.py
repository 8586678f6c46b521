"""What scripted baselines are made of: functions from a turn to probabilities (B, moves) or actions (B, 2)."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, cast, namespace, one_hot
from swarmenv.checks import check_int, check_number
from swarmenv.core.game import Game
from swarmenv.policies.turn import Turn
from swarmenv.solvers.quantal import MAX_STRENGTH

DEFAULT_STRENGTH = 50.0
DEFAULT_STEPS, MAX_STEPS = 4000, 2**31
BEST_RESPONSE = "best-response"


class Baseline(NamedTuple):
    """A scripted policy."""

    strategy: Callable[..., Array]
    """Called with the turn and the role."""
    sees_matrix: bool
    """Whether it reads the rules' payoffs, which no observation shows."""
    slow: bool = False
    """Whether tables of all baselines leave it out."""
    tuned: Callable[[Any], Callable[..., Array]] | None = None
    """For a name such as "qre:10": from the number after the colon, to a `strategy`."""


def side(solution: solvers.Solution, role: str) -> Array:
    """The role's strategy in a solution."""
    return solution.row if role == "defender" else solution.col


def constant(values: Any, turn: Turn, role: str) -> Array:
    """The same strategy in every row."""
    row = turn.game.backend.floats(values)
    return namespace(row).broadcast_to(row, (len(turn.round), row.shape[-1]))


def equilibrium(turn: Turn, role: str) -> Array:
    """The role's side of the payoff matrix's equilibrium."""
    return side(turn.equilibrium, role)


def quantal(strength: float, turn: Turn, role: str) -> Array:
    """The role's side of the payoff matrix's quantal response."""
    return side(solvers.quantal_response(turn.offered, strength, fused=turn.game.backend.fused), role)


def weights(turn: Turn, role: str, steps: int = DEFAULT_STEPS) -> Array:
    """The role's average strategy after some steps of multiplicative weights on the payoff matrix."""
    found = solvers.multiplicative_weights(cast(turn.offered, "float32"), steps)
    return turn.game.backend.floats(side(found, role))


def best(payoffs: Array, role: str) -> Array:
    """The role's best move, one-hot, given the defender's payoff for each."""
    return one_hot(
        payoffs.argmax(-1) if role == "defender" else payoffs.argmin(-1), payoffs.shape[-1], payoffs
    )


def minimax(turn: Turn, role: str) -> Array:
    """The role's side of the whole game's equilibrium."""
    return side(turn.solution, role)


def blind(game: Game, role: str, taken: Collection[str] = ()) -> dict[str, Baseline]:
    """`uniform`, and each move held. A move whose name is `taken` by another baseline is "hold:NAME"."""
    names = [f"hold:{name}" if name in (*taken, "uniform") else name for name in game.moves[role]]
    count = len(names)
    mixes = {"uniform": np.full(count, 1 / count), **dict(zip(names, np.eye(count), strict=True))}
    return {name: Baseline(partial(constant, mix), False) for name, mix in mixes.items()}


def _with_strength(strength: Any) -> Callable[..., Array]:
    return partial(quantal, check_number("qre's strength", strength, 0, MAX_STRENGTH))


def _with_steps(steps: Any) -> Callable[..., Array]:
    return partial(weights, steps=check_int("mw's steps", steps, 1, MAX_STEPS))


QRE = Baseline(partial(quantal, DEFAULT_STRENGTH), True, tuned=_with_strength)
MW = Baseline(weights, True, tuned=_with_steps)
