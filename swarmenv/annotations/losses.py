"""Warns of the signs of a misreading: many boxes clipped or dropped, or sizes that look like corners."""

from collections import Counter, defaultdict

from swarmenv.annotations.report import Report

OUTSIDE = "outside the image"
DROPPED = ("ignored region", "empty: no width or height", OUTSIDE, "duplicate row")
_HIGH, _HIGH_OUTSIDE = 0.25, 0.05
_ASK = "are the image sizes and the order of the columns (--columns) right?"


class Losses:
    """Counts for each folder or file of many images, so that a large sound one cannot hide a misread one."""

    def __init__(self) -> None:
        self.places: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def warn(self, report: Report) -> None:
        """Add one warning of each kind, for the first place that shows it."""
        found = defaultdict(list)
        for place, counts in self.places.items():
            dropped = {reason: counts[reason] for reason in DROPPED if counts[reason]}
            total = counts["used"] + sum(dropped.values())
            of = f"of {total:,} boxes in {place}"
            if counts["clipped"] > _HIGH * total:
                found["clipped"].append(f"{counts['clipped']:,} {of} were clipped at the border: {_ASK}")
            if counts[OUTSIDE] > _HIGH_OUTSIDE * total:
                found["outside"].append(f"{counts[OUTSIDE]:,} {of} lie outside their image: {_ASK}")
            elif sum(dropped.values()) > _HIGH * total:
                why = ", ".join(f"{count:,} × {reason}" for reason, count in dropped.items())
                found["dropped"].append(f"{sum(dropped.values()):,} {of} were dropped: {why}")
            if counts["past corner"] >= 0.98 * total and counts["just past corner"] >= max(3, total / 4):
                found["corners"].append(
                    f"in {place}, widths and heights always exceed left and top, as right and bottom edges would; "
                    "they were read as sizes. For a text table, --columns with right,bottom reads them as edges"
                )
        for first, *others in found.values():
            report.warnings.append(first + (f" (likewise in {len(others):,} more places)" if others else ""))
