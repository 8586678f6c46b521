"""Beam searches for the lines of play that hurt a policy most.

A fit smooths over a policy that jumps between moves. A beam asks the policy itself at the nodes that it keeps,
so it finds the particular states in which that policy goes wrong.
"""

from typing import NamedTuple

import numpy as np

from swarmenv.arrays import Array, amax, amin, arange, copy, like, namespace
from swarmenv.games import markov
from swarmenv.markov.target import Guess, Member, Target, replies

NODES, WIDTH = 1536, 64
"""The nodes that are kept in all, and the fewest in one round."""
SURE = 0.999
"""A probability above this counts as certain."""
LINES = 256
"""The width of each search for a single line of play."""
_RARITY = 0.008
"""How much more utility a line must promise, for each round left, to make up for being e times less likely."""
_IMPOSSIBLE = 1e3


class _Layer(NamedTuple):
    """One round of a beam. The last two fields are about the K nodes of the next round."""

    mix: Array
    worth: Array
    kept: tuple[Array, ...]
    """The index into `worth` of the moves (B, K) that lead to them."""
    utility: Array


class Beam:
    """A part of each scenario's tree, and a reply at each of its nodes. Place -1 is any node outside it."""

    def __init__(self, target: Target, member: Member, guesses: list[Guess]) -> None:
        xp, layers = namespace(target.key), _grown(target, member, guesses)
        likeliest = xp.concatenate([amax(layer.mix) for layer in layers], 1)
        self.decisiveness, sure = likeliest.mean(1), amin(likeliest) > SURE
        """(B,): the mean probability of the policy's likeliest move."""
        self._scenario = target.scenarios[:, None]
        self._rounds: list[tuple[Array, Array, Array]] = []
        value: Array = None
        wary: Array = None
        # The reply distrusts guesses. Against a deterministic policy it never needs them, and stays in the beam.
        for (mix, worth, kept, utility), guess in zip(layers[::-1], guesses[::-1], strict=True):
            doubted = worth + (guess.error + like(sure, mix))[:, None]
            child = xp.full_like(worth, -1, dtype=xp.int32)
            if value is not None:
                worth[kept], doubted[kept] = utility + markov.GAMMA * value, utility + markov.GAMMA * wary
                child[kept] = like(arange(utility.shape[1], child), child)
            cautious = replies(mix, doubted)
            reply, wary = cautious.argmin(0), amin(cautious, 0)
            value = replies(mix, worth)[reply, self._scenario, arange(reply.shape[1], reply)]
            self._rounds.insert(0, (reply, worth, child))

    def reply(self, t: int, place: Array) -> Array:
        """The reply at places (B, N) in round t. Outside the beam it means nothing."""
        return self._rounds[t][0][self._scenario, place]

    def refined(self, t: int, place: Array, worth: Array) -> Array:
        """The guessed `worth` (O, R, B, N) of each pair of moves, or the beam's own where it has one."""
        return namespace(place).where(place >= 0, self._rounds[t][1][:, :, self._scenario, place], worth)

    def after(self, t: int, place: Array, own: Array, reply: Array) -> Array:
        """The places that these moves lead to."""
        return namespace(place).where(place >= 0, self._rounds[t][2][own, reply, self._scenario, place], -1)


def _grown(target: Target, member: Member, guesses: list[Guess]) -> list[_Layer]:
    """Each round keeps the children whose replies have promised most so far, and the likelier the better."""
    xp, nodes, layers = namespace(target.key), target.start(1), []
    scenario, behind = target.scenarios[:, None], 0.0
    for t, guess in enumerate(guesses):
        mix, worth = member(t, nodes), target.worth(nodes, guess)
        left, chance = float(target.weights[t:].sum() / target.weights[t]), copy(mix.mT)
        rarity = xp.where(chance > 0, -_RARITY * left * xp.log(chance.clip(1e-30)), _IMPOSSIBLE)
        promise = (replies(mix, worth) + behind).swapaxes(0, 1).reshape(len(mix), 1, target.replies, -1)
        ranks = (rarity[:, :, None] + promise).reshape(len(mix), -1)
        best = _smallest(ranks, max(WIDTH, NODES // len(guesses)))
        pair, parent = best // mix.shape[1], best % mix.shape[1]
        kept = pair // target.replies, pair % target.replies, scenario, parent
        nodes, utility = target.step(nodes.at(parent), *kept[:2])
        layers.append(_Layer(mix, worth, kept, utility))
        rank = ranks[scenario, best]
        behind = ((rank - amin(rank)[:, None]).clip(0, _IMPOSSIBLE) - (worth[kept] - utility)) / markov.GAMMA
    return layers


def best_line(target: Target, member: Member, guesses: list[Guess], scenarios: Array) -> tuple[Array, Array]:
    """In some scenarios, the best replies (B, T) found if the policy makes its likeliest moves, and its return."""
    nodes, rows, steps = target.start(1, scenarios), arange(len(scenarios), scenarios)[:, None], []
    earned = 0.0 * nodes.states[..., 0]
    for t, guess in enumerate(guesses):
        own, weight = member(t, nodes).argmax(-1), markov.GAMMA**t
        worth = target.worth(nodes, guess)[own, :, rows, arange(own.shape[1], own)]
        best = _smallest((earned[..., None] + weight * worth).reshape(len(own), -1), LINES)
        parent, reply = best // target.replies, best % target.replies
        nodes, utility = target.step(nodes.at(parent), own[rows, parent], reply)
        earned = earned[rows, parent] + weight * utility
        steps.append((parent, reply))
    place, line = earned.argmin(-1)[:, None], []
    for parent, reply in reversed(steps):
        line.append(reply[rows, place])
        place = parent[rows, place]
    return namespace(place).concatenate(line[::-1], 1), amin(earned)


def _smallest(x: Array, count: int) -> Array:
    """The places (B, count) of each row's smallest entries, in any order; all, if there are no more."""
    count = min(count, x.shape[1])
    return (
        x.argpartition(count - 1)[:, :count] if namespace(x) is np else x.topk(count, largest=False).indices
    )
