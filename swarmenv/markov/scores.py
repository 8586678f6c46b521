"""The Markov game's scores."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from swarmenv import policies
from swarmenv.arrays import Array
from swarmenv.backends import Backend, make_backend
from swarmenv.batch import stream
from swarmenv.batch.env import ArrayEnv
from swarmenv.core.game import State, make_game
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import plans, premise
from swarmenv.evaluation.generic import Scorer
from swarmenv.evaluation.plans import Plan, steady
from swarmenv.evaluation.result import EXACT, FITTED, LOWER_BOUND
from swarmenv.evaluation.scopes import ROWS
from swarmenv.evaluation.sizes import Sample, Scoring
from swarmenv.evaluation.trial import Scores, Trial
from swarmenv.games import markov
from swarmenv.markov import minimax
from swarmenv.markov.branching import HORIZON
from swarmenv.markov.game import MarkovGame
from swarmenv.markov.response import Contest, Study, Tree, modelled
from swarmenv.markov.solving import MAX_ROUNDS, exact_rounds
from swarmenv.markov.target import Member, Population, Target
from swarmenv.policies import Mixture, Player, Turn
from swarmenv.policies.baseline import BEST_RESPONSE
from swarmenv.policies.player import foreseeable
from swarmenv.solvers.exploration import slices

SOLVED = 8
"""The scenarios that get a worst case by default: fewer beyond 24 rounds, and more where the tree is small."""

_TREE_NODES = 2**17
"""The last round's nodes in all the trees that are walked by default."""
_PAIR_BYTES = 2**13
"""What the search for a scenario's worst case keeps of each pair of moves in each round."""
_SEARCHED, _WALKED = 16, 1024
"""The most scenarios that are solved together, and the same in one or two rounds."""


