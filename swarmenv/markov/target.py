"""A policy in the Markov game, as the side that looks for its worst case sees it.

Payoffs are the policy's own. B counts scenarios, N the states of each, O the policy's moves and R the replies. The
work is batched over B and N, on the game's backend, and nothing here waits for a device.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, arange, like, namespace
from swarmenv.core.game import map_state
from swarmenv.core.options import AGENTS
from swarmenv.games import markov
from swarmenv.markov.branching import HORIZON
from swarmenv.markov.game import MarkovGame
from swarmenv.policies import Turn
from swarmenv.solvers.exploration import slices


class Nodes(NamedTuple):
    """All that a policy without memory can see, at N places in the trees of some scenarios."""

    scenario: Array
    """(B,): which of the target's scenarios these are."""
    states: Array
    """(B, N, 11)."""
    own: Array
    """(B, N): the policy's last move."""
    reply: Array
    """(B, N): the last reply."""

    def at(self, places: Array) -> "Nodes":
        """Those at the places (B, K), or at the same places (K,) in every scenario."""
        rows = arange(len(self.own), self.own)[:, None]
        return Nodes(self.scenario, *(x[rows, places] for x in self[1:]))


class Guess(NamedTuple):
    """A fitted sum of the utilities after this round, discounted to this round. It is linear in the next state."""

    slopes: Array
    """(B, 11)."""
    offsets: Array
    """(B, O, R): by this round's moves."""
    error: Array
    """(B,): how far off it typically is."""


Member = Callable[[int, Nodes], Array]
"""A policy without memory: its probabilities (B, N, O) in a round."""


class Population(NamedTuple):
    """Policies of which one is drawn. To a responder they are one policy, with a belief (K, B, N) as its memory."""

    members: list[Member]
    prior: np.ndarray

    def belief(self, nodes: Nodes) -> Array:
        """The belief before any move."""
        return like(self.prior, nodes.states)[:, None, None] + 0.0 * nodes.states[..., 0]

    def strategy(self, t: int, nodes: Nodes, belief: Array) -> tuple[Array, Array]:
        """The probabilities (B, N, O) that a responder expects, and its beliefs (K, O, B, N) after each move."""
        xp = namespace(belief)
        joint = belief[..., None] * xp.stack([member(t, nodes) for member in self.members])
        mix = joint.sum(0)
        after = xp.where(mix > 0, joint / xp.where(mix > 0, mix, 1), belief[..., None])
        return mix, xp.moveaxis(after, -1, 1)


class Target:
    """The rest of the games in `first`, for a policy in `role` that sees at most `chunk` rows at once."""

    def __init__(self, first: Turn[MarkovGame], role: str, chunk: int) -> None:
        self.game, self.role, self.key = first.game, role, first.state.key
        self.rounds = min(int(first.rounds_left[0]), HORIZON)
        self.weights = markov.discounts(self.rounds)
        self._sign, self._chunk = 1 if role == "defender" else -1, chunk
        self.moves, self.replies = [len(first.game.moves[side]) for side in AGENTS][:: self._sign]
        self._first, self._clock = first.state, (int(first.round[0]), int(first.rounds_left[0]))
        self._tables, self.scenarios = self.game.tables(first.state), arange(len(self.key), self.key)
        self._copies: tuple[Array, int, Any] = None, 0, None

    def start(self, width: int, scenarios: Array = None) -> Nodes:
        """Copies of the first state of some scenarios, or of all."""
        first, scenarios = self._first, self.scenarios if scenarios is None else scenarios
        rows = scenarios[:, None] + 0 * arange(width, scenarios)
        return Nodes(
            scenarios, *(x[rows] for x in (first.coordinates, *(first.policy, first.mode)[:: self._sign]))
        )

    def turn(self, t: int, nodes: Nodes, rows: slice = slice(None)) -> Turn[MarkovGame]:
        """The nodes in round t as the game's own states, scenario after scenario, or some `rows` of those."""
        state, (played, left) = map_state(itemgetter(rows), self._state(nodes)), self._clock
        return Turn(self.game, state, np.full(len(state.key), played + t), np.full(len(state.key), left - t))

    def ask(self, policy: Callable[[Turn], Array], t: int, nodes: Nodes) -> Array:
        """A policy's probabilities (B, N, moves) in round t."""
        count, width = nodes.own.shape
        answers = [policy(self.turn(t, nodes, rows)) for rows in slices(count * width, self._chunk)]
        return namespace(answers[0]).concatenate(answers).reshape(count, width, -1)

    def worth(self, nodes: Nodes, guess: Guess) -> Array:
        """What each pair of moves is worth (O, R, B, N): its utility, and the guess for what follows."""
        policies, modes, slopes, offsets = (x[nodes.scenario] for x in (*self._tables, *guess[:2]))
        if self._sign > 0:
            return self.game.kernels.ahead(nodes.states, policies, modes, 1.0, slopes, offsets)
        return self.game.kernels.ahead(nodes.states, policies, modes, -1.0, slopes, offsets.mT).swapaxes(0, 1)

    def step(self, nodes: Nodes, own: Array, reply: Array) -> tuple[Nodes, Array]:
        """The nodes after the moves (B, N), and the policy's utility (B, N)."""
        moves = (x.reshape(-1) for x in (own, reply)[:: self._sign])
        state, utility, _ = self.game.step(self._state(nodes), *moves)
        following = Nodes(nodes.scenario, state.coordinates.reshape(nodes.states.shape), own, reply)
        return following, self._sign * utility.reshape(own.shape)

    def _state(self, nodes: Nodes) -> Any:
        """The game's B N states. What no move changes is copied once, for as long as B and N stay the same."""
        width = nodes.own.shape[1]
        if self._copies[0] is not nodes.scenario or self._copies[1] != width:
            rows = (nodes.scenario[:, None] + 0 * nodes.own).reshape(-1)
            self._copies = nodes.scenario, width, map_state(itemgetter(rows), self._first)
        policy, mode = (x.reshape(-1) for x in nodes[2:][:: self._sign])
        return self._copies[2]._replace(coordinates=nodes.states.reshape(-1, 11), policy=policy, mode=mode)


def replies(mix: Array, worth: Array) -> Array:
    """What the probabilities (B, N, O) earn against each reply: (R, B, N)."""
    by_move = namespace(mix).stack([mix[..., k] for k in range(len(worth))])
    return namespace(mix).einsum("obn,orbn->rbn", by_move, worth)


def drawn(mix: Array, luck: Array) -> Array:
    """The moves that uniform numbers select."""
    running = mix.cumsum(-1)
    return (running[..., :-1] <= luck[..., None] * running[..., -1:]).sum(-1)
