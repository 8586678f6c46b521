"""Where a policy loses: by round, by part of its move, and by scenario."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from swarmenv import plots
from swarmenv.arrays import Array, to_numpy
from swarmenv.backends import Device
from swarmenv.batch.stream import Moments
from swarmenv.core.options import EnvOptions
from swarmenv.evaluation import plans, run
from swarmenv.evaluation.display import Grid, Shown
from swarmenv.evaluation.episodes import Episodes, copies
from swarmenv.evaluation.generic import EPISODES, Scorer
from swarmenv.evaluation.notes import ADVICE
from swarmenv.evaluation.result import EXACT, KNOWS_ALL, Estimate, described, estimates_grid, plain
from swarmenv.evaluation.trial import Runner, Scenarios, Task, Trial
from swarmenv.names import printable
from swarmenv.policies import PolicySource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WORST = 5
"""The scenarios that are listed."""
_COSTLIEST = 3
_PARTS = {
    "with_efforts": "with the equilibrium's efforts",
    "with_formations": "with the equilibrium's formations",
}


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Shown):
    """What `explain` found. Every figure is a mean over the scenarios that `evaluate` solves."""

    env_id: str
    role: str
    policy: str
    method: str
    """As in `Evaluation`. If it is not "exact", `by_round` is estimated from episodes against the response."""
    exploitability: Estimate
    by_round: np.ndarray
    """(T,): each round's part of the exploitability, which they sum to.

    Let the policy play the first t rounds, and the equilibrium the rest. Entry t is how far the worst case falls when
    the policy plays one round more.
    """
    by_round_interval: np.ndarray
    """(2, T): the lower and upper ends of their 95% intervals; NaN for one scenario."""
    worst_seeds: tuple[int, ...]
    """The scenarios with the highest exploitability, from the worst down."""
    scenarios: dict[str, np.ndarray]
    """Each scenario's "seed" and "exploitability" and, where there are any, the two fields below."""
    variant: str | None
    game: str
    options: dict[str, Any]
    """The variant's digest, and the game's class and options, as in `Evaluation`."""
    with_efforts: Estimate | None = None
    """Endurance: the exploitability that remains when the equilibrium chooses the efforts."""
    with_formations: Estimate | None = None
    """Endurance: the same when it chooses the formations, and the policy the efforts."""

    def to_dict(self) -> dict[str, Any]:
        """The fields, but for `scenarios`, as plain JSON values."""
        return {name: plain(value) for name, value in vars(self).items() if name != "scenarios"}

    def grid(self) -> Grid:
        count = len(self.scenarios["seed"])
        found = {"exploitability" + ", at least" * (self.method != EXACT): (self.exploitability, count)}
        found |= {
            label: (getattr(self, name), count) for name, label in _PARTS.items() if getattr(self, name)
        }
        costliest = [
            f"{t + 1} ({self.by_round[t]:z.4f})" for t in (-self.by_round).argsort(kind="stable")[:_COSTLIEST]
        ]
        worst = [f"{seed} ({loss:z.4f})" for seed, loss in zip(self.worst_seeds, self._worst(), strict=True)]
        caption = [
            f"Costliest rounds, counted from 1: {', '.join(costliest)}." * (len(self.by_round) > 1),
            "The split by round is estimated from played episodes." * (self.method != EXACT),
            f"Worst scenarios, for watch --seed: {', '.join(worst)}.",
            KNOWS_ALL,
        ]
        return estimates_grid(self._title(), "mean", found, " ".join(filter(None, caption)))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """One Matplotlib figure of all of it. It is also saved, if a `path` is given."""
        parts = {"as it is": self.exploitability} | {
            label.removeprefix("with the ").replace(" ", "\n"): x
            for name, label in _PARTS.items()
            if (x := getattr(self, name))
        }
        rounds, losses = len(self.by_round), np.sort(self.scenarios["exploitability"])[::-1]
        with plots.drawing(
            path, printable(self._title()), 1 + (rounds > 1) + (len(parts) > 1), 1.5
        ) as figure:
            panels = iter(figure.axes)
            if rounds > 1:
                plots.line(axes := next(panels), 1 + np.arange(rounds), self.by_round, self.by_round_interval)
                axes.set(xlabel="round", ylabel="part of the exploitability")
                axes.locator_params("x", integer=True)
            if len(parts) > 1:
                means, *ends = np.array(list(parts.values())).T
                plots.bars(axes := next(panels), list(parts), means, ends, digits=4)
                axes.set(xlabel="exploitability")
            plots.line(axes := next(panels), 1 + np.arange(len(losses)), losses)
            label = f"seeds {', '.join(map(str, self.worst_seeds))}"
            plots.line(axes, 1 + np.arange(len(self.worst_seeds)), self._worst(), label=label, linestyle="")
            axes.set(
                xlabel="scenarios, from the worst", ylabel="exploitability", ylim=(min(losses[-1], 0), None)
            )
            axes.locator_params("x", integer=True)
        return figure

    def _worst(self) -> np.ndarray:
        return self.scenarios["exploitability"][np.array(self.worst_seeds) - self.scenarios["seed"][0]]

    def _title(self) -> str:
        return f"{self.env_id}: where {self.policy} loses as the {self.role} ({self.method})"


