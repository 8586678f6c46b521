"""Running what is to be scored: in chunks of scenarios that all policies share, while the policies are tested."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from swarmenv.arrays import Array, to_numpy
from swarmenv.batch import stream
from swarmenv.evaluation.episodes import Episodes, copies
from swarmenv.evaluation.graph import Graph, key_of
from swarmenv.evaluation.plans import WIDTH, sign_of
from swarmenv.evaluation.scopes import PLANS, full_precision
from swarmenv.lazy import lazy
from swarmenv.policies import Player, Turn, other_role
from swarmenv.policies.witness import RANDOM, SAME, Witness
from swarmenv.progress import shown
from swarmenv.solvers.blanks import FieldRead
from swarmenv.solvers.unrolling import Unsolvable

T = TypeVar("T")

_REPLAYED_ROUNDS = 64


class Trial(NamedTuple):
    """The player in `role`, who is scored, and any opponent. The rest are `evaluate`'s arguments."""

    players: dict[str, Player]
    role: str
    seeds: range
    solved: int | None = None
    search: bool = False

    @property
    def player(self) -> Player:
        return self.players[self.role]

    @property
    def sign(self) -> float:
        return sign_of(self.role)


class Scenarios:
    """A chunk of seeds. What one task works out about it is there for the others.

    Args:
        scorer: the game's.
        seeds: the chunk.
        rows: the most states that a policy is shown at once.
    """

    def __init__(self, scorer: Any, seeds: range, rows: int) -> None:
        self._scorer, self.seeds, self.rows = scorer, seeds, rows
        self._kept: dict[Hashable, Any] = {}

    @lazy
    def start(self) -> Turn[Any]:
        game, rounds = self._scorer.game, np.zeros(len(self.seeds), np.int64)
        return Turn(game, game.scenarios(self.seeds), rounds, rounds + game.options.max_cycles)

    @lazy
    def graph(self) -> Graph:
        graph: Graph = self._scorer.graph(self.start, self.rows, self.seeds)
        return graph

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result for a key, computed once."""
        if key not in self._kept:
            self._kept[key] = compute()
        found: T = self._kept[key]
        return found


class Task(NamedTuple):
    """Some figures of some scenarios."""

    seeds: range
    measure: Callable[[Scenarios], Mapping[str, Array]]
    """It gives arrays with a row for each scenario."""
    row_bytes: int
    """The memory that it takes for a scenario, beside the tables."""
    tabled: Sequence[Player] = ()
    """The players whose tables it asks the graph for."""


class Found(NamedTuple):
    """What a trial's tasks have measured."""

    trial: Trial
    totals: stream.Totals
    scenarios: dict[str, np.ndarray]
    """If they are kept: "seed", and each figure with a row for each seed, or NaN where it was not measured."""


