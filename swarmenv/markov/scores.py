"""The Markov game's scores. A short game is unrolled as any other is, and a long one is searched."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import Array, to_numpy
from swarmenv.core.game import State
from swarmenv.evaluation import generic, plans
from swarmenv.evaluation.episodes import Episodes
from swarmenv.evaluation.generic import EPISODES, FEWEST, Size, WorstCase
from swarmenv.evaluation.graph import key_of
from swarmenv.evaluation.plans import Plan, sign_of, steady
from swarmenv.evaluation.response import responds
from swarmenv.evaluation.result import FITTED
from swarmenv.evaluation.sizes import Sample, Scoring
from swarmenv.evaluation.trial import Found, Scenarios, Task, Trial, check_replay
from swarmenv.games import markov
from swarmenv.markov import minimax
from swarmenv.markov.branching import HORIZON
from swarmenv.markov.game import MarkovGame
from swarmenv.markov.response import Contest, Study, modelled
from swarmenv.markov.solving import MAX_ROUNDS
from swarmenv.markov.target import Member, Population, Target
from swarmenv.policies import Player, Turn, other_role
from swarmenv.policies.baseline import BEST_RESPONSE
from swarmenv.policies.player import foreseeable
from swarmenv.solvers.engine import on_backend

_TREE_NODES = 2**17
"""The last round's nodes in all the trees that are unrolled by default."""
_PAIR_BYTES = 2**11
"""What the search for a scenario's worst case keeps of each pair of moves in each round."""
_SEARCHED = 32
"""The most scenarios that are searched together."""