class MarkovScorer(Scorer[MarkovGame]):
    """V, survival and the last state from sampled moves; in the first scenarios, the worst case too."""

    def solvable(self, game: MarkovGame) -> bool:
        return not game.departure

    def has_graph(self, game: MarkovGame) -> bool:
        return False

    def last_moves(self, state: State) -> tuple[Array, Array]:
        return state.policy, state.mode

    def share_left(self, game: MarkovGame, t: int) -> float:
        return float(markov.discounts(min(game.options.max_cycles, HORIZON))[t:].sum())

    def arena(self, game: MarkovGame) -> Any:
        if not hasattr(game.backend, "device"):
            return game
        return make_game(game.options, make_backend() if game.backend.dtype == "float32" else Backend())

    def score(self, trial: Trial[MarkovGame]) -> Scores:
        """With `search`, the other scenarios add the search's bound to `security`."""
        rounds, search = trial.game.options.max_cycles, trial.search and self.solvable(trial.game)
        for role, player in trial.players.items():
            told = trial.players[policies.other_role(role)].responds or (search and role == trial.role)
            if told and rounds > 1:
                premise.replay(player, trial.start(trial.seeds[:1]))
        method = self.method(trial)
        first = self.first(trial, method)

        def measure(seeds: range) -> dict[str, Array]:
            found = self.sampled(trial, seeds)
            if search and (rest := seeds[max(first.stop - seeds.start, 0) :]):
                found["security"] = _played(trial.started(rest), _searching(trial), trial.role)["value"]
            return found

        fits = any(one.name == "minimax" for side in trial.players.values() for _, one in side.members)
        row_bytes = trial.row_bytes + fits * min(rounds, minimax.DEPTH) * minimax.ROW_BYTES
        totals = trial.total(measure, trial.seeds, row_bytes)
        final = totals.pop("final_state").mean.tolist()
        fields: dict[str, Any] = {"final_state": dict(zip(markov.STATE_SYMBOLS, final, strict=True))}
        fields["searched"] = "security" in totals
        if first:
            host = self.on_host(trial)
            if method == LOWER_BOUND:
                solved = self.lower_bounds(host, first)
            else:
                solved = host.total(partial(self._solved, host), first, counted=False)
            totals, fields = stream.merge(totals, solved), fields | {"solved": len(first), "method": method}
        return Scores(totals, fields)

    def sampled(self, trial: Trial[MarkovGame], seeds: range) -> dict[str, Array]:
        found = _played(trial.started(seeds), trial.players, trial.role)
        return found | (super().sampled(trial, seeds) if trial.game.departure else {})

    def round_payoffs(self, turn: Turn[MarkovGame]) -> Array | None:
        return None

    def method(self, trial: Trial[MarkovGame]) -> str | None:
        if not self.solvable(trial.game):
            return None
        if not steady(trial.players[trial.role], trial.game.options.max_cycles):
            return super().method(trial)
        return EXACT if trial.game.options.max_cycles <= _depth(trial.game) else FITTED

    def first(self, trial: Trial[MarkovGame], method: str | None) -> range:
        rounds = trial.game.options.max_cycles
        if method == EXACT:
            return trial.first(max(SOLVED, _TREE_NODES // _pairs(trial.game) ** (rounds - 1)))
        return trial.first(max(1, SOLVED * 24 // max(rounds, 24)))[: None if method else 0]

    def _solved(self, trial: Trial[MarkovGame], seeds: range) -> dict[str, Array]:
        size = self.plans_at_once(trial.game, trial.players[trial.role], trial.budget)
        parts = [_worst_cases(trial, seeds[part]) for part in slices(len(seeds), size)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def response_remembers(self, target: Player, rounds: int) -> bool:
        return rounds > 1

    def plan(self, start: Turn[MarkovGame], player: Player, rows: int) -> Plan:
        self.check_response(start.game, player)
        target = Target(start, player.role, rows)
        if not steady(player, max(start.game.options.max_cycles, target.rounds)):
            return plans.fitted(start, player, target.rounds, partial(modelled, target))
        population = _population(target, player)
        if target.rounds <= _depth(start.game):
            return Tree(target, population)
        return Contest(target, population, [Study.of(target, one) for one in population.members])

    def reply_at_once(self, turn: Turn[MarkovGame], target: Player) -> Array | None:
        return None

    def plan_bytes(self, game: MarkovGame, target: Player) -> int:
        return _PAIR_BYTES * _pairs(game) * min(game.options.max_cycles, HORIZON) * len(target.members) // 4

    def plans_at_once(self, game: MarkovGame, target: Player, budget: int = stream.MEMORY_BUDGET) -> int:
        most = _SEARCHED if game.options.max_cycles > 2 else _WALKED
        return stream.chunk_size(self.planning_bytes(game, target), budget, most)

    def losses(self, trial: Trial[MarkovGame], seeds: range) -> dict[str, Array] | None:
        if self.method(trial) != EXACT:
            return None
        tree = self.plan(trial.start(seeds), trial.players[trial.role], trial.rows_at_once())
        assert isinstance(tree, Tree)
        return {"by_round": -np.diff(np.stack([tree.worst(t) for t in range(tree.rounds + 1)], -1))}


def _pairs(game: MarkovGame) -> int:
    return len(game.moves["defender"]) * len(game.moves["attacker"])


def _depth(game: MarkovGame) -> int:
    """The longest game whose tree is walked."""
    return min(MAX_ROUNDS, exact_rounds(*(len(game.moves[role]) for role in AGENTS)))


def _searching(trial: Trial) -> dict[str, Player]:
    """The scored player, and the best-response search in the other role."""
    other = policies.other_role(trial.role)
    return {**trial.players, other: Player(BEST_RESPONSE, other, trial.game)}


def _played(env: ArrayEnv, players: dict[str, Player], role: str) -> dict[str, Array]:
    sign, turn = 1.0 if role == "defender" else -1.0, env.turn()
    value, survived = 0.0, markov.alive(turn.state.coordinates)
    for weight in markov.discounts(env.max_cycles).tolist():
        defence, attack = policies.strategies(turn, players["defender"], players["attacker"])
        utility, _ = env.play(turn.sample("defender", defence), turn.sample("attacker", attack))
        turn = env.turn()
        value, survived = value + sign * weight * utility, survived & markov.alive(turn.state.coordinates)
    return {"value": value, "survival": survived, "final_state": turn.state.coordinates}


def _worst_cases(trial: Trial[MarkovGame], seeds: range) -> dict[str, Array]:
    """No policy secures more than the game's value, so that caps what a response was found to concede."""
    game, start, other = trial.game, trial.start(seeds), policies.other_role(trial.role)
    player, opponent, rounds = trial.players[trial.role], trial.players[other], game.options.max_cycles
    same = replace(game.options, background=None), seeds, game.backend.dtype
    value = trial.sign * ROWS.get(same, lambda: start.solution.value)
    exact = rounds <= _depth(game)
    security, floor = _worst_case(
        trial, start, trial.role, rival=steady(opponent, rounds) and foreseeable(opponent)
    )
    security = np.minimum(security, value)
    found = {"security": security, "exploitability": value - security}
    if exact or isinstance(player.policy, Mixture):
        found["exploitability_bound"] = value - np.minimum(floor(), security)
    if not steady(opponent, rounds):
        return found

    def theirs() -> Array:
        return _worst_case(trial, start, other, rival=False)[0]

    scripted = isinstance(opponent.policy, str) and not opponent.responds
    conceded = -value - (ROWS.get((same, other, opponent.name), theirs) if scripted else theirs())
    return found | {"nash_conv": value - security + conceded.clip(0)}


def _worst_case(
    trial: Trial[MarkovGame], start: Turn[MarkovGame], role: str, rival: bool
) -> tuple[Array, Callable[[], Array]]:
    """A side's V against the best response found, and a function for that against one who is told the member.

    With `rival`, the player in the other role is tried as a response too.
    """
    other, rows = policies.other_role(role), trial.rows_at_once()
    target = Target(start, role, min(rows, trial.chunk or rows))
    population = _population(target, trial.players[role], trial.players[other])
    if target.rounds <= _depth(trial.game):
        found = Tree(target, population).worst()
        return found, lambda: found
    rivals: list[Member] = [partial(target.ask, trial.players[other].strategy)] * rival
    studies = [Study.of(target, member) for member in population.members]
    found = Contest(target, population, studies, rivals).worst()

    def told() -> Array:
        pairs = zip(population.members, studies, strict=True)
        each = [Contest(target, Population([one], np.ones(1)), [study]).worst() for one, study in pairs]
        return population.prior @ np.array(each)

    return found, told if len(studies) > 1 else lambda: found


def _population(target: Target, player: Player, facing: Player | None = None) -> Population:
    """A best responder stays one to the side that it was seated against, if that can be asked at any state."""
    if player.responds and facing is not None and steady(facing, target.game.options.max_cycles):
        seats = {player.role: player, facing.role: facing}

        def responding(turn: Turn) -> Array:
            return policies.strategies(turn, *(seats[side] for side in AGENTS))[AGENTS.index(player.role)]

        return Population([partial(target.ask, responding)], np.ones(1))
    weights, members = zip(*player.members, strict=True)
    return Population([partial(target.ask, one.strategy) for one in members], np.array(weights))


SCORER = MarkovScorer()
SCORING = Scoring(Sample(solved=0), Sample(solved=8))
score = SCORER.score
