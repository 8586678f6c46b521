"""The formation game's scores. With a finite choice of formations, all of them are exact."""

from typing import Any

import numpy as np

from swarmenv import policies
from swarmenv.arrays import Array, amin, like, namespace, to_numpy
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import generic
from swarmenv.evaluation.episodes import Episodes
from swarmenv.evaluation.generic import Size
from swarmenv.evaluation.graph import Graph, SharedMatrixTurn, wide
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.result import AS_PLAYED, EXACT
from swarmenv.evaluation.sizes import Scoring
from swarmenv.evaluation.trial import Found, Scenarios, Trial
from swarmenv.formation.game import FormationGame
from swarmenv.formation.scripted import payoffs_against
from swarmenv.games import layouts
from swarmenv.policies import Player, Turn
from swarmenv.policies.baseline import best
from swarmenv.solvers.blanks import Blank
from swarmenv.solvers.engine import on_backend, rows_of
from swarmenv.solvers.induction import Layer
from swarmenv.solvers.unrolling import DICE

_NODES = 24
"""Along each of a screen's two numbers."""


class RepeatedGraph(Graph[FormationGame]):
    """One matrix game, repeated. After the first round a node is a scenario and the last pair of moves."""

    def __init__(self, start: Turn[FormationGame], rows: int) -> None:
        super().__init__(start, rows)
        reward, root = (
            wide(namespace(start.matrix).moveaxis(start.matrix, 0, -1)),
            np.arange(len(start.round)),
        )
        self.layers = [Layer(root, reward, like(np.full(len(root), 1 / self.rounds), reward))]
        if self.rounds > 1:
            xp, pairs = namespace(reward), reward.shape[0] * reward.shape[1]
            first = self.layers[0]._replace(
                child=self.game.backend.integers(np.arange(pairs * len(root)).reshape(reward.shape))
            )
            rest = Layer(np.tile(root, pairs), *(xp.tile(x, (pairs,)) for x in first[1:4]))
            self.layers = [first, *[rest] * (self.rounds - 1)]

    def turn(self, t: int, part: slice) -> Turn[FormationGame]:
        count, integers = len(self.start.round), self.game.backend.integers
        pair, root = np.divmod(np.arange(len(self.layers[t].root))[part], count)
        if not t and len(root) == count:
            return self.start
        state = rows_of(self.start.state, integers(root))
        if t:
            state = state._replace(stance=integers(np.stack(np.divmod(pair, self.game.formations[1]), -1)))
        return SharedMatrixTurn(self.game, state, *self.clock(t, len(root)), self, t, part)

    def values(self, t: int) -> Array:
        value = wide(self.start.equilibrium.value) * (1 - t / self.rounds)
        return value[self.game.backend.integers(self.layers[t].root)]


