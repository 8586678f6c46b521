"""The worst case of a policy in the Markov game.

Against a fixed policy the other side faces a Markov decision problem. Up to four rounds its tree is walked whole.
Beyond that, several responses are found and played, and the worst case is what the best of them achieves. So a
poor fit can make the figure too kind, and never too harsh.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, amin, arange, like, namespace, one_hot, to_numpy
from swarmenv.evaluation.markov_beam import Beam
from swarmenv.evaluation.markov_target import MOVES, Guess, Nodes, Target, drawn, guessed, replies
from swarmenv.games import markov
from swarmenv.solvers.branching import noise, room, slices, wandering

WALKERS = 64
"""States that each round's value is fitted to."""
HEATS = 4
"""Episodes on which each response is tried."""
FINAL = 32
"""Fresh episodes on which the best is measured, so that its luck in the heats does not count. Short games get more."""

Rival = Callable[[int, Nodes], Array]
"""Another side's probabilities (B, N, 6) in a round."""

_BEAM, _CLOSE, _ROUGH, _HELD = range(4)
"""The responses' numbers. The six held moves follow from the last, and then the rivals."""
_RIDGE = np.repeat([1e-7 * WALKERS, 0.3, 3.0], [11, 2 * MOVES, MOVES**2])
_DRAWS = hashing.USER // 2


def exact_worst_case(target: Target) -> Array:
    """The target's V (B,) against a best response, from the whole tree."""
    return _walked(target, 0, target.start(1))[:, 0] * float(target.weights[0])


