"""A best response as a policy: it plans when an episode starts, and follows the moves that are made."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from swarmenv.arrays import Array, copy, to_numpy
from swarmenv.batch import stream
from swarmenv.core.game import Game, State, map_state
from swarmenv.core.options import AGENTS
from swarmenv.evaluation.graph import Graph, Table
from swarmenv.evaluation.plans import Plan, Walk, steady
from swarmenv.evaluation.scopes import PLANS, TARGETS, full_precision
from swarmenv.policies import Mixture, Player, Turn, other_role
from swarmenv.policies.external import is_sb3
from swarmenv.policies.mixture import identity
from swarmenv.policies.player import viewed
from swarmenv.policies.protocol import VIEW_OPTIONS, Composite, Seat
from swarmenv.solvers.exploration import slices

_ROUNDING = 1e-5
"""How far two computations of one state may differ."""


class BestResponse(Composite):
    """What `best_response` returns. `policy` is the one that it answers, and `role` is its own."""

    def __init__(self, target: Player, options: Mapping[str, Any]) -> None:
        self.policy, self.role = target.policy, other_role(target.role)
        self.name = f"best response to {target.name}"
        self.env_options = dict(options)
        self._view = {name: getattr(target.view.options, name) for name in VIEW_OPTIONS}
        self._made_for, self._fault = target.view.options.entry, target.fault

    def __repr__(self) -> str:
        return f"<{self.name}>"

    def seat(self, role: str, game: Game) -> Seat:
        if role != self.role:
            raise ValueError(f"the {self.name} plays the {self.role}, not the {role}")
        if game.name != self._made_for.game.name:
            raise ValueError(
                f"the {self.name} was made for {self._made_for.env_id}, not {game.options.env_id}"
            )
        # Each response in a population answers a mixture of earlier ones, so unshared they would multiply.
        with TARGETS.kept():
            return Responder(TARGETS.get((self, game), partial(self._target, game)), game)

    def _target(self, game: Game) -> Player:
        target = Player(self.policy, other_role(self.role), viewed(scorer_of(game).arena(game), self._view))
        target.fault = self._fault
        return target


class Against(Composite):
    """The best response to a player who is already seated."""

    def __init__(self, target: Player, name: str) -> None:
        self._target, self.name, self.env_options = target, name, {}

    def seat(self, role: str, game: Game) -> Seat:
        return Responder(self._target, game)


def scorer_of(game: Game) -> Any:
    """What finds a game's scores and responses."""
    found = getattr(game.options.part("scores"), "SCORER", None)
    if found is None:
        raise ValueError(
            f"the scores of {game.options.env_id} have no SCORER, so only `evaluate` can use them"
        )
    return found


@dataclass
class _Party:
    """Rows of a batch that follow one plan. Each has a scenario of the plan, and an episode of that."""

    walk: Walk
    left: int
    rows: np.ndarray
    slots: tuple[np.ndarray, np.ndarray]
    shape: tuple[int, int]


