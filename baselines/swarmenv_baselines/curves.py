"""Learning curves: their points, a CSV file for each run, and the picture that compares runs."""

import csv
import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import swarmenv
from swarmenv import policies
from swarmenv.batch import open_game
from swarmenv.checks import check_choice
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import Estimate, scoring
from swarmenv.outputs import write_output
from swarmenv.render.names import printable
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
TITLE_WIDTH = 70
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
    """The steps, the mean over seeds, and the lowest and highest seed. One seed has its 95% interval instead."""
    steps = np.array(sorted({point["steps"] for curve in curves for point in curve}))

    def column(curve: Curve, name: str) -> np.ndarray:
        return np.interp(steps, *np.array([(point["steps"], point.get(name)) for point in curve], float).T)

    scores = np.array([column(curve, score) for curve in curves])
    if len(curves) == 1:
        return steps, scores[0], column(curves[0], f"{score}_low"), column(curves[0], f"{score}_high")
    return steps, scores.mean(0), scores.min(0), scores.max(0)


def draw(path: Path, panels: Mapping[str, Panel]) -> None:
    """Draw a PNG with the panels under their titles."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(6.4 * columns, 3.8 * rows + 0.2), layout="constrained")
    figure.supxlabel(
        "Validation scenarios. A band is the range of the seeds, or one seed's 95% interval.", size=9
    )
    for index, (title, (score, runs, references)) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index, xlabel="steps", ylabel=score)
        axes.set_title(_fitted(title), fontsize=10, parse_math=False)
        lines, labels, lengths = [], [], []
        for label, curves in runs.items():
            steps, mean, low, high = band(curves, score)
            lines += axes.plot(steps, mean)
            axes.fill_between(steps, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
            labels.append(label + f", {len(curves)} seeds" * (len(curves) > 1))
            lengths.append(steps[-1])
        lines += [
            axes.axhline(y, color="0.35", linestyle=REFERENCES[x], linewidth=1) for x, y in references.items()
        ]
        if max(lengths) > 10 * min(lengths) > 0:
            axes.set_xscale("symlog", linthresh=10 ** round(math.log10(min(lengths))))
        axes.set_xlim(left=0)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
        for text in axes.legend(lines, [*map(_fitted, labels), *references], fontsize=8).get_texts():
            text.set_parse_math(False)
    figure.savefig(image := io.BytesIO(), format="png", dpi=90, metadata={"Software": None})
    write_output(path, image.getvalue())


def _fitted(text: str) -> str:
    return textwrap.fill(printable(text), TITLE_WIDTH, max_lines=2, placeholder="...")
