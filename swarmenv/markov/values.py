"""Linear fits to what a policy earns against a best response, by backward induction over sampled states."""

import numpy as np

from swarmenv.arrays import Array, amin, cast, like, namespace, widest
from swarmenv.games import markov
from swarmenv.markov.target import Guess, Member, Nodes, Target, drawn, replies
from swarmenv.solvers.exploration import noise, wandering

WALKERS = 64
"""States that each round's value is fitted to."""
_RIDGES = 1e-7 * WALKERS, 0.3, 3.0
"""For the state, for each side's last move, and for the pair of them."""
_STRAYING = 0.25
"""The share of random replies among those of a guide."""


def fitted(target: Target, member: Member, guide: list[Guess] | None = None) -> list[Guess]:
    """Each round's guess, from the member's play against random replies, or against those that a `guide` chooses."""
    rounds, nodes, stream = target.rounds, target.start(WALKERS), 10 if guide is None else 20
    xp, backend, visited = namespace(target.key), target.game.backend, []
    luck = backend.floats(noise(stream, rounds, WALKERS))
    random = backend.integers(wandering(stream + 1, rounds, WALKERS, target.replies))
    strays = backend.floats(noise(stream + 2, rounds, WALKERS)) < _STRAYING
    for t in range(rounds):
        mix, reply = member(t, nodes), random[t] + 0 * nodes.own
        visited.append((nodes, mix))
        if guide is not None:
            reply = xp.where(strays[t], reply, replies(mix, target.worth(nodes, guide[t])).argmin(0))
        nodes = target.step(nodes, drawn(mix, luck[t]), reply)[0]
    shapes = (11,), (target.moves, target.replies), ()
    guesses = [Guess(*(backend.floats(np.zeros((len(target.key), *shape))) for shape in shapes))]
    for nodes, mix in visited[:0:-1]:
        values = markov.GAMMA * amin(replies(mix, target.worth(nodes, guesses[-1])), 0)
        slopes, offsets, error = regressed(target, nodes, values[..., None], _RIDGES)
        guesses.append(
            Guess(slopes[..., 0], offsets[..., 0], xp.hypot(error, markov.GAMMA * guesses[-1].error))
        )
    return guesses[::-1]


def regressed(target: Target, nodes: Nodes, values: Array, ridges: tuple[float, ...]) -> tuple[Array, ...]:
    """Ridge regression of values (B, N, K) on the state and the last moves.

    Returns:
        Slopes (B, 11, K), offsets (B, O, R, K), and the root of the mean squared residual (B,).
    """
    xp, moves, y = namespace(values), target.moves, cast(values, widest(values))
    own, reply = (like(np.eye(count), y) for count in (moves, target.replies))
    x = xp.concatenate([like(nodes.states, y), own[nodes.own], reply[nodes.reply]], -1)
    centre, level = x.mean(1)[:, None], y.mean(1)[:, None]
    x, y = x - centre, y - level
    system = x.mT @ x + like(np.diag(np.repeat(ridges[:2], [11, moves + target.replies])), y), x.mT @ y
    # Torch's `solve` would wait for the device, to check for a singular matrix; this one never is.
    slopes = np.linalg.solve(*system) if xp is np else xp.linalg.solve_ex(*system).result
    offsets = (level - centre @ slopes + slopes[:, 11 : 11 + moves])[:, :, None] + slopes[
        :, None, 11 + moves :
    ]
    # What is left goes to each pair of last moves, as far as enough states speak for it.
    left, pairs = (
        y - x @ slopes,
        like(np.eye(moves * target.replies), y)[nodes.own * target.replies + nodes.reply],
    )
    shifts = pairs.mT @ left / (pairs.sum(1)[..., None] + ridges[2])
    offsets, error = (
        offsets + shifts.reshape(offsets.shape),
        ((left - pairs @ shifts) ** 2).mean((1, 2)) ** 0.5,
    )
    return tuple(like(part, values) for part in (slopes[:, :11], offsets, error))
