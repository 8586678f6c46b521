"""Solvers for batches of zero-sum games. The row player maximises."""

from swarmenv.solvers.equilibrium import Solution, exploitability, nash_conv
from swarmenv.solvers.quantal import quantal_response
from swarmenv.solvers.simplex import exact
from swarmenv.solvers.weights import envelope, multiplicative_weights

__all__ = [
    "Solution",
    "envelope",
    "exact",
    "exploitability",
    "multiplicative_weights",
    "nash_conv",
    "quantal_response",
]
