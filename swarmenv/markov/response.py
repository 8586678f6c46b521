"""The worst case of a policy, or of a mixture, in a long Markov game.

Against a fixed policy the other side faces a Markov decision problem, whose tree is too large to walk. So several
responses are found and played, and the worst case is what the best of them achieves. A poor search can make that
figure too kind, and never too harsh.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, arange, namespace, one_hot, to_numpy
from swarmenv.evaluation.plans import Plan, Record, Walk
from swarmenv.markov.beam import SURE, Beam, best_line
from swarmenv.markov.scripted import searched_move
from swarmenv.markov.target import Guess, Member, Nodes, Population, Target, drawn, replies
from swarmenv.markov.values import fitted, regressed
from swarmenv.policies import other_role
from swarmenv.solvers.exploration import noise

TRIALS = 4
"""Episodes on which each response is tried."""
FINAL = 32
"""Fresh episodes on which the best is measured, so that its luck in the trials does not count. Short games get more."""

_BEAM, _CLOSE, _ROUGH, _SEARCH, _HELD = range(5)
"""The responses' numbers. The held moves follow from the last, and then the rivals."""
_MODEL_RIDGES = 1e-4, 0.1, 1.0
"""For a policy's probabilities, which may be noisy: the ridges of `values.regressed`."""
_DECISIVE, _JUMPY = 0.9, 2e-3
"""From this `Beam.decisiveness` and this error of the fit on, a policy is searched for single lines of play."""
_DRAWS = hashing.USER // 2


class Study(NamedTuple):
    """What has been found out about one member."""

    rough: list[Guess]
    close: list[Guess]
    beam: Beam | None

    @classmethod
    def of(cls, target: Target, member: Member, beam: bool = True) -> "Study":
        """Two fits of its value against a best response and, if wanted, a beam search."""
        rough = fitted(target, member)
        close = fitted(target, member, rough)
        return cls(rough, close, Beam(target, member, close) if beam else None)


