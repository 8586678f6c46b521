"""A best response as a policy: it plans when an episode starts, and follows the moves that are made."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import Array, copy, to_numpy
from swarmenv.core.game import Game, map_state
from swarmenv.core.options import AGENTS
from swarmenv.evaluation.graph import Graph, key_of
from swarmenv.evaluation.plans import Plan, Walk, steady
from swarmenv.evaluation.scopes import PLANS, TARGETS, full_precision
from swarmenv.policies import Mixture, Player, Turn, other_role
from swarmenv.policies.baseline import BEST_RESPONSE
from swarmenv.policies.origin import is_sb3
from swarmenv.policies.player import viewed
from swarmenv.policies.protocol import VIEW_OPTIONS, Composite, Seat
from swarmenv.solvers.chance import outcomes
from swarmenv.solvers.engine import on_backend, rows_of
from swarmenv.solvers.exploration import slices
from swarmenv.solvers.hashes import digest, distinct
from swarmenv.solvers.induction import Table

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
        target = Player(self.policy, other_role(self.role), viewed(game, self._view))
        target.fault = self._fault
        return target


class Against(Composite):
    """The best response to a player who is already seated."""

    def __init__(self, target: Player) -> None:
        self._target, self.name, self.env_options = target, BEST_RESPONSE, {}

    def seat(self, role: str, game: Game) -> Seat:
        return Responder(self._target, game)


def scorer_of(game: Game, *arguments: int) -> Any:
    """A new `Scorer` of the game's part "scores"."""
    return game.options.part("scores").Scorer(game, *arguments)


@dataclass
class _Followers:
    """Rows of a batch that follow one plan."""

    walk: Walk
    left: int
    rows: np.ndarray
    slots: tuple[np.ndarray, np.ndarray]
    """Each row's scenario of the plan, and its episode of that scenario."""
    shape: tuple[int, int]


