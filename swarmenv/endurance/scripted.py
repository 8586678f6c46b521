"""Endurance's scripted baselines."""

from collections.abc import Callable

from swarmenv.arrays import Array, like, namespace, one_hot
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.endurance.game import EnduranceGame
from swarmenv.policies.baseline import BEST_RESPONSE, Baseline, best, blind, minimax, side
from swarmenv.policies.turn import Turn
from swarmenv.solvers.equilibrium import col_payoffs, row_payoffs

NAMES = ("myopic", "paced", "ranked", "minimax", BEST_RESPONSE)


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Those that can take the role."""
    held = {name: one._replace(slow=name != "uniform") for name, one in blind(game, role, NAMES).items()}
    informed: tuple[Callable[..., Array], ...] = myopic, paced, ranked, minimax, best_reply
    return held | {name: Baseline(one, True) for name, one in zip(NAMES, informed, strict=True)}


def myopic(turn: Turn[EnduranceGame], role: str) -> Array:
    """The equilibrium of this round alone."""
    game = turn.game
    nothing = 0.0 * turn.state.payoffs[:, :1, :1]
    return side(game.settled(turn.state, game.stage(turn.state, nothing)), role)


def paced(turn: Turn[EnduranceGame], role: str) -> Array:
    """A full effort with probability stock / rounds left."""
    state = turn.state
    return _with_effort(
        turn, role, (like(_stock(turn, role), state.asset) / (state.rounds - state.round).clip(1)).clip(0, 1)
    )


def ranked(turn: Turn[EnduranceGame], role: str) -> Array:
    """A full effort if the stock exceeds the number of higher stakes to come."""
    game = turn.game
    stakes = game.upcoming(turn.state)
    return _with_effort(turn, role, like(_stock(turn, role) > (stakes > stakes[:, :1]).sum(-1), stakes))


def best_reply(turn: Turn[EnduranceGame], role: str, other: Array | None = None) -> Array:
    """The best move against the other's strategy or, if that is unknown, its last move, with minimax play after."""
    game = turn.game
    stage = game.stage(turn.state, rounds=int(turn.rounds_left.max()))
    if other is None:
        theirs = 1 - AGENTS.index(role)
        other = one_hot(turn.state.stance[:, theirs], stage.shape[1 + theirs], stage)
    return best((row_payoffs if role == "defender" else col_payoffs)(stage, other), role)


def _stock(turn: Turn[EnduranceGame], role: str) -> Array:
    return turn.state.stocks[:, AGENTS.index(role)]


def _with_effort(turn: Turn[EnduranceGame], role: str, full: Array) -> Array:
    """The formations of U's equilibrium, at full effort with probability `full`."""
    mix = side(turn.equilibrium, role)
    formations = mix.reshape(len(mix), 2, -1).sum(1)
    return namespace(mix).concatenate([(1 - full[:, None]) * formations, full[:, None] * formations], -1)