class Scorer(generic.Scorer[FormationGame]):
    """A continuous screen has a worst case, but no exploitability, since its game has no finite matrix."""

    @property
    def _screens(self) -> bool:
        """Whether screens get a worst case. Under a subclass's rules, that takes one round with no hooks or dice."""
        game = self.game
        simple = self.rounds == 1 and not game.hooks and not game.exact_engine.obstacle
        return game.continuous("defender") and (game.has_solver or simple)

    @property
    def size(self) -> Size | None:
        if not self.game.has_solver or self._screens:
            return None if self._screens else super().size
        pairs = self.game.payoff_size
        return Size(1 + (self.rounds - 1) * pairs, 16 * pairs * (1 + pairs * (self.rounds > 1)))

    @property
    def obstacle(self) -> str | None:
        return None if self._screens else super().obstacle

    @property
    def affordable(self) -> int:
        return 2**32 if self.game.has_solver else super().affordable

    def built_graph(self, start: Turn[FormationGame], rows: int) -> Graph | None:
        return RepeatedGraph(start, rows) if self.game.has_solver else None

    def round_payoffs(self, turn: Turn[FormationGame]) -> Array | None:
        return turn.matrix / self.rounds if self.game.has_solver else None

    def solved(self, trial: Trial) -> range:
        return range(0) if self._screens else super().solved(trial)

    def sampled(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        if not self._screens:
            return super().sampled(trial, chunk)
        episodes, (defender, attacker) = Episodes(chunk.start), (trial.players[role] for role in AGENTS)
        rounds, totals = self.rounds, dict[str, Array]()
        # A responder may use the screen's expected payoffs, and never its draws.
        known = steady(defender, rounds) and (rounds == 1 or len(defender.members) == 1)
        for _ in range(rounds):
            turn = episodes.turn
            if known:
                faced = _faced(turn, defender)
                screen = defender.strategy(turn) if rounds > 1 else None
                attack = best(faced, "attacker") if attacker.responds else _expected(turn, attacker)
            else:
                screen, attack = policies.strategies(turn, defender, attacker)
                faced = _against(turn, screen)
            scores = {"value": trial.sign * (faced * attack).sum(-1)}
            if known and trial.role == "defender":
                scores["security"] = amin(faced)
            totals = {name: totals.get(name, 0.0) + wide(score) / rounds for name, score in scores.items()}
            if rounds > 1:
                episodes.step(screen, turn.sample("attacker", attack))
        return totals

    def fields(self, found: Found) -> dict[str, Any]:
        if self._screens and "security" in found.totals:
            return {"solved": len(found.trial.seeds), "method": EXACT if self.rounds == 1 else AS_PLAYED}
        return super().fields(found)

    def check_response(self, target: Player) -> None:
        super().check_response(target)
        if self._screens and target.role == "attacker":
            raise ValueError('a best response chooses among formations; leave out defender_action="screen"')
        if self._screens and not steady(target, self.rounds):
            raise ValueError("a screen has a best response only if it is a function of the observation")

    def reply_at_once(self, turn: Turn[FormationGame], target: Player) -> Array | None:
        return (
            best(_faced(turn, target), "attacker") if self._screens else super().reply_at_once(turn, target)
        )


def _expected(turn: Turn[FormationGame], attacker: Player) -> Array:
    """The attacker's probabilities. In a game of one round, a mixture's are the mean of its members'."""
    if turn.game.options.max_cycles > 1:
        return attacker.strategy(turn)
    return sum(weight * one.strategy(turn) for weight, one in attacker.members)


def _faced(turn: Turn[FormationGame], defender: Player) -> Array:
    """A screen's expected payoff (B, C) against each attack."""
    members = defender.members
    return sum(
        w * (_spread(turn) if x.policy == "uniform" else _against(turn, x.strategy(turn))) for w, x in members
    )


def _against(turn: Turn[FormationGame], screen: Array) -> Array:
    """What screen actions (B, 2) earn (B, C) against each attack."""
    if turn.game.has_solver:
        return payoffs_against(turn, "attacker", screen)
    engine, attacks = turn.game.exact_engine, np.indices((turn.game.formations[1], len(screen)))[0]
    game, screen = engine.host, to_numpy(screen)
    start = on_backend(game.backend, turn.state)
    state = start._replace(key=Blank(DICE, start.key.shape, start.key.dtype))
    rewards = [engine.retried(game.step, state, screen, attack)[1] for attack in attacks]
    return turn.game.backend.floats(np.stack([game.value(start, x[:, None]) for x in rewards], -1))


def _spread(turn: Turn[FormationGame]) -> Array:
    """The mean payoffs (B, C) of all screens, from which `uniform` draws, by Gauss-Legendre quadrature."""
    game, (nodes, weights), total = turn.game, np.polynomial.legendre.leggauss(_NODES), 0.0
    for offset, weight in zip(nodes, weights, strict=True):
        actions = game.backend.floats(np.stack([np.full(_NODES, offset), nodes], -1)[None])
        if game.has_solver:
            screens = game.screens(turn.state, layouts.screen_from_action(actions, game.screen_box))
            paid = game.matrix_of(turn.state, screens)
        else:
            xp, shape = namespace(actions), (len(turn.round), 1)
            paid = xp.stack([_against(turn, xp.tile(action, shape)) for action in actions[0]], 1)
        total = total + (paid * game.backend.floats(weight * weights[:, None] / 4)).sum(1)
    return total


SCORING = Scoring(one_shot=True)