class Responder(Seat):
    """A row keeps its plan while each state follows from the last by a step. Otherwise it plans from where it is."""

    sees_matrix = True

    def __init__(self, target: Player, game: Game) -> None:
        self._scorer, self._game, self._role = scorer_of(game), game, other_role(target.role)
        self._scorer.check_response(target)
        self.players, self.erratic = [target], target.erratic
        self.remembers = self._scorer.response_remembers(target)
        self.row_bytes = self._scorer.plan_bytes(target) + target.view.row_bytes
        self._followers: list[_Followers] = []
        self._answer: Array = None

    def table(self, graph: Graph) -> Table:
        """Its moves at every node, where it needs no memory."""
        return graph.response(self.players[0])

    def strategy(self, turn: Turn) -> Array:
        with full_precision(), PLANS.kept():
            if (
                found := self._game.exact_engine.retried(self._scorer.reply_at_once, turn, self.players[0])
            ) is not None:
                return found
            state = map_state(lambda x: np.array(to_numpy(x)), turn.state)
            moves = turn.moves or self._scorer.last_moves(state)
            moves = moves and tuple(np.array(to_numpy(x)) for x in moves)
            now = Turn(self._game, state, turn.round.copy(), turn.rounds_left.copy(), moves=moves)
            if self._repeats(now):
                return copy(self._answer)
            planned = self._continued(now)
            for clock in np.unique(np.stack([turn.round, turn.rounds_left], -1)[~planned], axis=0):
                self._plan(
                    now, np.flatnonzero(~planned & (turn.round == clock[0]) & (turn.rounds_left == clock[1]))
                )
            replies = np.zeros(len(planned), np.int64)
            for group in self._followers:
                replies[group.rows] = group.walk.reply()[group.slots]
        self.turns = [*self.turns[max(len(self.turns) - int(turn.round.max()), 0) :], now]
        self._answer = turn.game.backend.floats(np.eye(len(turn.game.moves[self._role]))[replies])
        return copy(self._answer)

    def _repeats(self, turn: Turn) -> bool:
        """Whether this is the last turn once more, in the middle of its episodes."""
        if not self.turns or not turn.round.all():
            return False
        return all(map(np.array_equal, *((*x.state, x.round, x.rounds_left) for x in (turn, self.turns[-1]))))

    def _continued(self, turn: Turn) -> np.ndarray:
        """Move the plans on, drop the rows that have left them, and say which rows still have one."""
        planned, groups, self._followers = np.zeros(len(turn.round), bool), self._followers, []
        if not self.turns or len(self.turns[-1].round) != len(planned) or turn.moves is None:
            return planned
        follows, side = self._follows(self.turns[-1], turn, turn.moves), AGENTS.index(self._role)
        for group in groups:
            if group.left > 1 and (kept := follows[group.rows]).any():
                group.rows, group.slots = group.rows[kept], (group.slots[0][kept], group.slots[1][kept])
                # Slots that no row uses go on as the first row does.
                rows = np.full(group.shape, group.rows[0])
                rows[group.slots] = group.rows
                group.walk.advance(turn.moves[1 - side][rows], turn.moves[side][rows])
                group.walk.arrive(rows_of(turn.state, rows.ravel()))
                group.left, planned[group.rows] = group.left - 1, True
                self._followers.append(group)
        return planned

    def _follows(self, before: Turn, turn: Turn, moves: tuple[Array, ...]) -> np.ndarray:
        """The rows whose state these moves can have made of the one before."""
        follows = (turn.round == before.round + 1) & (turn.rounds_left == before.rounds_left - 1)
        if len(rows := np.flatnonzero(follows)):
            game, follows[rows] = self._game.exact_engine.host, False
            after = game.step(rows_of(before.state, rows), *(x[rows] for x in moves))[0]
            for chance, (expected, _) in outcomes(game.roll, after):
                pairs = ((x[rows], y) for x, y in zip(turn.state, expected, strict=True) if y is not None)
                near = [
                    np.isclose(x, y, _ROUNDING * (x.dtype.kind == "f"), _ROUNDING).reshape(len(x), -1).all(1)
                    for x, y in pairs
                ]
                follows[rows] |= np.all(near, 0) & (chance.probability > 0)
        return follows

    def _plan(self, turn: Turn, rows: np.ndarray) -> None:
        """Start plans for rows with the same clock. Those in the same state share one."""
        hashes: Array = sum(
            digest(name, x[rows]) for name, x in turn.state._asdict().items() if x is not None
        )
        first, scenario = distinct(hashes)
        order = scenario.argsort(kind="stable")
        episode = np.empty_like(scenario)
        episode[order] = np.arange(len(rows)) - np.searchsorted(scenario[order], scenario[order])
        target = self.players[0]
        about = key_of(target), turn.round[rows[0]], turn.rounds_left[rows[0]]
        for part in slices(len(first), self._scorer.chunk_size(self._scorer.planning_bytes(target))):
            some = rows[first[part]]
            state = on_backend(self._game.backend, rows_of(turn.state, some))
            start = replace(
                turn, state=state, round=turn.round[some], rounds_left=turn.rounds_left[some], moves=None
            )
            plan = PLANS.get((about, hashes[first[part]].tobytes()), partial(self._planned, start))[0]
            its = (scenario >= part.start) & (scenario < part.stop)
            slots, width = (scenario[its] - part.start, episode[its]), int(episode[its].max()) + 1
            self._followers.append(
                _Followers(plan.walk(width), plan.rounds, rows[its], slots, (len(some), width))
            )

    def _planned(self, start: Turn) -> tuple[Plan, Player]:
        """The plan, and the player, which is kept so that no other policy can take its key."""
        scorer, target = self._scorer, self.players[0]
        playing = target if steady(target, max(scorer.rounds, start.rounds_left[0])) else _apart(target)
        return self._game.exact_engine.retried(
            scorer.plan, start, playing, scorer.rows_at_once([target])
        ), target


def responds(player: Player) -> bool:
    """Whether a player is a best response, by name or as an object."""
    return player.responds or isinstance(player.seat, Responder)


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
