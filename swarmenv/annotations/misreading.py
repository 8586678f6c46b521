"""The signs that boxes were misread: many are clipped or dropped, or their sizes look like corners."""

from collections import Counter

from swarmenv.annotations.report import Report

OUTSIDE = "outside the image"
DROPPED = ("ignored region", "empty: no width or height", OUTSIDE, "duplicate row")
_HIGH, _HIGH_OUTSIDE = 0.25, 0.05
_CHANCE = 8
"""Fewer boxes than this may show a sign by chance, and only get a warning."""
_ASK = "are the image sizes and the order of the columns (--columns) right?"


def check_counts(report: Report, place: str, counts: Counter[str]) -> None:
    """Judge one folder or file of many images, so that a large sound one cannot hide a misread one."""
    dropped = {reason: counts[reason] for reason in DROPPED if counts[reason]}
    total = counts["used"] + sum(dropped.values())

    def doubt(count: int, text: str) -> None:
        where = f"{count:,} of {total:,} boxes in {place}"
        if count >= _CHANCE:
            report.doubt(text, where)
        else:
            report.tell(text, where, warn=True)

    if counts["past corner"] >= 0.98 * total and counts["just past corner"] >= max(3, total / 4):
        doubt(
            counts["past corner"],
            "widths and heights exceed left and top, as right and bottom edges would; for a text table, --columns "
            "with right,bottom reads them as edges",
        )
    if counts["clipped"] > _HIGH * total:
        doubt(counts["clipped"], f"many boxes cross the border: {_ASK}")
    if counts[OUTSIDE] > _HIGH_OUTSIDE * total:
        doubt(counts[OUTSIDE], f"many boxes lie outside their image: {_ASK}")
    elif sum(dropped.values()) > _HIGH * total:
        where = f"{sum(dropped.values()):,} of {total:,} in {place}"
        report.tell(f"many boxes were dropped: {', '.join(dropped)}", where, warn=True)