def _walked(target: Target, t: int, nodes: Nodes) -> Array:
    xp, (count, width) = namespace(nodes.states), nodes.own.shape
    if width > (most := max(room(nodes.states) // count, 1)):
        return xp.concatenate([_walked(target, t, nodes.part(p)) for p in slices(width, most)], 1)
    mix = target.strategy(t, nodes)
    if t + 1 == target.rounds:
        return amin(replies(mix, target.utilities(nodes)))
    following, worth = target.branch(nodes)
    played = xp.broadcast_to((xp.moveaxis(mix, 1, -1) > 0).any(0)[:, None], worth.shape[1:])
    index = xp.tile(arange(MOVES**2 * width, mix)[played.reshape(-1)], (count, 1))
    rest = xp.zeros_like(worth)
    rest[:, played] = _walked(target, t + 1, Nodes.among(following, index))
    return amin(replies(mix, worth + markov.GAMMA * rest))


def played_worst_case(target: Target, rivals: Sequence[Rival]) -> Array:
    """The target's V (B,) against the best of: two fitted responses, a beam search, each move held, and `rivals`."""
    rough = _fit(target, None)
    close = _fit(target, rough)
    beam = Beam(target, close)
    xp, count = namespace(target.key), _HELD + MOVES + len(rivals)
    heats, final = (size * max(1, 24 // target.rounds) for size in (HEATS, FINAL))
    entrants = xp.tile(arange(count * heats, target.key) // heats, (len(target.key), 1))
    play = partial(_play, target, rough, close, beam, rivals)
    results = play(entrants, heats, 0).reshape(-1, count, heats)
    means = results.mean(-1)
    variances = ((results - means[..., None]) ** 2).mean(-1) / (heats - 1)
    best = (means + variances**0.5).argmin(-1)  # A standard error keeps luck from beating a sure thing.
    return play(xp.tile(best[:, None], (1, final)), final, 1).mean(-1)


def _fit(target: Target, guide: list[Guess] | None) -> list[Guess]:
    """The value after each round, linear in the state and the last moves, by backward induction.

    The states are those of the target's play against random replies, or against a `guide`'s with a few random.
    """
    xp, rounds, nodes = namespace(target.key), target.rounds, target.start(WALKERS)
    model, stream = nodes.states, 10 if guide is None else 20
    luck, random = like(noise(stream, rounds, WALKERS), model), wandering(stream + 1, rounds, WALKERS, MOVES)
    strays = like(noise(stream + 2, rounds, WALKERS) < 0.25, model) > 0
    visited = []
    for t in range(rounds):
        mix, reply = target.strategy(t, nodes), target.game.backend.integers(random[t])
        visited.append((nodes, mix))
        if guide is not None:
            reply = xp.where(
                strays[t], reply, replies(mix, guessed(*target.branch(nodes), guide[t])).argmin(-1)
            )
        nodes = target.step(nodes, drawn(mix, luck[t]), reply)
    zeros = 0.0 * model[:, :, 0]
    guesses = [Guess(zeros, 0.0 * zeros[:, :MOVES, None] * zeros[:, None, :MOVES], zeros[:, 0])]
    for nodes, mix in visited[:0:-1]:
        values = amin(replies(mix, guessed(*target.branch(nodes), guesses[-1])))
        guesses.append(_regressed(nodes, values, guesses[-1].error))
    return guesses[::-1]


def _regressed(nodes: Nodes, values: Array, later_error: Array) -> Guess:
    """Ridge regression, on the host for its float64."""
    pairs = np.eye(MOVES**2)
    marks = np.concatenate([np.eye(MOVES).repeat(MOVES, 0), np.tile(np.eye(MOVES), (MOVES, 1)), pairs], 1)
    states, y = to_numpy(nodes.states).swapaxes(1, 2), to_numpy(values).astype(np.float64)[..., None]
    x = np.concatenate([states, marks[to_numpy(nodes.own * MOVES + nodes.reply)]], -1)
    centre, level = x.mean(1, keepdims=True), y.mean(1, keepdims=True)
    x, y = x - centre, y - level
    slopes = np.linalg.solve(x.swapaxes(1, 2) @ x + np.diag(_RIDGE), x.swapaxes(1, 2) @ y)
    offsets = (level - centre @ slopes + marks @ slopes[:, 11:]).reshape(-1, MOVES, MOVES)
    error = np.hypot((y - x @ slopes).std((1, 2)), markov.GAMMA * to_numpy(later_error))
    return Guess(*(like(part, values) for part in (slopes[:, :11, 0], offsets, error)))


def _play(
    target: Target,
    rough: list[Guess],
    close: list[Guess],
    beam: Beam,
    rivals: Sequence[Rival],
    entrants: Array,
    group: int,
    stream: int,
) -> Array:
    """An unbiased estimate of V (B, N) from one episode against each of the responses `entrants` (B, N).

    A round adds what it is expected to bring, with the guessed value of the rest, and takes back the guess for
    the state that was drawn. The luck of the draw all but cancels, and a deterministic policy leaves none. Each
    `group` of episodes spreads its draws evenly, and all groups share theirs.
    """
    xp, backend, (count, width) = namespace(entrants), target.game.backend, entrants.shape
    nodes, total, rounds = target.start(width), 0.0, target.rounds
    scenario, path = arange(count, entrants)[:, None], arange(width, entrants)
    place = xp.where(entrants == _BEAM, 0, -1)
    shifts = backend.uniform(target.key, _DRAWS + stream * 2**16, 2 * rounds).reshape(count, rounds, 2, 1)
    order = np.tile(noise(30 + stream, rounds, 2, group).argsort(-1), width // group)
    luck = (shifts + like(order / group, shifts)) % 1.0
    for t, weight in enumerate(target.weights.tolist()):
        mix, (following, utility) = target.strategy(t, nodes), target.branch(nodes)
        worth = beam.refined(t, place, guessed(following, utility, close[t]))
        expected = replies(mix, worth)
        reply = xp.where(place >= 0, beam.reply(t, place), expected.argmin(-1))
        reply = xp.where(
            entrants == _ROUGH, replies(mix, guessed(following, utility, rough[t])).argmin(-1), reply
        )
        answer = one_hot(xp.where(entrants < _HELD, reply, entrants - _HELD), MOVES, mix)
        for number, rival in enumerate(rivals, _HELD + MOVES):
            theirs = entrants == number
            if (asked := theirs.any(0)).any():
                answer[:, asked] = xp.where(
                    theirs[:, asked, None], rival(t, nodes.part(asked)), answer[:, asked]
                )
        own, reply = drawn(mix, luck[:, t, 0]), drawn(answer, luck[:, t, 1])
        foreseen = (worth - utility)[scenario, own, reply, path]
        total = total + weight * ((expected * answer).sum(-1) - foreseen)
        nodes, place = (
            Nodes.among(following, (own * MOVES + reply) * width + path),
            beam.after(t, place, own, reply),
        )
    return total
