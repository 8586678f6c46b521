"""The value of fitted value functions' play, and an estimate of its error."""

from swarmenv.arrays import Array, amax, arange, like, namespace, pick, positive
from swarmenv.games import markov
from swarmenv.markov.branching import Tables
from swarmenv.markov.fitted import lifted, stage_games
from swarmenv.solvers.equilibrium import Solution, col_payoffs, row_payoffs
from swarmenv.solvers.simplex import exact

_CLOSELY, _STRIDE = 32, 8
"""Deviations are played in each of the first 32 rounds, and in every eighth after them."""
_SAFETY = 2.0


def play_out(tables: Tables, start: Array, forms: Array) -> Solution:
    """The first round's equilibrium from `start` (B, 11), given the value functions (B, T, 12, 12) after each round.

    `value` is V of both sides playing on like that, so a fit's error counts only where it changes a move. A mixed
    round adds its expected payoff and goes on from its likeliest moves.

    For `gap`, each side's best other move in each round is played to the end. Twice what those deviations gain is
    added up, and then twice the most that one of them would gain if the fit were as wrong about it again.
    """
    xp, weights = namespace(start), markov.discounts(forms.shape[1]).tolist()
    scenario, sign = arange(len(start), start)[:, None], like([1.0, -1.0], start)
    # Path 0 never deviates. A probed round adds a path for each side, which leaves path 0 there.
    states, total, promised, spans = start[..., None], 0.0 * start[:, :1], [], []
    for t, weight in enumerate(weights):
        following, utility = tables.branch(states)
        games = stage_games(utility, lifted(following), forms[:, t])
        found = exact(games)
        if t == 0:
            first = found
        policy, mode, worth = found.row.argmax(-1), found.col.argmax(-1), found.value
        path = arange(states.shape[-1], start)
        if t < _CLOSELY or t % _STRIDE == 0:
            row, high = _runner_up(row_payoffs(games[:, 0], found.col[:, 0]), policy[:, :1])
            col, low = _runner_up(-col_payoffs(games[:, 0], found.row[:, 0]), mode[:, :1])
            payoffs = xp.concatenate([high, -low], 1)
            promised.append(weight * sign * (payoffs - worth[:, :1]))
            spans.append([1.0 if t < _CLOSELY else _STRIDE])
            policy = xp.concatenate([policy, row, policy[:, :1]], 1)
            mode = xp.concatenate([mode, mode[:, :1], col], 1)
            worth, path = xp.concatenate([worth, payoffs], 1), xp.concatenate([path, path[:1], path[:1]])
        foreseen = games[scenario, path, policy, mode] - utility[scenario, policy, mode, path]
        total = total[:, path] + weight * (worth - foreseen)
        states = xp.moveaxis(following[scenario, :, policy, mode, path], -1, 1)

    gain = sign * (total[:, 1:] - total[:, :1]).reshape(len(start), -1, 2)
    doubt = amax(positive(gain + abs(gain - xp.stack(promised, 1))), 1)
    gap = _SAFETY * ((like(spans, start) * positive(gain)).sum(1) + doubt).sum(-1)
    return Solution(first.row[:, 0], first.col[:, 0], total[:, 0], gap)


def _runner_up(payoffs: Array, chosen: Array) -> tuple[Array, Array]:
    """The best move (B, 1) but the chosen one, if there is another, and its payoff."""
    move = (payoffs - 1e3 * like(arange(payoffs.shape[1], payoffs) == chosen, payoffs)).argmax(-1)
    return move[:, None], pick(payoffs, move)[:, None]
