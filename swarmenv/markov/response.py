"""The worst case of a policy, or of a mixture, in the Markov game.

Against a fixed policy the other side faces a Markov decision problem. Up to four rounds its tree is walked whole.
Beyond that, several responses are found and played, and the worst case is what the best of them achieves. So a
poor fit can make the figure too kind, and never too harsh.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, one_hot
from swarmenv.evaluation.plans import Plan, Record, Walk
from swarmenv.games import markov
from swarmenv.markov.beam import Beam
from swarmenv.markov.branching import room
from swarmenv.markov.scripted import searched_move
from swarmenv.markov.target import (
    Guess,
    Member,
    Nodes,
    Population,
    Target,
    drawn,
    guessed,
    replies,
)
from swarmenv.policies import other_role
from swarmenv.solvers.exploration import noise, slices, wandering

WALKERS = 64
"""States that each round's value is fitted to."""
HEATS = 4
"""Episodes on which each response is tried."""
FINAL = 32
"""Fresh episodes on which the best is measured, so that its luck in the heats does not count. Short games get more."""

_BEAM, _CLOSE, _ROUGH, _SEARCH, _HELD = range(5)
"""The responses' numbers. The held moves follow from the last, and then the rivals."""
_RIDGES = 1e-7 * WALKERS, 0.3, 3.0
"""For the state, for each side's last move, and for the pair of them."""
_MODEL_RIDGES = 1e-4, 0.1, 1.0
"""The same for a policy's probabilities, which may be noisy."""
_SURE = 0.999
_DRAWS = hashing.USER // 2


class _Pursuit(Walk):
    """Episodes against a population, in which a subclass's `look` gives the replies."""

    mix: Array
    guess: Array
    """(B, O, R, N): what each pair of moves is worth from this round on, before its discount."""

    def __init__(self, target: Target, population: Population, width: int) -> None:
        self.target, self.population, self.t, self.nodes = target, population, 0, target.start(width)
        self.belief = population.belief(self.nodes)
        self.scenario, self.path = np.arange(len(target.key))[:, None], np.arange(width)
        self.after: Array = None

    def look(self) -> Array:
        """The replies' probabilities (B, N, R). It sets `mix`, `guess`, and the beliefs `after` each move."""
        raise NotImplementedError

    def reply(self) -> np.ndarray:
        return self.look().argmax(-1)

    def worth(self, reply: np.ndarray) -> np.ndarray:
        return self.target.weights[self.t] * self.guess[self.scenario, :, reply, self.path]

    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        self.belief = self.after[:, self.scenario, own, self.path]
        self.nodes, self.t = self.target.step(self.nodes, own, reply), self.t + 1


