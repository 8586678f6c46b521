"""The Markov game's scripted baselines."""

from swarmenv.arrays import Array, amax, amin, cast, like, namespace, one_hot
from swarmenv.core.game import Game
from swarmenv.games import markov
from swarmenv.markov.game import _WEIGHTY_ROUNDS, MarkovGame
from swarmenv.markov.solving import MAX_ROUNDS
from swarmenv.policies.baseline import BEST_RESPONSE, MW, QRE, Baseline, best, blind, equilibrium, minimax
from swarmenv.policies.turn import Turn

NAMES = ("qre", "mw", "lookahead", "quick-search", BEST_RESPONSE, "minimax")


def baselines(game: Game, role: str) -> dict[str, Baseline]:
    """Those that can take the role."""
    held = blind(game, role, {*NAMES} - {"quick-search"})  # A variant may give a move that name.
    return held | {
        "qre": QRE,
        "mw": MW._replace(slow=True),
        "lookahead": Baseline(equilibrium, True),
        "quick-search": held.get("quick-search", Baseline(searched_move, True)),
        BEST_RESPONSE: Baseline(searched_move, True, slow=True),
        "minimax": Baseline(planned_move, True, slow=True),
    }


def planned_move(turn: Turn[MarkovGame], role: str) -> Array:
    """The minimax strategy: from the whole tree in episodes of up to four rounds, and from a fit in longer ones."""
    game = turn.game
    if not game.has_solver or (turn.round + turn.rounds_left).min() <= MAX_ROUNDS:
        return minimax(turn, role)
    return game.strategies(turn.state, turn.rounds_left)[role == "attacker"]


def searched_move(turn: Turn[MarkovGame], role: str, other: Array | None = None) -> Array:
    """Try each move now, followed by each move held to the end, and start the best of these plans.

    The other side is taken to hold the mean parameters of its strategy or, if that is unknown, its last move.
    """
    game = turn.game
    state, defending = turn.state, role == "defender"
    own, theirs = game.tables(state)[:: 1 if defending else -1]
    if other is None:
        last = state.mode if defending else state.policy
        count = theirs.shape[1]
        other = one_hot(last, count, own) + like(last[:, None] < 0, own) / count
    theirs = (other[..., None] * theirs).sum(1)[:, None]
    policy, mode = (own, theirs) if defending else (theirs, own)
    following, utility = _each_move(game, state.coordinates[:, None], policy, mode)

    def plans(rounds: int) -> Array:
        if rounds == 1:
            return utility
        rest = game.hold(following, policy, mode, rounds - 1)
        now = float(markov.discounts(min(rounds, _WEIGHTY_ROUNDS))[0])
        return now * utility + (1.0 - now) * (amax(rest[:, 0], 0) if defending else amin(rest[0], 0))

    return best(turn.by_rounds(plans), role)


def _each_move(game: MarkovGame, *parts: Array) -> tuple[Array, Array]:
    """`markov.transition` of states, policies and modes (B, 1 or K, ...), on the game's kernels."""
    xp, lead = namespace(parts[0]), (len(parts[0]), max(x.shape[1] for x in parts))
    state, policy, mode = (xp.broadcast_to(x, (*lead, x.shape[2])).reshape(-1, 1, x.shape[2]) for x in parts)
    no_edge = 0.0 * state[:, 0, 0]
    following, utility = game.kernels.step(state[:, 0], no_edge, policy, mode, *[cast(no_edge, "int64")] * 2)
    return following.reshape(*lead, 11), utility.reshape(lead)