def explain(
    env_id: str,
    policy: PolicySource = "uniform",
    *,
    role: str | None = None,
    episodes: int = EPISODES,
    seed: int = 0,
    device: Device = "cpu",
    chunk: int | None = None,
    progress: Callable[[int], Any] | None = None,
    solved: int | None = None,
    memory: int | str | None = None,
    **options: Unpack[EnvOptions],
) -> Explanation:
    """Split the exploitability that `evaluate` gives for the same arguments.

    Args:
        env_id: such as "Endurance-v0".
        policy: any policy.
        role: the policy's.
        episodes: the number of scenarios, of which the first `solved` are used.
        seed: the first seed.
        device: "cpu", "cuda", "mps" or "auto".
        chunk: the scenarios worked on at once.
        progress: called with the size of each finished chunk.
        solved: as in `evaluate`.
        memory: the budget of a chunk, as in `evaluate`.
        **options: the environment's options.

    Example:
        >>> found = explain("Endurance-v0", "myopic", episodes=4, max_cycles=8)
        >>> found.by_round.shape, bool(abs(found.by_round.sum() - found.exploitability.mean) < 1e-6)
        ((8,), True)
    """
    entrant, seeds = run.Entrant.of(env_id, policy, role, options), run.seed_range(episodes, seed)
    scorer = run.open_scorer(env_id, device, memory, seed, entrant.options)
    if scorer.game.continuous("defender"):
        raise ValueError(
            "a continuous action has no exploitability to explain, since its game has no finite matrix"
        )
    scorer.check_response(player := entrant.seated(scorer))

    def tasks(trial: Trial) -> list[Task]:
        totals: list[Task] = scorer.solving_tasks(trial)
        more = 4 * scorer.table_bytes + (scorer.method(player) != EXACT) * plans.WIDTH * player.row_bytes
        return totals + [Task(x.seeds, partial(_parts, scorer, trial), x.row_bytes + more) for x in totals]

    whole = Trial({player.role: player}, player.role, seeds, run.checked_solved(solved))
    found = Runner(scorer, chunk, progress, per_scenario=True).run([whole], tasks)[0]
    if not (fields := scorer.fields(found)).get("method"):
        why = f"the {player.role} {player.fault}; {ADVICE}" if player.fault else "no scenario is solved"
        raise ValueError(f"there is no exploitability to explain: {scorer.obstacle or why}")
    method, rows = fields["method"], {name: x[: fields["solved"]] for name, x in found.scenarios.items()}
    losses, by_round = rows["exploitability"], rows["by_round"].mean(0)
    if method != EXACT:  # The total is known better than the few episodes that split it can tell.
        by_round += (losses.mean() - by_round.sum()) / len(by_round)
    parts: dict[str, Any] = {name: Estimate.of(rows[name]) for name in _PARTS if name in rows}
    rounds = Moments.of(rows["by_round"])
    return Explanation(
        role=player.role,
        policy=player.name,
        method=method,
        exploitability=Estimate.of(losses),
        by_round=by_round,
        by_round_interval=np.array(rounds.interval) + by_round - rounds.mean,
        worst_seeds=tuple(rows["seed"][(-losses).argsort(kind="stable")[:WORST]].tolist()),
        scenarios={name: rows[name] for name in ("seed", "exploitability", *_PARTS) if name in rows},
        **described(scorer.game),
        **parts,
    )


def _parts(scorer: Scorer, trial: Trial, chunk: Scenarios) -> dict[str, Array]:
    found = scorer.losses(trial, chunk)
    return found if "by_round" in found else found | {"by_round": _played(scorer, trial, chunk)}


def _played(scorer: Scorer, trial: Trial, chunk: Scenarios) -> np.ndarray:
    """How far (B, T) each round lowers what has been earned plus the value of the rest, against the response."""
    game, width, rests = scorer.game, plans.WIDTH // 2, list[np.ndarray]()
    plan = scorer.plan(chunk.start, trial.player, chunk.rows)
    episodes = Episodes(copies(chunk.start, width, plans.FRESH))

    def look_ahead() -> None:
        rest = to_numpy(episodes.turn.solution.value * episodes.live)
        if (
            game.value_is_mean
        ):  # The solution's value is a mean over the rounds left, which are a share of the whole.
            left = game.backend.floats(np.tile(np.arange(scorer.rounds) >= len(rests), (len(rest), 1)))
            rest = rest * to_numpy(
                game.value(episodes.start.state, left) / game.value(episodes.start.state, left**0)
            )
        rests.append(trial.sign * rest.reshape(-1, width).mean(-1))

    record = plans.play(episodes, trial.player, plan.rounds, plan.walk(width), width, seen=look_ahead)
    kept = [plans.earned(episodes, trial.role, record, t) for t in range(len(rests) + 1)]
    kept = [x + rest for x, rest in zip(kept, rests, strict=False)] + kept[-1:] * (
        1 + scorer.rounds - len(rests)
    )
    return -np.diff(np.stack(kept, -1))
