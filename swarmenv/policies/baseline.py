"""What scripted baselines are made of: functions from a turn to probabilities (B, moves) or screens (B, 2)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, namespace, one_hot
from swarmenv.policies.turn import Turn
from swarmenv.scenarios import Game

DEFAULT_STRENGTH = 50.0
BEST_RESPONSE = "best-response"


class Baseline(NamedTuple):
    """A scripted policy."""

    strategy: Callable[..., Array]
    """Called with the turn and the role."""
    sees_matrix: bool
    """Whether it reads the rules' payoffs, which no observation shows."""
    slow: bool = False
    """Whether tables of all baselines leave it out."""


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
    return side(solvers.quantal_response(turn.offered, strength), role)


def best(payoffs: Array, role: str) -> Array:
    """The role's best move, one-hot, given the defender's payoff for each."""
    return one_hot(
        payoffs.argmax(-1) if role == "defender" else payoffs.argmin(-1), payoffs.shape[-1], payoffs
    )


def minimax(turn: Turn, role: str) -> Array:
    """The role's side of the whole game's equilibrium."""
    return side(turn.solution, role)


def blind(game: Game, role: str) -> dict[str, Baseline]:
    """`uniform`, and each move held."""
    count = len(game.moves[role])
    mixes = {"uniform": np.full(count, 1 / count), **dict(zip(game.moves[role], np.eye(count), strict=True))}
    return {name: Baseline(partial(constant, mix), False) for name, mix in mixes.items()}


QRE = Baseline(partial(quantal, DEFAULT_STRENGTH), True)
