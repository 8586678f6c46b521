"""The scores of any game: its value from sampled moves and, where it has a `Graph`, all the others exactly.

A game that names no scores of its own gets these, with the graph of its matrix if it has one round. A game's own
scores subclass `Scorer`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from swarmenv import policies
from swarmenv.arrays import Array, like, namespace, to_numpy
from swarmenv.batch import stream
from swarmenv.core.game import Game, State
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import plans
from swarmenv.evaluation.enclosure import enclosed
from swarmenv.evaluation.graph import Graph, MatrixGraph, Table
from swarmenv.evaluation.graph_plans import Bayesian, Modelled, by_place
from swarmenv.evaluation.plans import Plan, steady
from swarmenv.evaluation.response import Against
from swarmenv.evaluation.result import ENCLOSED, EXACT, LOWER_BOUND
from swarmenv.evaluation.sizes import Scoring
from swarmenv.evaluation.trial import Scores, Trial
from swarmenv.policies import Player, Turn
from swarmenv.policies.witness import RANDOM
from swarmenv.solvers.equilibrium import row_payoffs

G = TypeVar("G", bound=Game)

SOLVED = 256
"""The scenarios that get a worst case by default, where each takes milliseconds."""
_SOLVED_ROUNDS = 32
"""A game of more rounds than this solves fewer."""
_SAMPLED_ROUND = 2048
"""The same for a policy that must be sampled in a game of one round."""
_COPIES = 3
"""The arrays of a table's size that an induction holds at once."""


