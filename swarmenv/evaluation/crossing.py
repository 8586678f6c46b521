"""Every defender of a list against every attacker of another."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np

from swarmenv import policies, solvers
from swarmenv.arrays import Array, to_numpy
from swarmenv.backends import Device
from swarmenv.batch import open_game
from swarmenv.core.options import AGENTS, EnvOptions
from swarmenv.evaluation import premise, run
from swarmenv.evaluation.display import Grid, Shown, new_figure, saved
from swarmenv.evaluation.generic import SOLVED, Scorer
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.response import scorer_of
from swarmenv.evaluation.result import interval, plain
from swarmenv.evaluation.trial import Trial
from swarmenv.policies import Mixture, Player, PolicySource
from swarmenv.policies.player import name_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Entrants: TypeAlias = Iterable[PolicySource] | Mapping[str, PolicySource]

_LABELLED = 16
"""The most policies a side for which a plot writes the values in its cells."""
_LABEL = 32
"""The most characters of a name in a plot."""


@dataclass(frozen=True, repr=False, eq=False)
class Crossplay(Shown):
    """What `crossplay` found. Rows are defenders, columns are attackers, and values are the defender's."""

    env_id: str
    defenders: tuple[str, ...]
    attackers: tuple[str, ...]
    values: np.ndarray
    """(R, C): the means over scenarios."""
    low: np.ndarray
    """(R, C): the lower ends of their 95% intervals; NaN for one scenario."""
    high: np.ndarray
    exact: np.ndarray
    """(R, C): whether each scenario's value is exact. Otherwise it is from one episode's sampled moves."""
    episodes: int
    seed: int
    variant: str | None
    """The variant's digest."""

    def solve(self) -> solvers.Solution:
        """The equilibrium of the game in which each side picks one of its policies before it sees the scenario.

        Its `row` (R,) and `col` (C,) are weights for a `Mixture` of the defenders and of the attackers.
        """
        return solvers.exact(self.values)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the `solution` as plain JSON values."""
        solution = {name: plain(np.asarray(x)) for name, x in self.solve()._asdict().items()}
        return {name: plain(value) for name, value in vars(self).items()} | {"solution": solution}

    def grid(self) -> Grid:
        solution = self.solve()
        rows = [
            [name, *(f"{x:z.4f}" for x in values), f"{weight:z.3f}"]
            for name, values, weight in zip(self.defenders, self.values, solution.row, strict=True)
        ]
        rows.append(["weight", *(f"{x:z.3f}" for x in solution.col), ""])
        sampled = int((~self.exact).sum())
        caption = [
            f"The weights are the table's equilibrium, whose value is {solution.value:z.4f}.",
            f"95% intervals are within {(self.high - self.values).max():.4f}." * (self.episodes > 1),
            f"{sampled} of the values are from sampled moves." * (sampled > 0),
        ]
        header = ["defender \\ attacker", *self.attackers, "weight"]
        return Grid(self._title(), header, rows, " ".join(filter(None, caption)))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The table as a Matplotlib figure, with the equilibrium's weights. It is also saved, if a `path` is given."""
        solution, (rows, columns) = self.solve(), self.values.shape
        figure = new_figure(min(4.5 + 0.7 * columns, 18), min(2.4 + 0.42 * rows, 14))
        axes, reach = figure.subplots(), max(abs(self.values - solution.value).max(), 1e-9)
        limits = solution.value - reach, solution.value + reach
        image = axes.imshow(self.values, cmap="RdBu", vmin=limits[0], vmax=limits[1], aspect="auto")
        figure.colorbar(image, label="defender's value")
        labels = [
            [
                name[:_LABEL] + f" ({weight:.0%})" * (weight >= 0.005)
                for name, weight in zip(names, weights.tolist(), strict=True)
            ]
            for names, weights in ((self.defenders, solution.row), (self.attackers, solution.col))
        ]
        axes.set_yticks(range(rows), labels[0], parse_math=False)
        axes.set_xticks(
            range(columns), labels[1], parse_math=False, rotation=35, ha="right", rotation_mode="anchor"
        )
        axes.set(xlabel="attacker (weight in the equilibrium)", ylabel="defender")
        figure.suptitle(self._title(), parse_math=False, fontsize="medium")
        for (r, c), value in np.ndenumerate(self.values) if max(rows, columns) <= _LABELLED else ():
            colour = "white" if abs(value - solution.value) > 0.6 * reach else "black"
            axes.text(c, r, f"{value:z.3f}", ha="center", va="center", color=colour, fontsize="small")
        return saved(figure, path)

    def _title(self) -> str:
        return f"{self.env_id}: the defender's value in {self.episodes:,} scenario{'s' * (self.episodes > 1)}"


