"""The scores of any game: exact ones from the layers that its own rules give, and otherwise from sampled moves.

A game's part "scores" has a `Scorer`, which is this one or a subclass.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from swarmenv.arrays import Array, like, namespace, to_numpy
from swarmenv.batch import stream
from swarmenv.core.game import Game, State
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import plans
from swarmenv.evaluation.enclosure import enclosed
from swarmenv.evaluation.episodes import Episodes
from swarmenv.evaluation.graph import Graph, Members, UnrolledGraph, key_of
from swarmenv.evaluation.graph_plans import Bayesian, Modelled
from swarmenv.evaluation.plans import Plan, sign_of, steady
from swarmenv.evaluation.response import Against, responds
from swarmenv.evaluation.result import ENCLOSED, EXACT, LOWER_BOUND
from swarmenv.evaluation.sizes import Scoring
from swarmenv.evaluation.trial import Found, Scenarios, Task, Trial, check_replay
from swarmenv.policies import Player, Turn, other_role
from swarmenv.policies.witness import RANDOM
from swarmenv.solvers import induction
from swarmenv.solvers.engine import on_backend
from swarmenv.solvers.equilibrium import row_payoffs

G = TypeVar("G", bound=Game)

EPISODES, SOLVED, FEWEST = 4096, 256, 8
"""By default: the scenarios, those that get a worst case where each takes milliseconds, and the fewest that do."""

_WORK = 2**29
"""The bytes of layers that are unrolled by default, in all scenarios together."""
_SOLVED_ROUNDS = 32
"""A game of more rounds than this fits responses in fewer scenarios."""
_SAMPLED_ROUND = 2048
"""The scenarios in which a response is fitted, in a game of one round."""


class Size(NamedTuple):
    """How large one scenario's graph is."""

    nodes: int
    bytes: int


class WorstCase(NamedTuple):
    """A side's own values in each scenario."""

    value: Array
    """The game's."""
    security: Array
    """The policy's, against a response that can be played."""
    floor: Array = None
    """No response pushes the policy below this. It is `security` itself where that is exact."""