class Responder(Seat):
    """A row keeps its plan while each state follows from the last by a step. Otherwise it plans from where it is."""

    sees_matrix = True

    def __init__(self, target: Player, game: Game) -> None:
        self._scorer, rounds = scorer_of(game), game.options.max_cycles
        self._scorer.check_response(game, target)
        self.players, self._role = [target], other_role(target.role)
        self.erratic = target.erratic
        self.remembers = self._scorer.response_remembers(target, rounds)
        self.row_bytes = self._scorer.plan_bytes(game, target) + target.view.row_bytes
        self._arena = self._scorer.arena(game)
        self._parties: list[_Party] = []
        self._answer: Array = None
        self._last: tuple[State, np.ndarray, np.ndarray] | None = None

    def table(self, graph: Graph) -> Table:
        """Its moves at every state, where it needs no memory."""
        weights, members = zip(*self.players[0].members, strict=True)
        return graph.response(members[0].role, [graph.table(one) for one in members], weights)

    def strategy(self, turn: Turn) -> Array:
        with full_precision(), PLANS.kept():
            if (found := self._scorer.reply_at_once(turn, self.players[0])) is not None:
                return found
            state = map_state(lambda x: np.array(to_numpy(x)), turn.state)
            if self._repeats(turn, state):
                return copy(self._answer)
            planned = self._continued(turn, state)
            for clock in np.unique(np.stack([turn.round, turn.rounds_left], -1)[~planned], axis=0):
                rows = ~planned & (turn.round == clock[0]) & (turn.rounds_left == clock[1])
                self._plan(state, np.flatnonzero(rows), *clock.tolist())
            moves = np.zeros(len(planned), np.int64)
            for party in self._parties:
                moves[party.rows] = party.walk.reply()[party.slots]
        kept = self.turns[max(len(self.turns) - int(turn.round.max()), 0) :]
        self.turns = [*kept, Turn(turn.game, turn.state, turn.round.copy(), turn.rounds_left.copy())]
        self._last = state, turn.round.copy(), turn.rounds_left.copy()
        self._answer = turn.game.backend.floats(np.eye(len(turn.game.moves[self._role]))[moves])
        return copy(self._answer)

    def _repeats(self, turn: Turn, state: State) -> bool:
        """Whether this is the last turn once more, in the middle of its episodes."""
        if self._last is None or not turn.round.all():
            return False
        return all(
            map(np.array_equal, (*state, turn.round, turn.rounds_left), (*self._last[0], *self._last[1:]))
        )

    def _continued(self, turn: Turn, state: State) -> np.ndarray:
        """Move the plans on, drop the rows that have left them, and say which rows still have one."""
        planned, parties, self._parties = np.zeros(len(turn.round), bool), self._parties, []
        if self._last is None or len(self._last[1]) != len(planned):
            return planned
        before, played, left = self._last
        follows = (turn.round == played + 1) & (turn.rounds_left == left - 1)
        if not follows.any():
            return planned
        moves = [x * follows for x in self._scorer.last_moves(state)]
        game = self._arena
        expected = game.step(_arrays(game, before), *map(game.backend.integers, moves))[0]
        for now, then in zip(state, expected, strict=True):
            if now is not None and then is not None:
                follows &= (abs(now - to_numpy(then)).reshape(len(now), -1) <= _ROUNDING).all(-1)
        reply = AGENTS.index(self._role)
        for party in parties:
            if party.left > 1 and (kept := follows[party.rows]).any():
                party.rows, party.slots = party.rows[kept], (party.slots[0][kept], party.slots[1][kept])
                made = np.zeros((2, *party.shape), np.int64)
                made[:, *party.slots] = moves[1 - reply][party.rows], moves[reply][party.rows]
                party.walk.advance(*made)
                party.left, planned[party.rows] = party.left - 1, True
                self._parties.append(party)
        return planned

    def _plan(self, state: State, rows: np.ndarray, played: int, left: int) -> None:
        """Start plans for rows with the same clock. Those in the same state share one."""
        parts = [
            np.ascontiguousarray(x[rows].reshape(len(rows), -1)).view(np.uint8)
            for x in state
            if x is not None
        ]
        whole = np.concatenate(parts, -1)
        names, first, scenario = np.unique(whole.view(f"V{whole.shape[1]}")[:, 0], True, True)
        order = scenario.argsort(kind="stable")
        episode = np.empty_like(scenario)
        episode[order] = np.arange(len(rows)) - np.searchsorted(scenario[order], scenario[order])
        target = self.players[0]
        about = identity(target.policy), target.role, target.fault, played, left
        about += tuple(getattr(target.view.options, name) for name in VIEW_OPTIONS)  # type: ignore[assignment]
        for group in slices(len(first), self._scorer.plans_at_once(self._arena, target)):
            start = _arrays(self._arena, map_state(itemgetter(rows[first[group]]), state))
            count = len(start.key)
            turn = Turn(self._arena, start, np.full(count, played), np.full(count, left))
            plan = PLANS.get((about, names[group].tobytes()), partial(self._planned, turn))[0]
            its = (scenario >= group.start) & (scenario < group.stop)
            slots, width = (scenario[its] - group.start, episode[its]), int(episode[its].max()) + 1
            self._parties.append(_Party(plan.walk(width), plan.rounds, rows[its], slots, (count, width)))

    def _planned(self, start: Turn) -> tuple[Plan, Player]:
        """The plan, and the player, which is kept so that no other policy can take its `identity`."""
        target = self.players[0]
        playing = (
            target
            if steady(target, max(self._arena.options.max_cycles, start.rounds_left[0]))
            else _apart(target)
        )
        return self._scorer.plan(start, playing, stream.chunk_size(target.view.row_bytes)), target


def _arrays(game: Game, state: State) -> State:
    """A state from the host, in a game's own arrays."""
    backend = game.backend
    convert = {"f": backend.floats, "b": lambda x: backend.integers(x) > 0}
    return map_state(lambda x: convert.get(x.dtype.kind, backend.integers)(x), state)


def _apart(target: Player) -> Player:
    """A player with a memory of its own, since the policy itself may be in the middle of an episode."""
    weights, members = zip(*target.members, strict=True)
    policies = [_copied(one) for one in members]
    twin = Player(Mixture(policies, weights) if len(policies) > 1 else policies[0], target.role, target.view)
    twin.fault = target.fault
    return twin


def _copied(player: Player) -> Any:
    if player.caller is None or not player.remembers or is_sb3(player.policy):
        return player.policy  # Whatever it remembers is kept by its player.
    try:
        return deepcopy(player.policy)
    except (TypeError, RuntimeError) as error:
        raise ValueError(
            f"a response is fitted to a copy of {player.name}, which has memory, and copy.deepcopy fails: {error}"
        ) from error
