"""The formation game's scores. With a finite choice of formations, all of them are exact."""

from functools import partial

import numpy as np

from swarmenv import policies
from swarmenv.arrays import Array, amin
from swarmenv.evaluation import premise
from swarmenv.evaluation.generic import Scorer
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.result import AS_PLAYED, EXACT
from swarmenv.evaluation.sizes import Scoring
from swarmenv.evaluation.trial import Scores, Trial
from swarmenv.formation.game import FormationGame
from swarmenv.formation.scripted import payoffs_against
from swarmenv.games import layouts
from swarmenv.policies import Player, Turn
from swarmenv.policies.baseline import best

_NODES = 24
"""Along each of a screen's two numbers."""


class FormationScorer(Scorer[FormationGame]):
    """Every scenario gets every score: a worst case costs no more than a value."""

    def solvable(self, game: FormationGame) -> bool:
        return not game.departure

    def has_graph(self, game: FormationGame) -> bool:
        return self.solvable(game) and not game.continuous("defender")

    def places(self, game: FormationGame) -> int:
        return 1 + (game.options.max_cycles - 1) * (1 + game.formations[0] * game.formations[1])

    def round_payoffs(self, turn: Turn[FormationGame]) -> Array | None:
        return turn.matrix / turn.game.options.max_cycles if self.has_graph(turn.game) else None

    def share_left(self, game: FormationGame, t: int) -> float:
        return 1 - t / game.options.max_cycles

    def score(self, trial: Trial[FormationGame]) -> Scores:
        """A continuous screen has a worst case, but no exploitability, since its game has no finite matrix."""
        if self.has_graph(trial.game) or not self.solvable(trial.game):
            return super().score(trial)
        rounds = trial.game.options.max_cycles
        if trial.players["attacker"].responds and rounds > 1:
            premise.replay(trial.players["defender"], trial.start(trial.seeds[:1]))
        totals = trial.total(partial(self.sampled, trial), trial.seeds)
        fields = {"solved": len(trial.seeds), "method": EXACT if rounds == 1 else AS_PLAYED}
        return Scores(totals, fields if "security" in totals else {})

    def sampled(self, trial: Trial[FormationGame], seeds: range) -> dict[str, Array]:
        if self.has_graph(trial.game) or not self.solvable(trial.game):
            return super().sampled(trial, seeds)
        env, (defender, attacker) = trial.started(seeds), (trial.players[x] for x in ("defender", "attacker"))
        rounds, totals = env.max_cycles, dict[str, Array]()
        # A responder may use the screen's expected payoffs, and never its draws.
        known = steady(defender, rounds) and (rounds == 1 or len(defender.members) == 1)
        for _ in range(rounds):
            turn = trial.turn(env)
            if known:
                faced = _faced(turn, defender)
                screen = defender.strategy(turn) if rounds > 1 else None
                attack = best(faced, "attacker") if attacker.responds else _expected(turn, attacker)
            else:
                screen, attack = policies.strategies(turn, defender, attacker)
                faced = payoffs_against(turn, "attacker", screen)
            scores = {"value": trial.sign * (faced * attack).sum(-1)}
            if known and trial.role == "defender":
                scores["security"] = amin(faced)
            totals = {name: totals.get(name, 0.0) + score / rounds for name, score in scores.items()}
            if rounds > 1:
                env.play(screen, turn.sample("attacker", attack))
        return totals

    def check_response(self, game: FormationGame, target: Player) -> None:
        super().check_response(game, target)
        if game.continuous("defender") and target.role == "attacker":
            raise ValueError('a best response chooses among formations; leave out defender_action="screen"')
        if game.continuous("defender") and not steady(target, game.options.max_cycles):
            raise ValueError("a screen has a best response only if it is a function of the observation")

    def reply_at_once(self, turn: Turn[FormationGame], target: Player) -> Array | None:
        if turn.game.continuous("defender"):
            return best(_faced(turn, target), "attacker")
        return super().reply_at_once(turn, target)


def _expected(turn: Turn[FormationGame], attacker: Player) -> Array:
    """The attacker's probabilities. In a game of one round, a mixture's are the mean of its members'."""
    if turn.game.options.max_cycles > 1:
        return attacker.strategy(turn)
    return sum(weight * one.strategy(turn) for weight, one in attacker.members)


def _faced(turn: Turn[FormationGame], defender: Player) -> Array:
    """A screen's expected payoff (B, C) against each attack."""
    return sum(
        weight
        * (
            _spread(turn)
            if one.policy == "uniform"
            else payoffs_against(turn, "attacker", one.strategy(turn))
        )
        for weight, one in defender.members
    )


def _spread(turn: Turn[FormationGame]) -> Array:
    """The mean payoffs (B, C) of all screens, from which `uniform` draws, by Gauss-Legendre quadrature."""
    game, (nodes, weights), total = turn.game, np.polynomial.legendre.leggauss(_NODES), 0.0
    for offset, weight in zip(nodes, weights, strict=True):
        actions = game.backend.floats(np.stack([np.full(_NODES, offset), nodes], -1)[None])
        screens = game.screens(turn.state, layouts.screen_from_action(actions, game.screen_box))
        total = total + (
            game.matrix_of(turn.state, screens) * game.backend.floats(weight * weights[:, None] / 4)
        ).sum(1)
    return total


SCORER = FormationScorer()
SCORING = Scoring(one_shot=True)
score = SCORER.score
