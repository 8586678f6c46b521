"""The report's plots, from our tables. A hollow diamond marks each figure that the paper prints."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from swarmenv import plots
from swarmenv.names import brief
from swarmenv_audits.findings import Row
from swarmenv_audits.report.pages import Image
from swarmenv_audits.results import Results


class Plot:
    """Draws columns of the results' tables on one pair of axes, with the intervals that they have."""

    def __init__(self, results: Results, axes: Axes) -> None:
        self.axes = axes
        self.tables = {name: t for audit in results["audits"].values() for name, t in audit["tables"].items()}
        self.paper = {claim["id"]: claim["paper"] for claim in results["claims"] if claim["ours"] is not None}

    def rows(self, table: str, **where: Any) -> list[Row]:
        rows = self.tables.get(table, {"rows": []})["rows"]
        return [row for row in rows if where.items() <= row.items()]

    def line(self, rows: list[Row], column: str, label: str, **style: Any) -> None:
        """Draw a column against the rows' raster sides or swarm sizes. A variant's rows may lack it."""
        if column in rows[0]:
            x = [row.get("side") or int(row["swarms"].partition("v")[0]) for row in rows]
            plots.line(self.axes, x, *_column(rows, column), label=label, **style)
            self.axes.set_xscale("log")
            self.axes.set_xticks(x, map(str, x))
            self.axes.set_xticks([], minor=True)
            self.axes.set_xlabel("pixels a side" if "side" in rows[0] else "agents a side")

    def bars(self, rows: list[Row], names: str, column: str) -> dict[str, int]:
        """Draw a bar for each row, and give each name's place."""
        plots.bars(self.axes, [brief(row[names]) for row in rows], *_column(rows, column))
        return {row[names]: place for place, row in enumerate(rows)}

    def diamond(self, x: float | None, y: float | None, label: str = "paper", colour: str = "black") -> None:
        if x is not None and y is not None:
            self.axes.plot(
                x, y, "D", color=colour, markerfacecolor="none", markersize=5, label=label, zorder=3
            )

    def mark(self, **places: float) -> None:
        """Mark the paper's figure of each of these claims at its x, if this run could pose it."""
        for claim, x in places.items():
            self.diamond(x, self.paper.get(claim))


def _column(rows: list[Row], name: str) -> tuple[list[float], Any]:
    ends = [[row[f"{name}_{end}"] for row in rows] for end in ("low", "high") if f"{name}_{end}" in rows[0]]
    return [row[name] for row in rows], ends or None


def _policies(table: str, column: str, run: str, figure: str, label: str, plot: Plot) -> None:
    places, best = plot.bars(plot.rows(table), "policy", column), plot.paper.get(f"{run}Best{figure}")
    plot.diamond(best, places.get(plot.paper.get(f"{run}BestPolicy", "")))
    if best and f"{run}Gain" in plot.paper:
        plot.diamond(best - plot.paper[f"{run}Gain"], places["fixed screen"])
    plot.axes.set_xlabel(label)


def _mw_gap(plot: Plot) -> None:
    axes, rows = plot.axes, plot.rows("formation_convergence")
    steps, mean, *ends, bound = (
        [row[name] for row in rows] for name in ("steps", "mean_gap", "least_gap", "largest_gap", "envelope")
    )
    plots.line(axes, steps, mean, ends, label="mean and range")
    plots.line(axes, steps, bound, label="the theorem's bound", linestyle="--", marker="")
    for row in plot.rows("scale_sweep", swarms="all"):
        axes.plot(768, row["mean_gap"], marker="s", linestyle="", label="the sweep's mean")
    plot.mark(RemoteGpuMeanGap=768, MeanSaddleGap=4000)
    axes.set(xscale="log", yscale="log", xlabel="steps", ylabel="MW gap")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _formations(plot: Plot) -> None:
    tuned = plot.rows("formation_values", quantity="tuned screen")[0]
    row = {
        name.replace("mean", "worst_case").replace("quantity", "formation"): x for name, x in tuned.items()
    }
    places = plot.bars([*plot.rows("formation_fixed"), row], "formation", "worst_case")
    for claim, name in (("MeanFixedScreenValue", "screen"), ("MeanTunedScreenValue", "tuned screen")):
        plot.diamond(plot.paper.get(claim), places.get(name))
    plot.axes.set_xlabel("worst-case payoff")


def _mixing_gain(plot: Plot) -> None:
    starts, games = ([row[name] for row in plot.rows("formation_gain")] for name in ("gain_from", "games"))
    plot.axes.bar(starts, games, 0.01, align="edge", color=plots.SKY, edgecolor="white")
    plot.axes.set(xlabel="MW's worst case less the ring's", ylabel="games")


def _screens(ending: str, figure: str, label: str, plot: Plot) -> None:
    rows = plot.rows("scale_sizes")
    for screen in ("fixed", "tuned"):
        plot.line(rows, screen + ending, f"{screen} screen")
    plot.line(rows, "mw" + ending, "mixed (MW)", linestyle="--")
    plot.mark(**{f"ThirtyTwo{screen}{figure}": 32 for screen in ("Fixed", "Tuned")})
    plot.axes.set_ylabel(label)


