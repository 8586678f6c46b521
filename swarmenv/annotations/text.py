"""A file as text, lines, fields and numbers."""

import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import MalformedError
from swarmenv.files import open_text

UNDECODED = "\ufffd"
_NUMBERS = (int, float, Decimal)
_BLOCK = 2**16
_MOST_BLOCKS = 256  # Parsers scan a long value again for each block that it reaches into.
_TOP_LINES = 16
_PADDING = " \t\r\n\xa0\ufeff\u200b\x1a"
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_POINT_THOUSANDS = re.compile(r"[1-9]\.\d{3}")
_REMARK = re.compile(r"#+(\s|$)|sep=.?$|```")  # not #N/A or #DIV/0!, which stand where a number should
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\xa0\u202f](?=\d{3}(?!\d))")
_SPACE_BETWEEN = re.compile(r"[\d.]\s+[-+.\d]")


def read_blocks(entry: Entry, limit: int) -> Iterator[str]:
    """A file's text in pieces, without byte-order marks and DOS's end-of-file marks."""
    limits.check_size(entry.shown, entry.size, limit)
    with entry.open() as file, open_text(file) as text:
        while block := text.read(max(_BLOCK, entry.size // _MOST_BLOCKS)):
            if block := block.strip("\ufeff\x1a"):
                yield block


def read_text(entry: Entry, limit: int) -> str:
    """A whole file's text."""
    return "".join(read_blocks(entry, limit))


def read_lines(
    entry: Entry, limit: int = limits.TABLE_BYTES, remarks: list[tuple[int, str]] | None = None
) -> Iterator[tuple[int, str]]:
    """Numbered, trimmed lines, without blank ones, `# comments` and a spreadsheet's `sep=`.

    The comments near the top, one of which may be a header, are added to `remarks`.
    """
    limits.check_size(entry.shown, entry.size, limit)
    with entry.open() as file, open_text(file) as text:
        for number, line in enumerate(iter(partial(text.readline, limits.LINE_CHARS + 1), ""), 1):
            if len(line.rstrip("\n")) > limits.LINE_CHARS:
                raise limits.LimitError(
                    f"{entry.shown}, line {number}: longer than the limit of {limits.LINE_CHARS:,} characters"
                )
            if not (line := line.rstrip(_PADDING + ",;").lstrip(_PADDING)):
                continue
            if not _REMARK.match(line):
                yield number, line
            elif remarks is not None and number <= _TOP_LINES:
                remarks.append((number, line))


def find_separator(line: str) -> str:
    """The semicolon, tab or comma that parts a line's fields, or "" for spaces."""
    if ";" in line:
        return ";"
    if "\t" in line and ",\t" not in line and "\t," not in line:
        return "\t"
    return "," if "," in line and not _spaced_numbers(line) else ""


def split_fields(line: str, separator: str = "") -> list[str]:
    """A line's fields, unquoted. By default the line itself shows the separator."""
    if not (separator := separator or find_separator(line)):
        return [field.strip('"') for field in line.split()]
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif separator == "\t" and " " in line and _spaced_numbers(line):
        fields = line.split()
    else:
        fields = line.split(separator)
    fields = [field.strip(_PADDING) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _spaced_numbers(line: str) -> bool:
    """Whether spaces part the numbers, so that any comma is a decimal one."""
    return len(_SPACE_BETWEEN.findall(line)) > 1 and not re.search(r"[^\W\deE]|,\s", line)


def _float(text: str) -> float:
    return float((text if text.isascii() else _SPACED_THOUSANDS.sub("", text)).replace(",", "."))


def to_number(value: object, name: str) -> float:
    """A finite number from a field of any format. A decimal comma is accepted where it is unambiguous."""
    if isinstance(value, str) and _THOUSANDS.fullmatch(value.strip()):
        raise MalformedError(f"{name} {value!r} is ambiguous; write it with no comma or with a decimal point")
    try:
        if isinstance(value, str) and "_" not in value:
            number = _float(value)
        elif isinstance(value, _NUMBERS) and not isinstance(value, bool):
            number = float(value)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        cause = "is missing" if value in (None, "") else f"{value!r:.40} is not a number"
        raise MalformedError(f"{name} {cause}") from None
    if not abs(number) < limits.MAGNITUDE:
        raise MalformedError(f"{name} {value!r:.40} is not a finite number below {limits.MAGNITUDE:g}")
    return number


def refuse_grouped(value: object, name: str) -> None:
    """Refuse a count of pixels such as 1.010, which a spreadsheet may have written for 1010."""
    if isinstance(value, str) and _POINT_THOUSANDS.fullmatch(value):
        raise MalformedError(f"{name} {value!r} is ambiguous; write it with no thousands separator")


def is_confidence(field: str) -> bool:
    """Whether a field holds a number with a fraction, as a model's score does and a flag does not."""
    return is_number(field) and _float(field) % 1 > 0


def loose_number(field: str) -> float:
    """A field's number, or 0 if it has none: for guessing a layout, never for a box."""
    return _float(field) if is_number(field) else 0.0


def is_number(field: str) -> bool:
    """Whether a field looks like a number, usable or not."""
    try:
        _float(field)
    except ValueError:
        return False
    return True


def to_whole(number: float, name: str, low: int, high: float = limits.MAGNITUDE) -> int:
    """A whole number within bounds; 12.0 is 12."""
    if not low <= number <= high or number != (whole := int(number)):
        bounds = f"of {low} or more" if high == limits.MAGNITUDE else f"from {low} to {high:,.0f}"
        raise MalformedError(f"{name} {number:.10g} is not a whole number {bounds}")
    return whole


def to_size(width: object, height: object) -> tuple[int, int]:
    """An image's size in pixels."""
    refuse_grouped(width, "image width")
    refuse_grouped(height, "image height")
    return (
        to_whole(to_number(width, "image width"), "image width", 1, limits.IMAGE_SIDE),
        to_whole(to_number(height, "image height"), "image height", 1, limits.IMAGE_SIDE),
    )
