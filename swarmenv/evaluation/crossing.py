"""Every defender of a list against every attacker of another."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np

from swarmenv import plots, policies, solvers
from swarmenv.backends import Device
from swarmenv.core.options import AGENTS, EnvOptions
from swarmenv.evaluation.display import Grid, Shown
from swarmenv.evaluation.generic import SOLVED
from swarmenv.evaluation.result import Estimate, described, plain
from swarmenv.evaluation.run import Entrant, open_scorer, seed_range
from swarmenv.evaluation.trial import Runner, Task, Trial
from swarmenv.names import brief
from swarmenv.policies import PolicySource
from swarmenv.policies.player import name_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Entrants: TypeAlias = Iterable[PolicySource] | Mapping[str, PolicySource]

_LABELLED = 6
"""The most attackers for which a plot has room to write the values in its cells."""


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
    game: str
    options: dict[str, Any]
    """The game's class and options, as in `Evaluation`."""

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
        reach, title = max(abs(self.values - solution.value).max(), 1e-9), self._title()
        if self.episodes > 1:
            title += f", within ±{(self.high - self.values).max():.2g} at 95%"
        with plots.drawing(path, title, height=1.6 + 0.17 * min(rows, 48)) as figure:
            (axes,) = figure.axes
            limits = {"vmin": solution.value - reach, "vmax": solution.value + reach}
            figure.colorbar(axes.pcolormesh(self.values, cmap="RdBu", **limits), location="top")
            axes.set_yticks(*_ticks(self.defenders, solution.row, 48))
            axes.set_xticks(*_ticks(self.attackers, solution.col, 16), rotation=90)
            axes.set(xlabel="attacker (equilibrium weight)", ylabel="defender", ylim=(rows, 0))
            for (r, c), value in np.ndenumerate(self.values) if columns <= _LABELLED else ():
                colour = "white" if abs(value - solution.value) > 0.6 * reach else "black"
                axes.text(c + 0.5, r + 0.5, f"{value:z.3f}", ha="center", va="center", color=colour, size=6)
        return figure

    def _title(self) -> str:
        return f"{self.env_id}: the defender's value in {self.episodes:,} scenario{'s' * (self.episodes > 1)}"


def _ticks(names: tuple[str, ...], weights: np.ndarray, room: int) -> tuple[list[float], list[str]]:
    """The places and labels of a side's policies. Where they are too many, evenly spaced ones are named."""
    places = range(0, len(names), -(-len(names) // room))
    labels = [brief(names[k]) + (f" ({weights[k]:.0%})" if weights[k] >= 0.005 else "") for k in places]
    return [k + 0.5 for k in places], labels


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

    Each policy is asked once at each state, however many it meets, and the values are exact. In a game with too many
    states for that, and for a policy with memory, each pair plays each scenario. A policy's `env_options` choose its
    view, and never change the game.

    Args:
        env_id: such as "Endurance-v0".
        defenders: R policies, or a dict of them by name.
        attackers: C policies, or a dict of them by name.
        episodes: the number of scenarios. By default 4,096, or 256 where many rounds are scored exactly, and
            fewer where a best response must search each one.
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
    sides = [
        [Entrant(x, policies.load(x, env_id, options), role, {}) for _, x in named[role]] for role in AGENTS
    ]
    wanted: dict[str, Any] = dict(options)
    for one in sides[0]:  # A defender may need continuous actions, which all others must then take too.
        wanted = policies.needed_options(wanted, {"defender": one.policy})
    scorer = open_scorer(env_id, device, memory, seed, wanted)
    rows, columns = ([one.seated(scorer) for one in side] for side in sides)
    if episodes is None:
        episodes = scorer.episodes(rows + columns)
        episodes = SOLVED if scorer.rounds > 1 and scorer.size and scorer.affordable >= SOLVED else episodes
    seeds, exact = seed_range(episodes, seed), {}

    def tasks(trial: Trial) -> list[Task]:
        cheap = scorer.affordable >= min(SOLVED, len(seeds))
        inducted, sampled = scorer.value_tasks(trial, len(seeds) if cheap else scorer.valued(trial))
        exact[id(trial)] = not sampled.seeds
        return [inducted, sampled]

    pairs = [Trial({"defender": x, "attacker": y}, "defender", seeds, 0) for x in rows for y in columns]
    found, shape = Runner(scorer, chunk, progress).run(pairs, tasks), (len(rows), len(columns))
    values, low, high = np.transpose([Estimate.of(x.totals["value"]) for x in found]).reshape(3, *shape)
    names = [tuple(name for name, _ in named[role]) for role in AGENTS]
    return Crossplay(
        defenders=names[0],
        attackers=names[1],
        values=values,
        low=low,
        high=high,
        exact=np.reshape([exact[id(x.trial)] for x in found], shape),
        episodes=len(seeds),
        seed=seeds.start,
        **described(scorer.game),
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