class Tree(Plan):
    """The exact best response, from the whole tree."""

    def __init__(self, target: Target, population: Population) -> None:
        self.target, self.population, self.rounds = target, population, target.rounds

    def walk(self, width: int) -> Walk:
        return _TreeWalk(self, width)

    def worst(self, stop: int | None = None) -> Array:
        """The population's V (B,) against it. From round `stop` on, the equilibrium plays in its place."""
        nodes = self.target.start(1)
        return self._walked(0, nodes, self.population.belief(nodes), stop)[:, 0] * float(
            self.target.weights[0]
        )

    def _walked(self, t: int, nodes: Nodes, belief: Array, stop: int | None) -> Array:
        target, (count, width) = self.target, nodes.own.shape
        if width > (most := max(room(nodes.states, target.moves * target.replies) // count, 1)):
            parts = [self._walked(t, nodes.part(p), belief[..., p], stop) for p in slices(width, most)]
            return np.concatenate(parts, 1)
        if t == stop:
            value = target.turn(t, nodes).solution.value.reshape(count, width)
            return (value if target.role == "defender" else -value) / markov.discounts(self.rounds - t)[0]
        mix, _, worth = self.expanded(t, nodes, belief, stop)
        return replies(mix, worth).min(-1)

    def expanded(self, t: int, nodes: Nodes, belief: Array, stop: int | None = None) -> tuple[Array, ...]:
        """`Population.strategy`, and what each pair of moves that can occur is worth."""
        mix, after = self.population.strategy(t, nodes, belief)
        if t + 1 == self.rounds:
            return mix, after, self.target.utilities(nodes)
        following, worth = self.target.branch(nodes)
        played = np.broadcast_to((np.moveaxis(mix, 1, -1) > 0).any(0)[:, None], worth.shape[1:])
        own, _, node = np.nonzero(played)
        children = Nodes.among(following, np.tile(np.flatnonzero(played), (len(mix), 1)))
        rest = np.zeros_like(worth)
        rest[:, played] = self._walked(t + 1, children, after[:, :, own, node], stop)
        return mix, after, worth + markov.GAMMA * rest


class _TreeWalk(_Pursuit):
    def __init__(self, tree: Tree, width: int) -> None:
        super().__init__(tree.target, tree.population, width)
        self._tree = tree

    def look(self) -> Array:
        self.mix, self.after, self.guess = self._tree.expanded(self.t, self.nodes, self.belief)
        return one_hot(replies(self.mix, self.guess).argmin(-1), self.target.replies, self.mix)


class Study(NamedTuple):
    """What has been found out about one member."""

    rough: list[Guess]
    close: list[Guess]
    beam: Beam | None

    @classmethod
    def of(cls, target: Target, member: Member, beam: bool = True) -> "Study":
        """Two fits of its value against a best response and, if wanted, a beam search."""
        rough = _fit(target, member, None)
        close = _fit(target, member, rough)
        return cls(rough, close, Beam(target, member, close) if beam else None)


class Contest(Plan):
    """The best in each scenario of: two fitted responses, a beam, the search, each move held, and `rivals`.

    Against several members, a response goes by the mean of their fitted values under its belief.
    """

    def __init__(
        self, target: Target, population: Population, studies: Sequence[Study], rivals: Sequence[Member] = ()
    ) -> None:
        self.target, self.population, self.studies, self.rivals = target, population, studies, rivals
        self.rounds, self._more = target.rounds, max(1, 24 // target.rounds)
        count, heats = _HELD + target.replies + len(rivals), HEATS * self._more
        entrants = np.tile(np.arange(count * heats) // heats, (len(target.key), 1))
        results = self._played(entrants, heats, 0).reshape(-1, count, heats)
        # A standard error keeps luck from beating a sure thing.
        self.best = (results.mean(-1) + (results.var(-1) / (heats - 1)) ** 0.5).argmin(-1)[:, None]

    def walk(self, width: int) -> Walk:
        return _Heat(self, np.tile(self.best, (1, width)))

    def worst(self) -> Array:
        """The population's V (B,) against it."""
        final = FINAL * self._more
        return self._played(np.tile(self.best, (1, final)), final, 1).mean(-1)

    def _played(self, entrants: Array, group: int, stream: int) -> Array:
        """An unbiased estimate of V (B, N) from one episode against each of the responses `entrants` (B, N).

        A round adds what it is expected to bring, with the guessed value of the rest, and takes back the guess for
        the state that was drawn. The luck of the draw all but cancels, and a deterministic policy leaves none. Each
        `group` of episodes spreads its draws evenly, and all groups share theirs.
        """
        target, (count, width), heat, total = self.target, entrants.shape, _Heat(self, entrants), 0.0
        shifts = target.game.backend.uniform(target.key, _DRAWS + stream * 2**16, 2 * self.rounds)
        order = np.tile(noise(30 + stream, self.rounds, 2, group).argsort(-1), width // group)
        luck = (shifts.reshape(count, self.rounds, 2, 1) + order / group) % 1.0
        for t, weight in enumerate(target.weights.tolist()):
            answer = heat.look()
            own, reply = drawn(heat.mix, luck[:, t, 0]), drawn(answer, luck[:, t, 1])
            foreseen = (heat.guess - heat.utility)[heat.scenario, own, reply, heat.path]
            total = total + weight * ((replies(heat.mix, heat.guess) * answer).sum(-1) - foreseen)
            heat.advance(own, reply)
        return total


class _Heat(_Pursuit):
    def __init__(self, contest: Contest, entrants: Array) -> None:
        super().__init__(contest.target, contest.population, entrants.shape[1])
        self._contest, self._entrants = contest, entrants
        self._places = [np.where(entrants == _BEAM, 0, -1) for _ in contest.studies]

    def look(self) -> Array:
        target, t, nodes, entrants = self.target, self.t, self.nodes, self._entrants
        self.mix, self.after = self.population.strategy(t, nodes, self.belief)
        self._following, self.utility = branched = target.branch(nodes)
        self.guess, rough, known = 0.0, 0.0, np.full_like(entrants, -1)
        for study, place, belief, after in zip(
            self._contest.studies, self._places, self.belief, self.after, strict=True
        ):
            worth = guessed(*branched, study.close[t])
            if study.beam is not None:
                worth = study.beam.refined(t, place, worth)
                known = np.where((place >= 0) & (belief > _SURE), study.beam.reply(t, place), known)
            self.guess = self.guess + after[:, :, None] * worth
            if (entrants == _ROUGH).any():
                rough = rough + after[:, :, None] * guessed(*branched, study.rough[t])
        reply = np.where(known < 0, replies(self.mix, self.guess).argmin(-1), known)
        if (entrants == _ROUGH).any():
            reply = np.where(entrants == _ROUGH, replies(self.mix, rough).argmin(-1), reply)
        answer = one_hot(np.where(entrants < _HELD, reply, entrants - _HELD), target.replies, self.mix)
        for number in (_SEARCH, *range(first := _HELD + target.replies, first + len(self._contest.rivals))):
            theirs = entrants == number
            if (asked := theirs.any(0)).any():
                found = (
                    self._searched(asked)
                    if number == _SEARCH
                    else self._contest.rivals[number - first](t, nodes.part(asked))
                )
                answer[:, asked] = np.where(theirs[:, asked, None], found, answer[:, asked])
        return answer

    def _searched(self, asked: Array) -> Array:
        told, turn = self.mix[:, asked], self.target.turn(self.t, self.nodes.part(asked))
        found = searched_move(turn, other_role(self.target.role), told.reshape(-1, told.shape[-1]))
        return found.reshape(*told.shape[:2], -1)

    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        for number, study in enumerate(self._contest.studies):
            if study.beam is not None:
                self._places[number] = study.beam.after(self.t, self._places[number], own, reply)
        index = (own * self.target.replies + reply) * len(self.path) + self.path
        self.belief = self.after[:, self.scenario, own, self.path]
        self.nodes, self.t = Nodes.among(self._following, index), self.t + 1


def modelled(target: Target, record: Record) -> Plan:
    """A response to a model of recorded play: probabilities that are linear in the state and the last moves."""
    nodes, forms = target.start(record.own.shape[-1]), []
    for mix, own, reply in zip(record.mix, record.own, record.reply, strict=True):
        forms.append(_regressed(target, nodes, mix, _MODEL_RIDGES)[:2])
        nodes = target.step(nodes, own, reply)
    member = partial(_predicted, forms)
    return Contest(target, Population([member], np.ones(1)), [Study.of(target, member, beam=False)])


def _predicted(forms: list[tuple[Array, Array]], t: int, nodes: Nodes) -> Array:
    slopes, offsets = forms[t]
    mix = (
        nodes.states.swapaxes(1, 2) @ slopes
        + offsets[np.arange(len(slopes))[:, None], nodes.own, nodes.reply]
    )
    mix = mix.clip(0) + np.finfo(np.float32).tiny
    return (mix / mix.sum(-1, keepdims=True)).astype(nodes.states.dtype)


def _fit(target: Target, member: Member, guide: list[Guess] | None) -> list[Guess]:
    """The value after each round, linear in the state and the last moves, by backward induction.

    The states are those of the member's play against random replies, or against a `guide`'s with a few random.
    """
    rounds, nodes, stream = target.rounds, target.start(WALKERS), 10 if guide is None else 20
    luck, random = noise(stream, rounds, WALKERS), wandering(stream + 1, rounds, WALKERS, target.replies)
    strays, visited = noise(stream + 2, rounds, WALKERS) < 0.25, []
    for t in range(rounds):
        mix, reply = member(t, nodes), random[t]
        visited.append((nodes, mix))
        if guide is not None:
            reply = np.where(
                strays[t], reply, replies(mix, guessed(*target.branch(nodes), guide[t])).argmin(-1)
            )
        nodes = target.step(nodes, drawn(mix, luck[t]), reply)
    count, dtype = len(target.key), nodes.states.dtype
    guesses = [
        Guess(*(np.zeros((count, *shape), dtype) for shape in [(11,), (target.moves, target.replies), ()]))
    ]
    for nodes, mix in visited[:0:-1]:
        values = replies(mix, guessed(*target.branch(nodes), guesses[-1])).min(-1)
        slopes, offsets, error = _regressed(target, nodes, values[..., None], _RIDGES)
        error = np.hypot(error, markov.GAMMA * guesses[-1].error)
        guesses.append(Guess(*(x.astype(dtype) for x in (slopes[..., 0], offsets[..., 0], error))))
    return guesses[::-1]


def _regressed(target: Target, nodes: Nodes, values: Array, ridges: tuple[float, ...]) -> tuple[Array, ...]:
    """Ridge regression of values (B, N, K): slopes (B, 11, K), offsets (B, O, R, K) and a typical error (B,)."""
    own, reply = np.eye(target.moves), np.eye(target.replies)
    marks = np.concatenate([own.repeat(len(reply), 0), np.tile(reply, (len(own), 1)), np.kron(own, reply)], 1)
    pair = nodes.own % len(own) * len(reply) + nodes.reply % len(reply)
    x, y = np.concatenate([nodes.states.swapaxes(1, 2), marks[pair]], -1), values.astype(np.float64)
    centre, level = x.mean(1, keepdims=True), y.mean(1, keepdims=True)
    x, y = x - centre, y - level
    ridge = np.diag(np.repeat(ridges, [11, len(own) + len(reply), len(marks)]))
    slopes = np.linalg.solve(x.swapaxes(1, 2) @ x + ridge, x.swapaxes(1, 2) @ y)
    offsets = (level - centre @ slopes + marks @ slopes[:, 11:]).reshape(len(x), len(own), len(reply), -1)
    return slopes[:, :11], offsets, (y - x @ slopes).std((1, 2))
