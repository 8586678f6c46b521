"""A beam search for the lines of play that hurt a policy most.

A fit smooths over a policy that jumps between moves. The beam asks the policy itself at the nodes that it keeps,
so it finds the particular states in which that policy goes wrong.
"""

from typing import NamedTuple

from swarmenv.arrays import Array, amax, amin, arange, like, namespace, pick
from swarmenv.games import markov
from swarmenv.markov.target import Guess, Member, Nodes, Target, guessed, replies

NODES, WIDTH = 1536, 64
"""The nodes that are kept in all, and the fewest in one round."""
_RARITY = 0.008
"""How much more utility a line must promise, for each round left, to make up for being e times less likely."""
_IMPOSSIBLE = 1e3


class _Layer(NamedTuple):
    mix: Array
    utility: Array
    worth: Array
    child: Array
    """(B, O, R, N): the place in the next layer, or -1."""


class Beam:
    """A part of each scenario's tree, and a reply at each of its nodes. Place -1 is any node outside it."""

    def __init__(self, target: Target, member: Member, guesses: list[Guess]) -> None:
        xp, layers = namespace(target.key), _grown(target, member, guesses)
        self._scenario = arange(len(target.key), target.key)[:, None]
        self._child = [layer.child for layer in layers]
        self._worth: list[Array] = []
        self._reply: list[Array] = []
        scenario = self._scenario[..., None, None]
        value = wary = 0.0 * layers[-1].mix[..., 0]
        # The reply distrusts guesses. Against a deterministic policy it never needs them, and stays in the beam.
        sure = amin(xp.stack([amin(amax(layer.mix)) for layer in layers], -1)) > 0.999
        for (mix, utility, worth, child), guess in zip(layers[::-1], guesses[::-1], strict=True):
            doubted = worth + (guess.error + like(sure, mix))[:, None, None, None]
            cautious = replies(
                mix, xp.where(child >= 0, utility + markov.GAMMA * wary[scenario, child], doubted)
            )
            worth = xp.where(child >= 0, utility + markov.GAMMA * value[scenario, child], worth)
            reply, wary = cautious.argmin(-1), amin(cautious)
            value = pick(replies(mix, worth).reshape(-1, target.replies), reply.reshape(-1)).reshape(
                reply.shape
            )
            self._worth.insert(0, worth)
            self._reply.insert(0, reply)

    def reply(self, t: int, place: Array) -> Array:
        """The reply at places (B, N) in round t. Outside the beam it means nothing."""
        return self._reply[t][self._scenario, place]

    def refined(self, t: int, place: Array, worth: Array) -> Array:
        """The guessed `worth` (B, O, R, N) of each pair of moves, or the beam's own where it has one."""
        xp = namespace(place)
        known = xp.moveaxis(self._worth[t][self._scenario, :, :, place], 1, -1)
        return xp.where(place[:, None, None] >= 0, known, worth)

    def after(self, t: int, place: Array, own: Array, reply: Array) -> Array:
        """The places that these moves lead to."""
        return namespace(place).where(place >= 0, self._child[t][self._scenario, own, reply, place], -1)


def _grown(target: Target, member: Member, guesses: list[Guess]) -> list[_Layer]:
    """Each round keeps the children whose replies have promised most so far, and the likelier the better."""
    xp, nodes, layers = namespace(target.key), target.start(1), []
    scenario = arange(len(target.key), target.key)[:, None]
    rank = before = 0.0 * nodes.states[:, 0]
    for t, guess in enumerate(guesses):
        mix, (following, utility) = member(t, nodes), target.branch(nodes)
        worth, chance = guessed(following, utility, guess), xp.moveaxis(mix, 1, -1)[:, :, None]
        promise = xp.moveaxis(replies(mix, worth), 1, -1)[:, None] + (rank - before)[:, None, None]
        left = float(target.weights[t:].sum() / target.weights[t])
        rarity = xp.where(chance > 0, -_RARITY * left * xp.log(chance.clip(1e-30)), _IMPOSSIBLE)
        ranks = (promise + rarity).reshape(len(mix), -1)
        kept = ranks.argsort(-1)[:, : max(WIDTH, NODES // len(guesses))]
        child = xp.full_like(ranks, -1, dtype=kept.dtype)
        if t + 1 < len(guesses):
            child[scenario, kept] = arange(kept.shape[1], kept)
        layers.append(_Layer(mix, utility, worth, child.reshape(worth.shape)))
        nodes, rank = Nodes.among(following, kept), ranks[scenario, kept]
        rank = ((rank - rank[:, :1]) / markov.GAMMA).clip(0, _IMPOSSIBLE)
        before = (worth - utility).reshape(len(mix), -1)[scenario, kept] / markov.GAMMA
    return layers