class Runner(NamedTuple):
    """How trials are run. `scorer` is the game's, and the rest are `evaluate`'s arguments."""

    scorer: Any
    chunk: int | None = None
    progress: Callable[[int], Any] | None = None
    per_scenario: bool = False

    def run(self, trials: Sequence[Trial], tasks: Callable[[Trial], Sequence[Task]]) -> list[Found]:
        """Measure the `tasks` of each trial.

        Scores rest on premises that only the work itself can test: that a policy's answer is a function of the
        observation, that nothing reads the game's unseen fields, and that every scenario can be unrolled. When one
        fails, the work starts again without it.
        """
        players = list({id(one): one for trial in trials for one in trial.players.values()}.values())
        engine, runner = self.scorer.game.exact_engine, self
        with full_precision():
            while True:
                witnesses = [None if player.fault else Witness() for player in players]
                for player, witness in zip(players, witnesses, strict=True):
                    player.watched_by(witness)
                seated = [self.scorer.seated(trial) for trial in trials]
                planned = [tasks(trial) for trial in seated]
                before = set(engine.read), engine.obstacle
                found = runner._measured(seated, planned)
                ranks = stream.gathered(([x and x.finish() for x in witnesses], engine.read, engine.obstacle))
                faults, reads, obstacles = zip(*ranks, strict=True)
                for name in set().union(*reads) - engine.read:
                    engine.keep(FieldRead(name))
                engine.obstacle = next(filter(None, obstacles), None)
                for player, *its in zip(players, *faults, strict=True):
                    player.watched_by(None)
                    player.fault = player.fault or next(filter(None, its), None)
                if not any(map(any, faults)) and before == (engine.read, engine.obstacle):
                    return found
                runner = self._replace(progress=None)

    def _measured(self, trials: list[Trial], planned: list[Sequence[Task]]) -> list[Found]:
        scorer, engine = self.scorer, self.scorer.game.exact_engine
        totals: dict[Any, stream.Moments] = {}
        kept: list[tuple[range, dict[Any, np.ndarray]]] = []
        tasks = [(number, task) for number, some in enumerate(planned) for task in some if task.seeds]
        before, rows = (len(engine.read), engine.obstacle), scorer.rows_at_once(_members(trials))

        def measure(seeds: range) -> dict[Any, Array]:
            if before != (len(engine.read), engine.obstacle):
                return {}  # Other ranks are still at work, so the run goes on to its end.
            chunk = Scenarios(scorer, seeds, rows)
            try:
                with PLANS.kept():
                    found = {(n, name): x for n, task in due for name, x in task.measure(chunk).items()}
            except FieldRead as read:
                engine.keep(read)
                return {}
            except Unsolvable as error:
                if engine.obstacle:
                    raise
                engine.obstacle = str(error)
                return {}
            if self.per_scenario:
                kept.append((seeds, {name: np.array(to_numpy(x)) for name, x in found.items()}))
            return found

        def done(rows: int) -> None:
            advance(rows * len(due))
            if self.progress is not None and counted:
                self.progress(rows)

        passes, (rank, ranks) = _passes(tasks), stream.world()
        work = sum(len(seeds) * len(due) for seeds, due, _ in passes) / ranks
        with shown("scoring", work, hidden=rank > 0) as advance:
            for seeds, due, counted in passes:  # noqa: B007
                tables = {key_of(one) for _, task in due for side in task.tabled for _, one in side.members}
                size = max(task.row_bytes for _, task in due) + (
                    len(tables) * scorer.table_bytes if tables else 0
                )
                chunk = scorer.chunk_size(size + 16 * len(due)) if self.chunk is None else self.chunk
                totals = stream.merge(totals, stream.run(measure, seeds, chunk, done))

        results = [
            Found(x, {}, {"seed": x.seeds.start + np.arange(len(x.seeds) * self.per_scenario)})
            for x in trials
        ]
        for (number, name), moments in totals.items():
            results[number].totals[name] = moments
        for seeds, arrays in (one for rank in stream.gathered(kept) for one in rank):
            for (number, name), x in arrays.items():
                whole, rows_of = trials[number].seeds, results[number].scenarios
                if name not in rows_of:
                    rows_of[name] = np.full((len(whole), *x.shape[1:]), np.nan)
                rows_of[name][seeds.start - whole.start : seeds.stop - whole.start] = x
        return results


def _passes(tasks: list[tuple[int, Task]]) -> list[tuple[range, list[tuple[int, Task]], bool]]:
    """Seeds, the tasks that run on them together, and whether that is the last pass over those seeds.

    The seeds are cut wherever a task begins or ends. Tasks with tables need small chunks, so they run apart.
    """
    found = []
    for first, stop in pairwise(sorted({end for _, x in tasks for end in (x.seeds.start, x.seeds.stop)})):
        due = [(number, task) for number, task in tasks if first in task.seeds]
        groups = [group for flag in (False, True) if (group := [x for x in due if bool(x[1].tabled) == flag])]
        found += [(range(first, stop), group, group is groups[-1]) for group in groups]
    return found


def _members(trials: Sequence[Trial]) -> list[Player]:
    return [one for trial in trials for side in trial.players.values() for _, one in side.members]


def check_replay(player: Player, start: Turn) -> None:
    """Set the `fault` of a policy with memory, if it answers the same episodes differently the second time."""
    if player.erratic or not player.remembers or start.rounds_left[0] == 1:
        return
    other, runs = other_role(player.role), []
    players = {player.role: player, other: Player("uniform", other, start.game)}
    for _ in range(2):
        episodes, answers = Episodes(copies(start, WIDTH // 2, 0)), list[np.ndarray]()
        while not episodes.over and len(answers) < _REPLAYED_ROUNDS:
            answers.append(to_numpy(episodes.play(players)[other == "defender"]))
        runs.append(answers)
    if any(stream.gathered(any(abs(a - b).max() > SAME for a, b in zip(*runs, strict=False)))):
        player.fault = RANDOM