class Contest(Plan):
    """The best in each scenario of: two fitted responses, the beams, the quick search, each move held, and `rivals`.

    Against several members, a response goes by the mean of their fitted values under its belief.
    """

    def __init__(
        self, target: Target, population: Population, studies: Sequence[Study], rivals: Sequence[Member] = ()
    ) -> None:
        self.target, self.population, self.studies, self.rivals = target, population, studies, list(rivals)
        self.rounds, self._more = target.rounds, max(1, 24 // target.rounds)
        if len(studies) == 1:
            self.rivals += _lines(target, population.members[0], studies[0])
        count, trials = _HELD + target.replies + len(self.rivals), TRIALS * self._more
        responses = np.tile(np.arange(count * trials) // trials, (len(target.key), 1))
        results, sure = (x.reshape(-1, count, trials) for x in self._played(responses, trials, 0))
        # A standard error keeps luck from beating a sure thing.
        self.best = (results.mean(-1) + (results.var(-1) / (trials - 1)) ** 0.5).argmin(-1)[:, None]
        best = np.arange(len(results)), self.best[:, 0]
        self._luckless = results[best][:, 0] if sure[best].all() else None

    def walk(self, width: int) -> Walk:
        return _Episodes(self, np.tile(self.best, (1, width)))

    def worst(self) -> np.ndarray:
        """The population's V (B,) against it."""
        if self._luckless is not None:
            return self._luckless
        final = FINAL * self._more
        return self._played(np.tile(self.best, (1, final)), final, 1)[0].mean(-1)

    def _played(self, responses: np.ndarray, group: int, stream: int) -> tuple[np.ndarray, np.ndarray]:
        """An unbiased estimate of V (B, N) from one episode against each response, and which had no luck in them.

        A round adds what it is expected to bring, with the guessed value of the rest, and takes back the guess for
        the state that was drawn. The luck of the draw all but cancels, and a deterministic policy leaves none. Each
        `group` of episodes spreads its draws evenly, and all groups share theirs.
        """
        target, (count, width), episodes = self.target, responses.shape, _Episodes(self, responses)
        total = spread = 0.0
        shifts = target.game.backend.uniform(target.key, _DRAWS + stream * 2**16, 2 * self.rounds)
        order = np.tile(noise(30 + stream, self.rounds, 2, group).argsort(-1), width // group)
        luck = (shifts.reshape(count, self.rounds, 2, 1) + target.game.backend.floats(order / group)) % 1.0
        for t, weight in enumerate(target.weights.tolist()):
            answer = episodes.look()
            own, reply = drawn(episodes.mix, luck[:, t, 0]), drawn(answer, luck[:, t, 1])
            spread = spread + (episodes.mix * (1 - episodes.mix)).sum(-1) + (answer * (1 - answer)).sum(-1)
            expected = namespace(answer).einsum("rbn,bnr->bn", episodes.against, answer)
            guessed = episodes.guess[own, reply, *episodes.each]
            total = total + weight * (expected - guessed + episodes.step(own, reply))
        return to_numpy(total), to_numpy(spread == 0)


class _Episodes(Walk):
    """Episodes of a population against the numbered `responses` (B, N) of a contest."""

    mix: Array
    """(B, N, O): the population's probabilities in this round."""
    guess: Array
    """(O, R, B, N): what each pair of moves is worth from this round on, before its discount."""
    against: Array
    """(R, B, N): the same for each reply."""

    def __init__(self, contest: Contest, responses: np.ndarray) -> None:
        self._contest, self._target, self._t = contest, contest.target, 0
        self._nodes, integers = self._target.start(responses.shape[1]), self._target.game.backend.integers
        self._belief, self._responses = contest.population.belief(self._nodes), integers(responses)
        self.each = self._target.scenarios[:, None], arange(responses.shape[1], self._responses)
        """The index of every episode."""
        self._places = [integers(np.where(responses == _BEAM, 0, -1)) for _ in contest.studies]
        self._columns = {
            n: integers(np.flatnonzero((responses == n).any(0))) for n in np.unique(responses).tolist()
        }

    def look(self) -> Array:
        """The replies' probabilities (B, N, R) in this round. It sets the three arrays above."""
        target, t, nodes, responses, columns = (
            self._target,
            self._t,
            self._nodes,
            self._responses,
            self._columns,
        )
        xp, studies = namespace(responses), self._contest.studies
        self.mix, self._after = self._contest.population.strategy(t, nodes, self._belief)
        worths, known = [target.worth(nodes, study.close[t]) for study in studies], 0 * responses - 1
        for k, (study, place) in enumerate(zip(studies, self._places, strict=True)):
            if study.beam and _BEAM in columns:
                worths[k] = study.beam.refined(t, place, worths[k])
                known = xp.where((place >= 0) & (self._belief[k] > SURE), study.beam.reply(t, place), known)
        self.guess = self._believed(worths)
        self.against = replies(self.mix, self.guess)
        reply = xp.where(known < 0, self.against.argmin(0), known)
        if _ROUGH in columns:
            rough = self._believed([target.worth(nodes, study.rough[t]) for study in studies])
            reply = xp.where(responses == _ROUGH, replies(self.mix, rough).argmin(0), reply)
        answer = one_hot(xp.where(responses < _HELD, reply, responses - _HELD), target.replies, self.mix)
        others = dict(enumerate(self._contest.rivals, _HELD + target.replies)) | {_SEARCH: self._searched}
        for number in others.keys() & columns.keys():
            asked = columns[number]
            found = others[number](t, nodes.at(asked))
            answer[:, asked] = xp.where((responses[:, asked] == number)[..., None], found, answer[:, asked])
        return answer

    def step(self, own: Array, reply: Array) -> Array:
        """After `look()`: go on from the moves (B, N). Gives the population's utility."""
        for k, study in enumerate(self._contest.studies):
            if study.beam and _BEAM in self._columns:
                self._places[k] = study.beam.after(self._t, self._places[k], own, reply)
        self._belief, self._t = self._after[:, own, *self.each], self._t + 1
        self._nodes, utility = self._target.step(self._nodes, own, reply)
        return utility

    def reply(self) -> np.ndarray:
        return to_numpy(self.look().argmax(-1))

    def worth(self, reply: np.ndarray) -> np.ndarray:
        found = self.guess[:, self._target.game.backend.integers(reply), *self.each]
        return self._target.weights[self._t] * np.moveaxis(to_numpy(found), 0, -1)

    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        self.step(*map(self._target.game.backend.integers, (own, reply)))

    def _believed(self, worths: list[Array]) -> Array:
        """The mean of the members' worths, under the belief that follows each move."""
        if len(worths) == 1:
            return worths[0]
        return sum(after[:, None] * worth for after, worth in zip(self._after, worths, strict=True))

    def _searched(self, t: int, nodes: Nodes) -> Array:
        told, role = self.mix[:, self._columns[_SEARCH]], other_role(self._target.role)
        found = searched_move(self._target.turn(t, nodes), role, told.reshape(-1, told.shape[-1]))
        return found.reshape(*told.shape[:2], -1)


def _lines(target: Target, member: Member, study: Study) -> list[Member]:
    """One more rival, if the member jumps between moves. Finding that out waits for the device.

    The jumps make the member's own fits noisy, so the search is also guided by a smooth policy's. Three guides
    find more than one does in a beam that is 16 times as wide.
    """
    jumpy: Array = study.beam and (study.beam.decisiveness > _DECISIVE) & (study.close[0].error > _JUMPY)
    if jumpy is None or not len(scenarios := target.scenarios[jumpy]):
        return []
    xp, backend = namespace(scenarios), target.game.backend
    uniform = backend.floats(np.full(target.moves, 1 / target.moves))
    smooth = fitted(target, lambda _, nodes: uniform + 0.0 * nodes.states[..., :1])
    between = [
        Guess(*((a + b) / 2 for a, b in zip(*pair, strict=True)))
        for pair in zip(smooth, study.rough, strict=True)
    ]
    found = (best_line(target, member, guide, scenarios) for guide in (study.close, between, smooth))
    candidates, earned = map(xp.stack, zip(*found, strict=True))
    lines = backend.integers(np.zeros((len(jumpy), target.rounds)))
    lines[scenarios] = candidates[earned.argmin(0), arange(len(scenarios), scenarios)]
    return [lambda t, nodes: one_hot(lines[:, t, None] + 0 * nodes.own, target.replies, uniform)]


def modelled(target: Target, record: Record) -> Plan:
    """A response to a model of recorded play: probabilities that are linear in the state and the last moves."""
    nodes, forms, backend = target.start(record.own.shape[-1]), [], target.game.backend
    for mix, own, reply in zip(record.mix, record.own, record.reply, strict=True):
        forms.append(regressed(target, nodes, backend.floats(mix), _MODEL_RIDGES)[:2])
        nodes = target.step(nodes, backend.integers(own), backend.integers(reply))[0]
    member = partial(_predicted, forms)
    return Contest(target, Population([member], np.ones(1)), [Study.of(target, member, beam=False)])


def _predicted(forms: list[tuple[Array, Array]], t: int, nodes: Nodes) -> Array:
    slopes, offsets = forms[t]
    mix = (nodes.states @ slopes + offsets[nodes.scenario[:, None], nodes.own, nodes.reply]).clip(0) + 1e-30
    return mix / mix.sum(-1)[..., None]