def crossplay(
    env_id: str,
    defenders: Entrants,
    attackers: Entrants,
    *,
    episodes: int | None = None,
    seed: int = 0,
    device: Device = "cpu",
    chunk: int | None = None,
    progress: Callable[[int], Any] | None = None,
    memory: int | str | None = None,
    **options: Unpack[EnvOptions],
) -> Crossplay:
    """The value of each defender against each attacker, on the same scenarios.

    In the formation game and Endurance each policy is asked once at each state, however many it meets, and the values
    are exact. In the Markov game, and for a policy with memory, each pair plays each scenario.

    Args:
        env_id: such as "Endurance-v0".
        defenders: R policies, or a dict of them by name.
        attackers: C policies, or a dict of them by name.
        episodes: the number of scenarios. By default 4,096, or 256 where many rounds are scored exactly.
        seed: the first seed.
        device: "cpu", "cuda", "mps" or "auto".
        chunk: the scenarios worked on at once.
        progress: called with the size of each finished chunk.
        memory: the budget of a chunk, as in `evaluate`.
        **options: the environment's options.

    Example:
        >>> table = crossplay("FormationVaried-v0", ["ring", "nash"], ["line", "uniform", "nash"], episodes=64)
        >>> table.values.shape, table.solve().row.round().tolist()
        ((2, 3), [0.0, 1.0])
    """
    named = {role: _named(given, role) for role, given in zip(AGENTS, (defenders, attackers), strict=True)}
    loaded = {role: [policies.load(one, env_id, options) for _, one in named[role]] for role in AGENTS}
    wanted: dict[str, Any] = Mixture(loaded["attacker"]).env_options | Mixture(loaded["defender"]).env_options
    wanted.update(options)
    game = open_game(env_id, device, **wanted)
    scorer, sides = scorer_of(game), [[run.seat(one, role, game) for one in loaded[role]] for role in AGENTS]
    if episodes is None:
        episodes = SOLVED if scorer.has_graph(game) and game.options.max_cycles > 1 else run.EPISODES
    everyone = [*sides[0], *sides[1]]
    seeds = run.seed_range(episodes, seed)
    whole = Trial(
        game,
        dict(zip(map(str, range(len(everyone))), everyone, strict=True)),
        "defender",
        seeds,
        None,
        False,
        chunk,
        progress,
        run.room(game, memory),
    )

    def compute(first_time: bool) -> tuple[Any, np.ndarray]:
        trial = whole if first_time else whole._replace(progress=None)
        pairs = [
            scorer.seated(trial._replace(players={"defender": defender, "attacker": attacker}))
            for defender in sides[0]
            for attacker in sides[1]
        ]
        exact = np.array(
            [
                scorer.has_graph(game)
                and all(steady(x, game.options.max_cycles) for x in pair.players.values())
                for pair in pairs
            ]
        )
        row_bytes = (
            max(pair.row_bytes for pair in pairs)
            + 24 * len(pairs)
            + exact.any() * scorer.graph_bytes(game, everyone)
        )
        totals = trial.total(lambda some: _values(scorer, trial, pairs, exact, some), seeds, int(row_bytes))
        return totals["values"], exact

    moments, exact = premise.tested(everyone, compute)
    shape = len(sides[0]), len(sides[1])
    values, low, high, exact = (np.reshape(x, shape) for x in (moments.mean, *interval(moments), exact))
    rows, columns = (tuple(name for name, _ in named[role]) for role in AGENTS)
    return Crossplay(
        game.options.env_id, rows, columns, values, low, high, exact, episodes, seed, run.digest(game)
    )


def _named(given: Entrants, role: str) -> list[tuple[str, PolicySource]]:
    if isinstance(given, Mapping):
        found = [(str(name), policy) for name, policy in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(
            f"the {role}s are a list of policies, or a dict of them by name, not a {type(given).__name__}"
        )
    else:
        found = [(name_of(policy), policy) for policy in given]
    if not found:
        raise ValueError(f"crossplay needs at least one {role}")
    return found


def _values(
    scorer: Scorer, trial: Trial, pairs: Sequence[Trial], exact: np.ndarray, seeds: range
) -> dict[str, Array]:
    """Each pair's values (B, pairs). The graph keeps each policy's table."""
    inducted: dict[int, Array] = {}
    play = scorer.stratified if scorer.has_graph(trial.game) else scorer.sampled
    if exact.any():
        graph = scorer.graph(trial.start(seeds), trial.rows_at_once())
        seats: list[Player] = [
            pairs[n].players[role] for n in np.flatnonzero(exact).tolist() for role in AGENTS
        ]
        tables = scorer.tables(graph, seats)
        for number, defence, attack in zip(
            np.flatnonzero(exact).tolist(), tables[::2], tables[1::2], strict=True
        ):
            inducted[number] = scorer.met(graph, defence, attack)
    found = [inducted[n] if exact[n] else play(pair, seeds)["value"] for n, pair in enumerate(pairs)]
    return {"values": np.stack([to_numpy(x) for x in found], -1)}