class Scorer(generic.Scorer[MarkovGame]):
    """Beside the usual scores, survival and the last state from sampled moves."""

    @property
    def _long(self) -> bool:
        """Whether worst cases are searched for, which takes the game's own rules."""
        return self.game.has_solver and self.rounds > min(MAX_ROUNDS, self.game.exact_rounds)

    @property
    def size(self) -> Size | None:
        return None if self._long else super().size

    @property
    def obstacle(self) -> str | None:
        return None if self._long else super().obstacle

    @property
    def affordable(self) -> int:
        if self._long:
            return max(1, FEWEST * 24 // max(self.rounds, 24))
        return max(FEWEST, _TREE_NODES // self.game.payoff_size ** (self.rounds - 1)) if self.size else 0

    def last_moves(self, state: State) -> tuple[Array, Array]:
        return state.policy, state.mode

    def episodes(self, players: Sequence[Player]) -> int:
        searches = any(responds(one) for side in players for _, one in side.members)
        return super().episodes(players) if searches or not self.game.has_solver else EPISODES

    def method(self, player: Player) -> str | None:
        return FITTED if self._long and steady(player, self.rounds) else super().method(player)

    def tasks(self, trial: Trial) -> list[Task]:
        """Scenarios with an exact value are played too. With `search`, the unsolved ones add to `security`."""
        exact, sampled, *solving = super().tasks(trial)
        fits = any(one.name == "minimax" for side in trial.players.values() for _, one in side.members)
        size = sampled.row_bytes + fits * min(self.rounds, minimax.DEPTH) * minimax.ROW_BYTES
        tasks = [
            exact,
            sampled._replace(row_bytes=size),
            Task(exact.seeds, partial(_outcome, trial), size),
            *solving,
        ]
        if trial.search and self.game.has_solver:
            check_replay(trial.player, Scenarios(self, trial.seeds[:1], 1).start)
            tasks.append(Task(trial.seeds[len(self.solved(trial)) :], partial(self._searched, trial), size))
        return tasks

    def sampled(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        return _outcome(trial, chunk, value=True)

    def _searched(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        other = other_role(trial.role)
        searching = trial._replace(players=trial.players | {other: Player(BEST_RESPONSE, other, self.game)})
        return {"security": self.sampled(searching, chunk)["value"]}

    def fields(self, found: Found) -> dict[str, Any]:
        fields, totals = super().fields(found), found.totals
        if "final_state" in totals:
            fields["final_state"] = dict(
                zip(markov.STATE_SYMBOLS, totals.pop("final_state").mean.tolist(), strict=True)
            )
        return fields | {
            "searched": "security" in totals and totals["security"].count > fields.get("solved", 0)
        }

    def shared_worst_case(self, trial: Trial, player: Player, chunk: Scenarios) -> WorstCase:
        """The scored player's opponent is tried as a response too, and no policy secures more than the game's value."""
        if self.method(player) != FITTED:
            return super().shared_worst_case(trial, player, chunk)
        others = [x for x in trial.players.values() if player is trial.player and x is not player]
        rivals = [x for x in others if steady(x, self.rounds) and foreseeable(x) and x.policy != "uniform"]
        start = chunk.shared("on the host", partial(self._on_host, chunk.start))
        security = chunk.shared(
            (key_of(player), *map(key_of, rivals)),
            lambda: self._contest(start, player, chunk.rows, rivals).worst(),
        )
        value = sign_of(player.role) * start.solution.value
        return WorstCase(value, np.minimum(security, value))

    def response_remembers(self, target: Player) -> bool:
        return self._long or super().response_remembers(target)

    def plan(self, start: Turn[MarkovGame], player: Player, rows: int) -> Plan:
        if not self._long and start.rounds_left[0] <= self.game.exact_rounds:
            return super().plan(start, player, rows)
        if steady(player, max(self.rounds, start.rounds_left[0])):
            return self._contest(self._on_host(start), player, rows, [])
        target = Target(self._on_host(start), player.role, rows)
        return plans.fitted(start, player, target.rounds, partial(modelled, target))

    def _on_host(self, turn: Turn[MarkovGame]) -> Turn[MarkovGame]:
        host = self.game.exact_engine.host if hasattr(self.game.backend, "device") else self.game
        return Turn(host, on_backend(host.backend, turn.state), turn.round, turn.rounds_left)

    def _contest(
        self, start: Turn[MarkovGame], player: Player, rows: int, rivals: Sequence[Player]
    ) -> Contest:
        target, (weights, members) = Target(start, player.role, rows), zip(*player.members, strict=True)
        population = Population([self._member(target, one) for one in members], np.array(weights))
        pairs = zip(population.members, members, strict=True)
        studies = [Study.of(target, asked, beam=not one.constant) for asked, one in pairs]
        return Contest(target, population, studies, [self._member(target, one) for one in rivals])

    def _member(self, target: Target, player: Player) -> Member:
        """The search runs on the host. A user's policy is still asked on the game's device."""
        if target.game is self.game or (type(player) is Player and isinstance(player.policy, str)):
            return partial(target.ask, player.strategy)

        def on_device(turn: Turn) -> Array:
            state = on_backend(self.game.backend, turn.state)
            return to_numpy(player.strategy(Turn(self.game, state, turn.round, turn.rounds_left)))

        return partial(target.ask, on_device)

    def plan_bytes(self, target: Player) -> int:
        if not self._long:
            return super().plan_bytes(target)
        return _PAIR_BYTES * self.game.payoff_size * min(self.rounds, HORIZON) * len(target.members)

    def planning_bytes(self, target: Player) -> int:
        return max(super().planning_bytes(target), self._long * self.budget // _SEARCHED)


def _outcome(trial: Trial, chunk: Scenarios, value: bool = False) -> dict[str, Array]:
    """Survival and the last state in one episode of each scenario and, if wanted, its value."""
    episodes = Episodes(chunk.start)
    survived = markov.alive(episodes.state.coordinates)
    while not episodes.over:
        episodes.play(trial.players)
        survived = survived & markov.alive(episodes.state.coordinates)
    found = {"survival": survived, "final_state": episodes.state.coordinates}
    return found | ({"value": trial.sign * episodes.value()} if value else {})


SCORING = Scoring(Sample(solved=0), Sample(solved=8))
