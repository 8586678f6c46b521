"""Endurance's scripted baselines."""

from collections.abc import Callable

from swarmenv.arrays import Array, like, namespace, one_hot
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.endurance.game import EnduranceGame
from swarmenv.policies.baseline import BEST_RESPONSE, Baseline, best, blind, constant, minimax, side
from swarmenv.policies.turn import Turn
from swarmenv.solvers.equilibrium import col_payoffs, row_payoffs

NAMES = ("blind", "myopic", "paced", "ranked", "minimax", BEST_RESPONSE)


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Those that can take the role."""
    held = {name: one._replace(slow=name != "uniform") for name, one in blind(game, role, NAMES[1:]).items()}
    held.setdefault("blind", Baseline(fieldless, False))  # A variant may give a move that name.
    informed: tuple[Callable[..., Array], ...] = myopic, paced, ranked, minimax, best_reply
    seeing = {name: Baseline(one, True) for name, one in zip(NAMES[1:], informed, strict=True)}
    return held | seeing


def myopic(turn: Turn[EnduranceGame], role: str) -> Array:
    """The equilibrium of this round alone."""
    game = turn.game
    nothing = 0.0 * turn.state.payoffs[:, :1, :1]
    return side(
        turn.shared("myopic", lambda: game.settled(turn.state, game.stage(turn.state, nothing))), role
    )


def paced(turn: Turn[EnduranceGame], role: str) -> Array:
    """A full effort with probability stock / rounds left."""
    state = turn.state
    share = like(_stock(turn, role), state.asset) / (state.rounds - state.round).clip(1)
    return _with_effort(_formations(turn, role), share.clip(0, 1))


def ranked(turn: Turn[EnduranceGame], role: str) -> Array:
    """A full effort if the stock exceeds the number of higher stakes to come."""
    return _with_effort(_formations(turn, role), _spare(turn, role).clip(0, 1))


def fieldless(turn: Turn[EnduranceGame], role: str) -> Array:
    """`blind`: a formation at random. What the higher stakes leave of the stock is spread over the equal ones."""
    stakes, count = turn.game.upcoming(turn.state), turn.game.formations[AGENTS.index(role)]
    share = _spare(turn, role) / like((stakes == stakes[:, :1]).sum(-1), stakes)
    return _with_effort(constant([1 / count] * count, turn, role), share.clip(0, 1))


def best_reply(turn: Turn[EnduranceGame], role: str, other: Array | None = None) -> Array:
    """The best move against the other's strategy or, if that is unknown, its last move, with minimax play after."""
    game = turn.game
    stage = (
        game.stage(turn.state, rounds=int(turn.rounds_left.max())) if game.has_solver else turn.stage_games
    )
    if other is None:
        theirs = 1 - AGENTS.index(role)
        other = one_hot(turn.state.stance[:, theirs], stage.shape[1 + theirs], stage)
    return best((row_payoffs if role == "defender" else col_payoffs)(stage, other), role)


def _stock(turn: Turn[EnduranceGame], role: str) -> Array:
    return turn.state.stocks[:, AGENTS.index(role)]


def _spare(turn: Turn[EnduranceGame], role: str) -> Array:
    """The stock, less one full effort for each higher stake to come."""
    stakes = turn.game.upcoming(turn.state)
    return like(_stock(turn, role) - (stakes > stakes[:, :1]).sum(-1), stakes)


def _formations(turn: Turn[EnduranceGame], role: str) -> Array:
    """The probability of each formation in U's equilibrium."""
    mix = side(turn.equilibrium, role)
    return mix.reshape(len(mix), 2, -1).sum(1)


def _with_effort(formations: Array, full: Array) -> Array:
    """A mix of formations, at full effort with probability `full`."""
    full = full[:, None]
    return namespace(full).concatenate([(1 - full) * formations, full * formations], -1)
