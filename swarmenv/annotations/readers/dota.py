"""DOTA: a file for each image, with the four corners of a turned box, a class name and a difficulty."""

import re
from collections.abc import Sequence

from swarmenv.annotations.columns import hull
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name
from swarmenv.annotations.readers.table import Table
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import is_confidence, is_number, loose_number, split_fields, to_number

_PREAMBLE = re.compile(r"""["']?(imagesource|gsd|acquisition dates?)["']?\s*:""", re.IGNORECASE)
_CORNERS = [f"{axis}{corner}" for corner in "1234" for axis in "xy"]


def recognises(line: str) -> bool:
    """Whether a line is one of DOTA's preamble, or eight numbers and a word."""
    if _PREAMBLE.match(line):
        return True
    fields = split_fields(line)
    if not (9 <= len(fields) <= 12 and all(map(is_number, fields[:8]))) or is_number(fields[8]):
        return False
    a, b, c, d = (complex(*map(loose_number, fields[place : place + 2])) for place in (0, 2, 4, 6))
    # The diagonals of a quadrilateral cross; a box followed by flags and a word has no such shape.
    return _separates(a, c, b, d) and _separates(b, d, a, c) and (max(d.real, d.imag) > 2 or d.real % 1 > 0)


def _separates(start: complex, end: complex, one: complex, other: complex) -> bool:
    """Whether the line from `start` to `end` runs between the two other points."""
    turn = (end - start).conjugate()
    return ((one - start) * turn).imag * ((other - start) * turn).imag <= 0


def _fits(row: Sequence[float]) -> bool:
    """With a number for the class, only the shape tells the row from MOTChallenge's: a parallelogram."""
    if len(row) not in (9, 10) or max(row[6:8]) <= 4:
        return False
    _, _, width, height = hull(row[:8])
    skew = abs(row[0] - row[2] + row[4] - row[6]) + abs(row[1] - row[3] + row[5] - row[7])
    return skew < (width + height) / 10


def _read(entry: Entry, context: Context) -> Labels:
    labels = Labels(images=[Image(entry.name)], by_corners=True)

    def take(line: str) -> None:
        fields = split_fields(line)
        if len(fields) < 9:
            raise MalformedError(f"expected 10 fields (four corners, class, difficulty), found {len(fields)}")
        words = [fields[8], *(field for field in fields[9:] if not is_number(field))]
        labels.add(0, hull(list(map(to_number, fields, _CORNERS))), class_name(" ".join(words)))
        labels.predicted |= any(map(is_confidence, fields[8:]))

    table = Table(entry)
    table.each(context.report, take, (line for line in table.lines() if not _PREAMBLE.match(line[1])))
    return labels


READER = Reader("dota", _read, one_image=True, widths=(10, 9), fits=_fits)