class Scorer(Generic[G]):
    """How a game's policies are scored and answered.

    Args:
        game: the rules.
        budget: the bytes for a chunk of scenarios.
        seed: the scenario that is unrolled first, to see how large the game is.
    """

    strict = False
    """Whether the caller chose the budget, so that a mixture which passes it in one scenario is refused."""

    def __init__(self, game: G, budget: int = stream.MEMORY_BUDGET, seed: int = 0) -> None:
        self.game, self.budget, self._seed, self.rounds = game, budget, seed, game.options.max_cycles
        self._moves = max(map(len, game.moves.values()))

    # What a game with a faster way of its own overrides.

    @property
    def size(self) -> Size | None:
        """None stands for a game that has no graph."""
        if (sample := self.game.exact_engine.sample(self._seed)) is None:
            return None
        return Size(sum(len(layer.root) for layer in sample.layers), sample.bytes)

    @property
    def obstacle(self) -> str | None:
        """Why no worst case can be found."""
        return None if self.size else self.game.exact_engine.obstacle

    @property
    def affordable(self) -> int:
        """How many scenarios get exact scores by default."""
        return max(_WORK // self.size.bytes, FEWEST) if self.size else 0

    def built_graph(self, start: Turn[G], rows: int) -> Graph | None:
        """The layers that the rules would give, if they can be built faster."""
        return None

    def graph(self, start: Turn[G], rows: int, seeds: range | None = None, share: bool = False) -> Graph:
        """All that can follow `start` or, if those are the first states of `seeds`, any other deal.

        With `share`, roots that differ only in their keys may have their later nodes in common.
        """
        if (built := self.built_graph(start, rows)) is not None:
            return built
        engine, played, left = self.game.exact_engine, start.round[0], start.rounds_left[0]
        if seeds is None:
            share &= not hasattr(
                self.game.backend, "device"
            )  # There the key tells the rules which arrays to make.
            return UnrolledGraph(start, rows, engine.unroll(start.state, int(played), int(left), share=share))
        found = engine.scenarios(seeds)
        zeros = 0 * found.nodes[0].root
        start = Turn(self.game, on_backend(self.game.backend, found.start), zeros, zeros + self.rounds)
        return UnrolledGraph(start, rows, found)

    def round_payoffs(self, turn: Turn[G]) -> Array | None:
        """What each pair of moves (B, R, C) adds to the value in this round, if that is known at little cost."""
        return None

    def last_moves(self, state: State) -> tuple[Array, Array] | None:
        """Both sides' moves (B,) that led to states, if those keep them."""
        pairs = self.game.move_pairs
        return tuple(getattr(state, pairs[0]).T) if pairs else None

    # What is measured in which scenarios.

    def seated(self, trial: Trial) -> Trial:
        """The trial with the true best response in the seat of `best-response`. Two of those are an equilibrium."""
        players = dict(trial.players)
        for role, player in trial.players.items():
            if not player.responds:
                continue
            other = trial.players[other_role(role)]
            if self.obstacle or self.game.continuous("defender"):
                check_replay(other, Scenarios(self, trial.seeds[:1], 1).start)
            else:
                players[role] = Player("minimax" if other.responds else Against(other), role, self.game)
                players[role].name = player.name
        return trial._replace(players=players)

    def episodes(self, players: Sequence[Player]) -> int:
        """The default number of scenarios. Where a player has to solve each one, they are those that are solved."""
        solves = any(responds(x) or x.policy == "minimax" for side in players for _, x in side.members)
        return min(self.affordable or EPISODES, EPISODES) if solves else EPISODES

    def method(self, player: Player) -> str | None:
        """How a policy's worst case is found, if it can be."""
        if self.obstacle:
            return None
        if steady(player, self.rounds):
            return EXACT if self.rounds == 1 or len(player.members) == 1 else ENCLOSED
        if isinstance(player.policy, Against):
            return None
        if self.rounds == 1:
            return LOWER_BOUND if player.fault in (None, RANDOM) else None
        return LOWER_BOUND if player.remembers or not player.fault else None

    def solved(self, trial: Trial) -> range:
        """The seeds that get a worst case."""
        method, count = self.method(trial.player), trial.solved
        if count is None and method == EXACT:
            count = self.affordable
        elif count is None:
            few = SOLVED * _SOLVED_ROUNDS // max(self.rounds, _SOLVED_ROUNDS) or 1
            count = min(self.affordable, _SAMPLED_ROUND if self.rounds == 1 else few)
        return trial.seeds[: count if method else 0]

    def valued(self, trial: Trial) -> int:
        """How many of the first scenarios get an exact value, if the players allow one."""
        responses = any(responds(one) for side in trial.players.values() for _, one in side.members)
        return len(trial.seeds if responses or self.affordable >= EPISODES else self.solved(trial))

    def tasks(self, trial: Trial) -> list[Task]:
        """Every scenario's value, and the first scenarios' worst case."""
        return self.value_tasks(trial, self.valued(trial)) + self.solving_tasks(trial)

    def solving_tasks(self, trial: Trial) -> list[Task]:
        """The scores that need a worst case."""
        if not (seeds := self.solved(trial)):
            return []
        sides = self.solved_sides(trial)
        tabled = [one for one in sides if self.size and steady(one, self.rounds)]
        return [Task(seeds, partial(self.worst_cases, trial), max(map(self.planning_bytes, sides)), tabled)]

    def value_tasks(self, trial: Trial, exact: int) -> list[Task]:
        """The value: by induction in the first `exact` scenarios, and from sampled moves in the others."""
        players, size = list(trial.players.values()), self.size
        tabled = all(steady(one, self.rounds) for one in players)
        exact *= size is not None and tabled
        seen = max(one.view.row_bytes for side in players for _, one in side.members)
        playing = max(one.row_bytes for one in players) + 16 * self.rounds
        return [
            Task(
                trial.seeds[:exact],
                partial(self.exact_value, trial),
                seen + 3 * (size.bytes if size else 0),
                players,
            ),
            Task(trial.seeds[exact:], partial(self.sampled if tabled else self.stratified, trial), playing),
        ]

    def solved_sides(self, trial: Trial) -> list[Player]:
        """The scored player and, for `nash_conv`, the opponent if its worst case can be found too."""
        others = (one for one in trial.players.values() if one is not trial.player)
        return [trial.player, *(one for one in others if self.method(one) and not one.erratic)]

    # The measures.

    def exact_value(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        """The value from both sides' tables."""
        graph = chunk.graph
        for role, player in trial.players.items():
            if isinstance(
                trial.players[other_role(role)].policy, Against
            ):  # Its table need not be played out.
                worst = induction.worst_case(graph.seen_by(role), graph.members(player)[0][1])
                return {"value": trial.sign * sign_of(role) * graph.mean(worst)}
        return {"value": trial.sign * graph.value(*(graph.members(trial.players[role]) for role in AGENTS))}

    def sampled(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        """Where `round_payoffs` are known, a round counts by both sides' probabilities, and draws only steer."""
        episodes, expected = Episodes(chunk.start), 0.0
        while not episodes.over:
            payoffs, (defence, attack) = self.round_payoffs(episodes.turn), episodes.play(trial.players)
            if payoffs is not None:
                expected = expected + (defence * row_payoffs(payoffs, attack)).sum(-1)
        return {"value": trial.sign * (episodes.value() if payoffs is None else expected)}

    def stratified(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        """`sampled`, with each member of a mixture without memory playing, so that its draw adds no noise."""
        for role, player in trial.players.items():
            if len(player.members) > 1 and steady(player, self.rounds):
                each = [
                    (weight, self.sampled(trial._replace(players=trial.players | {role: one}), chunk))
                    for weight, one in player.members
                ]
                return {name: sum(weight * found[name] for weight, found in each) for name in each[0][1]}
        return self.sampled(trial, chunk)

    def worst_cases(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        """The scores that need a worst case, and for each side whether its own was established."""
        own, *others = cases = [self.shared_worst_case(trial, one, chunk) for one in self.solved_sides(trial)]
        lost = own.value - own.security
        found = {"security": own.security, "exploitability": lost if own.floor is None else lost.clip(0)}
        if own.floor is not None:
            found["exploitability_bound"] = (own.value - own.floor).clip(0)
        for other in others:
            found["nash_conv"] = sum(to_numpy(x.value - x.security).clip(0) for x in (own, other))
        return found | {"exact": np.tile([x.floor is x.security for x in cases], (len(lost), 1))}

    def shared_worst_case(self, trial: Trial, player: Player, chunk: Scenarios) -> WorstCase:
        """A side's worst case, found once for all trials. Only the scored side needs a floor."""
        scored = player is trial.player or len(player.members) == 1
        return chunk.shared((key_of(player), scored), partial(self.worst_case, player, chunk, scored))

    def worst_case(self, player: Player, chunk: Scenarios, floor: bool) -> WorstCase:
        """From its tables or, for a policy that can only be watched, what a fitted response attains afresh."""
        if steady(player, self.rounds):
            return self.tabled_worst_case(chunk.graph, player.role, chunk.graph.members(player), floor)
        security = plans.measured(chunk.start, player, self.plan(chunk.start, player, chunk.rows))
        return WorstCase(sign_of(player.role) * to_numpy(chunk.start.solution.value), security)

    def tabled_worst_case(self, graph: Graph, role: str, members: Members, floor: bool = False) -> WorstCase:
        """Exact for one table, and enclosed for several."""
        value = sign_of(role) * graph.mean(graph.values(0))
        if len(members) == 1:
            return WorstCase(
                value, (x := graph.mean(induction.worst_case(graph.seen_by(role), members[0][1]))), x
            )
        found = enclosed(Bayesian(graph, role, members), to_numpy(graph.start.key), floor)
        return WorstCase(value, *(like(graph.mean(x), value) for x in found))

    def losses(self, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
        """For `explain`: "by_round" (B, T) where it can be found exactly, and any other parts of the loss (B,).

        Round t is charged with how far the worst case falls when the policy, and not the equilibrium, plays it too.
        """
        if (
            not (self.size and steady(trial.player, self.rounds))
            or len(chunk.graph.members(trial.player)) > 1
        ):
            return {}
        graph, table = chunk.graph, chunk.graph.members(trial.player)[0][1]
        layers = graph.seen_by(trial.role)
        held = [
            induction.worst_case(layers, table[:t], trial.sign * graph.values(t)) for t in range(len(table))
        ]
        held += [induction.worst_case(layers, table)] * (1 + self.rounds - len(table))
        kept = namespace(held[0]).stack([graph.mean(x) for x in held], -1)
        return {"by_round": kept[:, :-1] - kept[:, 1:]}

    def fields(self, found: Found) -> dict[str, Any]:
        """Those of an `Evaluation` that are no estimates. What they are made from leaves the totals."""
        if (exact := found.totals.pop("exact", None)) is None:
            return {}
        sides = zip(("method", "opponent_method"), self.solved_sides(found.trial), exact.low, strict=False)
        return {name: EXACT if sure else self.method(one) for name, one, sure in sides} | {
            "solved": exact.count
        }

    # Responses.

    def check_response(self, target: Player) -> None:
        """Refuse to answer a policy that cannot be answered."""
        if self.obstacle:
            raise ValueError(
                f"no best response can be found in {self.game.options.env_id}, since {self.obstacle}"
            )
        if target.responds:
            raise ValueError(
                "best-response is no fixed policy, since it follows the other side; give another"
            )

    def response_remembers(self, target: Player) -> bool:
        """Whether the response needs more than the state."""
        return self.rounds > 1 and (len(target.members) > 1 or not steady(target, self.rounds))

    def reply_at_once(self, turn: Turn[G], target: Player) -> Array | None:
        """The response's strategy, where it needs no plan."""
        if self.rounds > 1 or turn.rounds_left.max() > 1 or target.erratic:
            return None
        graph = self.graph(turn, len(turn.round))
        return self.game.backend.floats(graph.response(target)[0].T)

    def plan(self, start: Turn[G], player: Player, rows: int) -> Plan:
        """A response to a player from these states on. The player is shown about `rows` states at once."""
        tabled = steady(player, max(self.rounds, start.rounds_left[0]))
        graph = self.graph(start, rows, share=tabled and len(player.members) == 1)
        if tabled:
            return Bayesian(graph, player.role, graph.members(player))
        first = Bayesian(graph, player.role, graph.members(Player("uniform", player.role, self.game)))
        return plans.fitted(start, player, first.rounds, partial(Modelled, graph, player.role), first)

    # Memory.

    @property
    def table_bytes(self) -> int:
        """What a policy's table takes for a scenario."""
        return 8 * self._moves * (self.size.nodes if self.size else 0)

    def plan_bytes(self, target: Player) -> int:
        """What a plan keeps of a scenario."""
        cases = len(target.members) if steady(target, self.rounds) else self._moves**2 // 2
        return cases * self.table_bytes * 5 // 4 + (self.size.bytes if self.size else 0)

    def planning_bytes(self, target: Player) -> int:
        """What a scenario takes while its worst case is found."""
        count, watched = len(target.members), not steady(target, self.rounds)
        if self.strict and count > 1 and (needed := count * self.table_bytes * 9 // 4) > self.budget:
            raise ValueError(
                f"a mixture of {count:,} members needs about {needed / 1e6:,.0f} MB for one scenario, and the budget "
                f"is {self.budget / 1e6:,.0f} MB; give more `memory`, or drop the members of little weight"
            )
        playing = plans.WIDTH * target.row_bytes + 16 * plans.FITS * plans.WIDTH * self.rounds * (
            self._moves + 4
        )
        seen = max(one.view.row_bytes for _, one in target.members)
        return 2 * self.plan_bytes(target) + (playing if watched else seen)

    def chunk_size(self, row_bytes: int) -> int:
        """How many rows of that size the budget holds."""
        most = (stream.MOST_ROWS,) if hasattr(self.game.backend, "device") else ()
        return stream.chunk_size(row_bytes, self.budget, *most)

    def rows_at_once(self, players: Sequence[Player]) -> int:
        """How many states these players may be shown at once."""
        return self.chunk_size(max(one.view.row_bytes for one in players))


SCORING = Scoring()
