"""Learning curves: their points, a CSV file for each run, and the picture that compares runs."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import swarmenv
from swarmenv import plots, policies
from swarmenv.batch import open_game
from swarmenv.checks import check_choice
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import Estimate, scoring
from swarmenv.names import printable
from swarmenv.outputs import write_output
from swarmenv_baselines import seeds

SCORES = ("value", "security", "exploitability", "nash_conv")
COLUMNS = (
    "steps",
    "cpu_seconds",
    "role",
    *SCORES,
    *(f"{s}_{end}" for s in SCORES for end in ("low", "high")),
)
REFERENCES = {"uniform": ":", "blind": "--", "ranked": "-."}
"""The scripted policies that a picture shows, if the game has them, and the style of each one's line."""
Curve = Sequence[Mapping[str, Any]]


class Panel(NamedTuple):
    """One pair of axes."""

    score: str
    runs: dict[str, Sequence[Curve]]
    """By label, a curve for each training seed."""
    levels: Mapping[str, float]
    """The scores of scripted policies."""


def validate(env_id: str, players: Mapping[str, Any], opponent: Any, options: Mapping[str, Any]) -> Curve:
    """Score a policy for one role, or for each, on the validation scenarios.

    The NashConv of two policies is that of the pair. That of one policy is with `opponent`.
    """
    sample = scoring(env_id).validation
    scenarios = seeds.VALIDATION[: sample.played]
    run: dict[str, Any] = {
        "episodes": len(scenarios),
        "seed": scenarios.start,
        "solved": sample.solved,
        "per_scenario": True,
    }
    results = [
        swarmenv.evaluate(env_id, x, opponent, role=role, **run, **options) for role, x in players.items()
    ]
    points = []
    for result in results:
        found = {name: getattr(result, name) for name in SCORES}
        if len(results) == 2:
            sums = np.sum([one.scenarios["exploitability"] for one in results if one.scenarios], 0)
            found["nash_conv"] = None if np.isnan(sums).all() else Estimate.of(sums[~np.isnan(sums)])
        point: dict[str, Any] = {"role": result.role}
        for name, estimate in found.items():
            for column, x in zip(
                (name, f"{name}_low", f"{name}_high"), estimate or [math.nan] * 3, strict=True
            ):
                point[column] = None if math.isnan(x) else round(x, 5)
        points.append(point)
    return points


def levels(env_id: str, role: str, score: str, opponent: Any, options: Mapping[str, Any]) -> dict[str, float]:
    """The scores of the game's `REFERENCES`, on the same scenarios as a curve's."""
    offered = policies.baseline_names(open_game(env_id, **options), role)
    found = {x: validate(env_id, {role: x}, opponent, options)[0][score] for x in REFERENCES if x in offered}
    return {name: level for name, level in found.items() if level is not None}


def aim(roles: Sequence[str], curve: Curve) -> str:
    """The score to show: the exploitability if both roles were trained and it is known, or else the value."""
    known = all(point["exploitability"] is not None for point in curve)
    return "exploitability" if len(roles) == 2 and known else "value"


def read(path: Path, role: str) -> Curve:
    """One role's points in a run's curve.csv; none if there is no file."""
    if not path.is_file():
        return []
    try:
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        rows = [row for row in rows if check_choice("role", row["role"], AGENTS) == role]
        others = [name for name in COLUMNS[1:] if name != "role"]
        return [
            {"steps": float(r["steps"])} | {k: float(r[k]) if r.get(k) else None for k in others}
            for r in rows
        ]
    except (KeyError, ValueError, csv.Error) as error:
        raise ValueError(f"{path} is not a learning curve that swarmenv train wrote ({error})") from None


def band(curves: Sequence[Curve], score: str) -> tuple[np.ndarray, ...]:
    """The steps at which all seeds were scored, and their mean, lowest and highest. One seed has its 95% interval."""
    steps = np.array(sorted(set.intersection(*({point["steps"] for point in curve} for curve in curves))))

    def column(curve: Curve, name: str) -> np.ndarray:
        return np.array([point.get(name) for point in curve if point["steps"] in steps], float)

    scores = np.array([column(curve, score) for curve in curves])
    if len(curves) == 1:
        return steps, scores[0], column(curves[0], f"{score}_low"), column(curves[0], f"{score}_high")
    return steps, scores.mean(0), scores.min(0), scores.max(0)


def draw(path: Path, panels: Mapping[str, Panel]) -> None:
    """Draw the panels under their titles, and write them to `path` with the ending of each of `plots.FORMATS`."""
    from matplotlib.ticker import EngFormatter

    note = "Validation scenarios. A band is the range of the seeds, or one seed's 95% interval."
    with plots.drawing(None, note, len(panels), 2.1) as figure:
        for axes, (title, (score, runs, references)) in zip(figure.axes, panels.items(), strict=True):
            lengths = []
            for label, curves in runs.items():
                steps, mean, *ends = band(curves, score)
                name = printable(label) + f", {len(curves)} seeds" * (len(curves) > 1)
                plots.line(axes, steps, mean, ends, name)
                lengths.append(steps[-1])
            for name, level in references.items():
                axes.axhline(level, color=plots.GREY, linestyle=REFERENCES[name], linewidth=0.8, label=name)
            if max(lengths) > 10 * min(lengths) > 0:
                axes.set_xscale("symlog", linthresh=10 ** round(math.log10(min(lengths))))
                axes.locator_params("x", subs=(1, 2, 5))
            axes.set(title=plots.wrapped(printable(title)), xlabel="steps", ylabel=score, xlim=(0, None))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    for name, data in plots.files(figure, path.name).items():
        write_output(path.with_name(name), data)