def _readout(plot: Plot) -> None:
    rows = plot.rows("readout_accuracy")
    plot.line(rows, "accuracy", "nearest centroid")
    plot.line(rows, "chance", "chance", color=plots.GREY, linestyle=":", marker="")
    plot.mark(CvAccuracy=6, ThirtyTwoVisualAccuracy=32)
    plot.axes.set_ylabel("held-out accuracy")


def _encoders(column: str, figure: str, plot: Plot) -> None:
    selected = plot.rows("field_selection", grid="paper")
    plot.line(plot.rows("field_encoders", bandwidth=0), column, "fixed-pixel")
    plot.line(selected, column, "selected")
    plot.line(selected, f"test_{column}", "selected, new states", linestyle="--")
    # A diamond has the colour of the encoder that it is about.
    sides = {"ThirtyTwo": 32, "Best": plot.paper.get("FieldResolutionBestSide"), "OneTwentyEight": 128}
    for name, side in sides.items():
        plot.diamond(side, plot.paper.get(f"FieldResolution{name}{figure}"), "paper, fixed-pixel", plots.BLUE)
    plot.diamond(128, plot.paper.get(f"FieldOptimizedOneTwentyEight{figure}"), "paper, selected", plots.RED)
    plot.axes.set_ylabel(column.replace("_", " "))


def _occupancy(plot: Plot) -> None:
    rows = plot.rows("field_encoders", bandwidth=0)
    plot.line(rows, "entropy", "normalised entropy")
    plot.line(rows, "active_cells", "share of active cells")
    plot.mark(FieldResolutionOneTwentyEightEntropy=128)
    plot.axes.set(ylabel="occupancy", ylim=(0, 1))


_MEANS = "with 95% intervals"
_REPEATS = f"{_MEANS} over the repeats"
_PLOTS: dict[str, tuple[str, Callable[[Plot], None], str]] = {
    "fixed-policies": (
        "markov_policies",
        partial(_policies, "markov_policies", "value", "Markov", "Value", "value"),
        f"Each fixed policy's value, {_MEANS}.",
    ),
    "conditioned-policies": (
        "markov_conditioned",
        partial(_policies, "markov_conditioned", "value", "RemoteMarkov", "Value", "value, conditioned"),
        "The same, conditioned on the localizers. The paper's fixed screen is its best value less its gain.",
    ),
    "mw-gap": (
        "formation_convergence",
        _mw_gap,
        "How far MW is from equilibrium. The point at 768 is the sweep.",
    ),
    "formations": ("formation_fixed", _formations, f"Each formation's worst case, {_MEANS}."),
    "mixing-gain": ("formation_gain", _mixing_gain, "What mixing gains over the fixed ring."),
    "swarm-values": (
        "scale_sizes",
        partial(_screens, "", "ScreenValue", "the defender's value"),
        f"The defender's value by swarm size, {_MEANS}.",
    ),
    "swarm-leakage": (
        "scale_sizes",
        partial(_screens, "_leakage", "Leakage", "leakage"),
        f"Leakage under a line attack, {_MEANS}.",
    ),
    "readout": (
        "readout_accuracy",
        _readout,
        "The regime read from an image. The band holds 95% of experiments.",
    ),
    "field-accuracy": (
        "field_selection",
        partial(_encoders, "accuracy", "Accuracy"),
        f"Accuracy, {_REPEATS}.",
    ),
    "field-error": ("field_selection", partial(_encoders, "hotspot_error", "Error"), f"Error, {_REPEATS}."),
    "field-loss": (
        "field_selection",
        partial(_encoders, "joint_loss", "JointLoss"),
        f"Joint loss, {_REPEATS}.",
    ),
    "field-occupancy": ("field_encoders", _occupancy, f"How full a fixed-pixel raster is, {_REPEATS}."),
    "entropy-budget": (
        "markov_policies",
        partial(_policies, "markov_policies", "E", "Markov", "Entropy", "final entropy budget"),
        f"Each fixed policy's final entropy budget, {_MEANS}.",
    ),
}
"""By its file's name: the table without which a plot is left out, what draws it, and its caption."""
_OPENING = ("fixed-policies", "conditioned-policies", "mw-gap")
"""The plots at the top of the page. Any other is shown under its table's audit."""


def draw(results: Results) -> list[Image]:
    """Draw each plot whose table is in the results."""
    owners = {table: name for name, audit in results["audits"].items() for table in audit["tables"]}
    images = []
    for name, (table, fill, caption) in _PLOTS.items():
        if table not in owners:
            continue
        with plots.drawing(None) as figure:
            fill(Plot(results, figure.axes[0]))
        if figure.axes[0].has_data():
            images.append(
                Image(None if name in _OPENING else owners[table], caption, plots.files(figure, name))
            )
    return images
