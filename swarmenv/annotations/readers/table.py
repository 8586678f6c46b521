"""Text tables of numbers: the part that the VisDrone, MOTChallenge and YOLO readers share."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain, islice

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import MalformedError, Report
from swarmenv.annotations.text import is_number, read_lines, refuse_grouped, split_fields, to_number

HEAD_LINES = 16
_SPELLINGS = {
    "frame": "frame frameid frameindex",
    "id": "id trackid",
    "left": "left x xmin x1",
    "top": "top y ymin y1",
    "right": "right xmax x2",
    "bottom": "bottom ymax y2",
    "x centre": "x cx xc xcenter xcentre centerx",
    "y centre": "y cy yc ycenter ycentre centery",
    "width": "width w",
    "height": "height h",
    "score": "score conf confidence",
    "class": "class classid cls category categoryid label id",
    "truncation": "truncation",
    "occlusion": "occlusion",
}


def parse_numbers(line: str, columns: Sequence[str] = ()) -> list[float]:
    """The numbers on a line. A MalformedError names the first field that is none."""
    try:
        row = list(map(float, line.split("," if "," in line else None)))
        if sum(map(abs, row)) < limits.MAGNITUDE and "_" not in line and "\t\t" not in line:
            return row
    except ValueError:
        pass
    fields = split_fields(line)
    if ";" in line and "left" in columns:
        box = list(zip(fields, columns, strict=False))[columns.index("left") :][:4]
        if any(field.isdecimal() for field, _ in box):
            for field, name in box:
                refuse_grouped(field, name)
    return [
        to_number(field, columns[index] if index < len(columns) else f"field {index + 1}")
        for index, field in enumerate(fields)
    ]


def header_index(head: Sequence[tuple[int, str]]) -> int:
    """Which of the first lines is the header, or -1. It has five or more names; only titles precede it."""
    for index, (_, line) in enumerate(head):
        fields = split_fields(line)
        numbers = sum(map(is_number, fields))
        if numbers > 1 or (fields and is_number(fields[0])):
            break
        if not numbers and len(fields) >= 5 and (_meanings(fields).count(set()) <= len(fields) - 2):
            return index
        if not numbers and index + 1 < len(head) and _all_numbers(head[index + 1][1], len(fields)):
            return index
    return -1


def _all_numbers(line: str, count: int) -> bool:
    fields = split_fields(line)
    return len(fields) == count and all(map(is_number, fields))


def _meanings(names: Sequence[str]) -> list[set[str]]:
    words = [re.sub(r"^(bbox|bb|object|target)|[^a-z0-9]", "", name.lower().strip("<")) for name in names]
    return [{column for column, known in _SPELLINGS.items() if word in known.split()} for word in words]


def read_rows(
    entry: Entry,
    report: Report,
    columns: Sequence[str],
    take: Callable[[list[float]], None],
    even: bool = False,
) -> None:
    """Pass each row to `take`, which may raise a MalformedError. With `even`, all are to be equally long."""
    lines = read_lines(entry)
    head = list(islice(lines, HEAD_LINES))
    if (index := header_index(head)) >= 0:
        number, line = head[index]
        names = split_fields(line)
        for name, meanings, column in zip(names, _meanings(names), columns, strict=False):
            if meanings and column not in meanings:
                raise MalformedError(
                    f"{entry.shown}, line {number}: the header has {name!r:.40} where {column} belongs; "
                    f"the columns must be {', '.join(columns)}"
                )
        report.skip("row", "header or title", f"{entry.shown}, line {number}", index + 1)
        head = head[index + 1 :]
    widths = Counter(len(split_fields(line)) for _, line in head if even)
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    for number, line in chain(head, lines):
        try:
            row = parse_numbers(line, columns)
            if even and len(row) != width:
                raise MalformedError(f"expected {width} fields like the other rows, found {len(row)}")
            take(row)
        except MalformedError as error:
            report.bad("row", f"{entry.shown}, line {number}: {error}")


def wrong_width(row: Sequence[float], expected: str, columns: Sequence[str]) -> MalformedError:
    """The error for a row with too few or too many fields."""
    return MalformedError(f"expected {expected} fields ({', '.join(columns)}), found {len(row)}")