class Scorer(Generic[G]):
    """How a game's policies are scored and answered. It keeps nothing."""

    def solvable(self, game: G) -> bool:
        """Whether worst cases can be found."""
        return game.options.max_cycles == 1 and not game.departure

    def has_graph(self, game: G) -> bool:
        """Whether `graph` serves."""
        return self.solvable(game)

    def graph(self, start: Turn[G], rows: int) -> Graph:
        """All states that can follow `start`. A policy is shown at most `rows` of them at once."""
        return MatrixGraph(start, rows)

    def places(self, game: G) -> int:
        """An upper bound on a scenario's states, in all rounds together."""
        return 1

    def round_payoffs(self, turn: Turn[G]) -> Array | None:
        """What each pair of moves (B, R, C) adds to the value in this round, if that is known."""
        return turn.matrix if self.solvable(turn.game) else None

    def last_moves(self, state: State) -> tuple[Array, Array]:
        """The defender's and the attacker's moves (B,) that led to states."""
        return state.stance[:, 0], state.stance[:, 1]

    def share_left(self, game: G, t: int) -> float:
        """What turns the value of `game.solve` in round t into the unit of the whole game."""
        return 1.0

    def arena(self, game: G) -> G:
        """The game in which responses are planned: this one, or its like on the host."""
        return game

    def on_host(self, trial: Trial[G]) -> Trial[G]:
        """The same trial in the `arena`."""
        if (game := self.arena(trial.game)) is trial.game:
            return trial
        players = {role: Player(one.policy, role, game) for role, one in trial.players.items()}
        for role, player in players.items():
            player.fault = trial.players[role].fault
            player.watched_by(trial.players[role].witness)
        return trial._replace(game=game, players=players, budget=min(trial.budget, stream.MEMORY_BUDGET))

    # Scores.

    def score(self, trial: Trial[G]) -> Scores:
        """Every scenario's value, and the first scenarios' worst case."""
        trial = self.seated(trial)
        if not self.has_graph(trial.game):
            return Scores(trial.total(partial(self.sampled, trial), trial.seeds), {})
        method = self.method(trial)
        first = self.first(trial, method)
        graph_bytes = self.graph_bytes(trial.game, list(trial.players.values()))
        if not all(steady(player, trial.game.options.max_cycles) for player in trial.players.values()):
            totals = trial.total(partial(self.stratified, trial), trial.seeds)
            if method == LOWER_BOUND:
                totals |= self.lower_bounds(trial, first)
            elif method:
                totals |= trial.total(partial(self.induct, trial), first, graph_bytes, counted=False)
        else:
            exact = trial.seeds if self.inducts_all(trial) else first
            totals = trial.total(partial(self.induct, trial), first, graph_bytes)
            valued = trial.total(partial(self.induct, trial, worst=False), exact[len(first) :], graph_bytes)
            sampled = trial.total(partial(self.sampled, trial), trial.seeds[len(exact) :])
            totals = stream.merge(stream.merge(totals, valued), sampled)
        return Scores(totals, {"solved": len(first), "method": method} if first else {})

    def seated(self, trial: Trial[G]) -> Trial[G]:
        """With the true best response in the seat of `best-response`, if the other side has another policy."""
        players = dict(trial.players)
        for role, player in trial.players.items():
            other = trial.players[policies.other_role(role)]
            if player.responds and not other.responds and self.has_graph(trial.game):
                players[role] = Player(Against(other, player.name), role, trial.game)
        return trial._replace(players=players)

    def method(self, trial: Trial[G]) -> str | None:
        """How the scored policy's worst case is found, if it can be."""
        player, rounds = trial.players[trial.role], trial.game.options.max_cycles
        if steady(player, rounds):
            return EXACT if rounds == 1 or len(player.members) == 1 else ENCLOSED
        if isinstance(player.policy, Against):
            return None
        if rounds == 1:
            return LOWER_BOUND if player.fault in (None, RANDOM) else None
        return LOWER_BOUND if player.remembers or not player.fault else None

    def first(self, trial: Trial[G], method: str | None) -> range:
        """The seeds that get a worst case."""
        rounds = trial.game.options.max_cycles
        if method == EXACT:
            return trial.seeds
        few = (
            _SAMPLED_ROUND if rounds == 1 else max(SOLVED * _SOLVED_ROUNDS // max(rounds, _SOLVED_ROUNDS), 1)
        )
        return trial.first(few)[: None if method else 0]

    def inducts_all(self, trial: Trial[G]) -> bool:
        """Whether the scenarios without a worst case still get an exact value."""
        return True

    def graph_bytes(self, game: G, players: Sequence[Player]) -> int:
        """The memory that a scenario takes while these players' tables are inducted."""
        tables = sum(len(player.members) for player in players)
        seen = max(player.row_bytes for player in players)
        return seen + _COPIES * 8 * tables * self.places(game) * max(map(len, game.moves.values()))

    def induct(self, trial: Trial[G], seeds: range, worst: bool = True) -> dict[str, Array]:
        """Each seed's exact value if both players are steady and, with `worst`, its other scores."""
        graph = self.graph(trial.start(seeds), trial.rows_at_once())
        asked = {role: one for role, one in trial.players.items() if steady(one, graph.rounds)}
        tables = dict(zip(asked, self.tables(graph, list(asked.values())), strict=True))
        found = {}
        if len(tables) == 2:
            found["value"] = trial.sign * self.met(graph, *(tables[role] for role in AGENTS))
        if not worst:
            return found
        own, other = tables[trial.role], tables.get(policies.other_role(trial.role))
        value = trial.sign * graph.optimum(0)[:, 0]
        security, floor = self.worst(graph, trial.role, own)
        found["security"] = security
        found["exploitability"] = (value - security).clip(0)
        found["exploitability_bound"] = (value - floor).clip(0)
        if other is not None and (graph.rounds == 1 or len(other) == 1 or len(own) > 1):
            theirs = self.worst(graph, policies.other_role(trial.role), other, floor=False)[0]
            found["nash_conv"] = (-theirs - security).clip(0)
        return found

    def tables(self, graph: Graph, players: Sequence[Player]) -> list[list[tuple[float, Table]]]:
        """For each player, its members' chances and tables."""
        for player in players:  # A response would ask the same policies with no witness.
            for _, member in player.members:
                if member.seat is None:
                    graph.table(member)
        return [[(weight, graph.table(one)) for weight, one in player.members] for player in players]

    def met(
        self, graph: Graph, defence: list[tuple[float, Table]], attack: list[tuple[float, Table]]
    ) -> Array:
        """The defender's value (B,) when two sides' `tables` meet."""
        if graph.rounds == 1:
            defence, attack = _pooled(defence), _pooled(attack)
        return sum(v * w * graph.value(ours, theirs) for v, ours in defence for w, theirs in attack)

    def worst(
        self, graph: Graph, role: str, members: list[tuple[float, Table]], floor: bool = True
    ) -> tuple[Array, Array]:
        """A side's value (B,) against a response that can be played, and one that no response pushes it below."""
        weights, tables = zip(*(_pooled(members) if graph.rounds == 1 else members), strict=True)
        if len(tables) == 1:
            return (found := graph.worst(role, tables[0])), found
        chosen = by_place([getattr(table, "chosen", table) for table in tables]) if floor else None
        attained, least = enclosed(Bayesian(graph, role, tables, weights), to_numpy(graph.start.key), chosen)
        return like(attained, graph.reward), like(least, graph.reward)

    def lower_bounds(self, trial: Trial[G], seeds: range) -> stream.Totals:
        """The worst case of a policy that can only be watched: what a fitted response attains in fresh episodes."""
        player = trial.players[trial.role]

        def measure(some: range) -> dict[str, Array]:
            start = trial.start(some)
            security = plans.measured(start, player, self.plan(start, player, trial.rows_at_once()))
            value = trial.sign * to_numpy(start.solution.value)
            return {"security": security, "exploitability": value - security}

        return trial.total(measure, seeds, self.planning_bytes(trial.game, player), counted=False)

    def sampled(self, trial: Trial[G], seeds: range) -> dict[str, Array]:
        """Where `round_payoffs` are known, a round counts by both sides' probabilities, and draws only steer."""
        env = trial.started(seeds)
        start, expected, rewards = env.turn().state, 0.0, []
        for _ in range(env.max_cycles):
            turn = trial.turn(env)
            defence, attack = policies.strategies(turn, *(trial.players[role] for role in AGENTS))
            reward, _ = env.play(turn.sample("defender", defence), turn.sample("attacker", attack))
            if (payoffs := self.round_payoffs(turn)) is None:
                rewards.append(reward)
            else:
                expected = expected + (defence * row_payoffs(payoffs, attack)).sum(-1)
        value = trial.game.value(start, namespace(reward).stack(rewards, -1)) if rewards else expected
        return {"value": trial.sign * value}

    def stratified(self, trial: Trial[G], seeds: range) -> dict[str, Array]:
        """The `sampled` value. Each member of a mixture without memory plays, so that its draw adds no noise."""
        for role, player in trial.players.items():
            if len(player.members) > 1 and steady(player, trial.game.options.max_cycles):
                each = [
                    (weight, trial._replace(players=trial.players | {role: one}))
                    for weight, one in player.members
                ]
                return {"value": sum(weight * self.sampled(one, seeds)["value"] for weight, one in each)}
        return self.sampled(trial, seeds)

    # Responses.

    def check_response(self, game: G, target: Player) -> None:
        """Refuse to answer a policy that cannot be answered."""
        if not self.solvable(game):
            why = game.departure or "its worst cases are known only where max_cycles is 1"
            raise ValueError(f"no best response can be found in {game.options.env_id}: {why}")
        if target.responds:
            raise ValueError(
                "best-response is no fixed policy, since it follows the other side; give another"
            )

    def response_remembers(self, target: Player, rounds: int) -> bool:
        """Whether the response needs more than the state."""
        return rounds > 1 and (len(target.members) > 1 or not steady(target, rounds))

    def reply_at_once(self, turn: Turn[G], target: Player) -> Array | None:
        """The response's strategy, where it needs no plan."""
        game = turn.game
        if game.options.max_cycles > 1 or turn.rounds_left.max() > 1 or target.erratic:
            return None
        weights, members = zip(*target.members, strict=True)
        graph = self.graph(turn, len(turn.round))
        found = graph.response(target.role, [graph.table(one) for one in members], weights)
        return game.backend.floats(found[0][..., 0])

    def plan(self, start: Turn[G], player: Player, rows: int) -> Plan:
        """A response to a player from these states on. The player is shown about `rows` states at once."""
        self.check_response(start.game, player)
        graph = self.graph(start, rows)
        if not steady(player, max(start.game.options.max_cycles, graph.rounds)):
            return plans.fitted(start, player, graph.rounds, partial(Modelled, graph, player.role))
        weights, tables = zip(*self.tables(graph, [player])[0], strict=True)
        return Bayesian(graph, player.role, tables, weights)

    def plan_bytes(self, game: G, target: Player) -> int:
        """What a plan keeps of a scenario."""
        moves = max(map(len, game.moves.values()))
        cases = len(target.members) if steady(target, game.options.max_cycles) else moves + 1
        return 8 * cases * self.places(game) * (moves + 1)

    def planning_bytes(self, game: G, target: Player) -> int:
        """What a scenario takes while its plan is made."""
        seen = max(one.view.row_bytes for _, one in target.members)
        return 3 * self.plan_bytes(game, target) + seen * (
            1 if steady(target, game.options.max_cycles) else plans.WIDTH
        )

    def plans_at_once(self, game: G, target: Player, budget: int = stream.MEMORY_BUDGET) -> int:
        """How many scenarios a response plans together."""
        return stream.chunk_size(self.planning_bytes(game, target), budget)

    # What `explain` needs.

    def losses(self, trial: Trial[G], seeds: range) -> dict[str, Array] | None:
        """`by_round` (B, T), if it can be found exactly, and any other parts of the exploitability (B,).

        Round t is charged with how far the worst case falls when the policy, and not the equilibrium, plays it too.
        """
        if self.method(trial) != EXACT:
            return None
        graph = self.graph(trial.start(seeds), trial.rows_at_once())
        members = self.tables(graph, [trial.players[trial.role]])[0]
        return {"by_round": self.by_round(graph, trial.role, members)}

    def by_round(self, graph: Graph, role: str, members: list[tuple[float, Table]]) -> Array:
        """The `by_round` of one policy or, in a single round, of a mixture."""
        table, sign = _pooled(members)[0][1], 1.0 if role == "defender" else -1.0
        held = [graph.worst(role, table[:t], sign * graph.optimum(t)) for t in range(graph.rounds)]
        kept = namespace(held[0]).stack([*held, graph.worst(role, table)], -1)
        return kept[:, :-1] - kept[:, 1:]


def _pooled(members: list[tuple[float, Table]]) -> list[tuple[float, Table]]:
    """The members' probabilities averaged, which is the same policy in a game of one round."""
    if len(members) == 1:
        return members
    return [(1.0, [sum(weight * table[0] for weight, table in members)])]


SCORER: Scorer[Any] = Scorer()
SCORING = Scoring()
score = SCORER.score
