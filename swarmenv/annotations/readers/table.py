"""Text tables: the part that the readers of rows share."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from swarmenv.annotations import limits
from swarmenv.annotations.columns import MORE, Columns, contradiction, name_columns, roles
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import LayoutError, MalformedError, Report
from swarmenv.annotations.text import (
    find_separator,
    is_number,
    read_lines,
    refuse_grouped,
    split_fields,
    to_number,
)
from swarmenv.lazy import lazy

HEAD_LINES = 16
NAME_THEM = "--columns names the columns of another layout"
Line = tuple[int, str]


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


def header_index(head: Sequence[Line]) -> int:
    """Which of the first lines is the header, or -1. Only titles precede it."""
    found = -1
    for index, (_, line) in enumerate(head):
        fields = split_fields(line)
        numbers = sum(map(is_number, fields))
        if numbers > 4 and [field for field in fields if field] == list(map(str, range(numbers))):
            return index  # how a data frame names its columns when it is given no names
        if numbers > 1 or (fields and is_number(fields[0])):
            break
        if not numbers and (
            name_columns(fields)
            or (found < 0 and len(fields) >= 5 and sum(map(bool, roles(fields))) >= 2)
            or (len(fields) > 1 and index + 1 < len(head) and _all_numbers(head[index + 1][1], len(fields)))
        ):
            found = index
    return found


def _all_numbers(line: str, count: int) -> bool:
    fields = split_fields(line)
    return len(fields) == count and all(map(is_number, fields))


class Table:
    """A text file, opened as far as its first rows. `named` is set if a header or `given` names its box."""

    def __init__(self, entry: Entry, given: Sequence[str] = ()) -> None:
        self.entry = entry
        remarks: list[Line] = []
        self._rest = read_lines(entry, remarks=remarks)
        head = list(islice(self._rest, HEAD_LINES))
        self._above = header_index(head) + 1
        self.header = head[self._above - 1] if self._above else (0, "")
        self.head = head[self._above :]
        self.names = split_fields(self.header[1]) if self._above else []
        self.named = self._by_option(given) if given else None
        self.by_option = bool(self.named)
        if not self.named and self.names and len(self.names) >= self.width:
            self.named = name_columns(self.names, self.fields)
        for _, remark in remarks if not self.names else ():
            names = split_fields(remark.lstrip("# \t").rpartition(":")[2].strip())
            if not self.named and len(names) == self.width:
                self.named = name_columns(names, self.fields)

    @lazy
    def fields(self) -> list[list[str]]:
        """The first rows, split."""
        return [split_fields(line) for _, line in self.head]

    @lazy
    def width(self) -> int:
        """The usual number of fields."""
        widths = Counter(map(len, self.fields))
        return max(widths, key=lambda count: (widths[count], count), default=0)

    def _by_option(self, names: Sequence[str]) -> Columns | None:
        """The option is for the tables that have as many fields, with numbers where it puts the box."""
        open_ended = names[-1] == MORE or "outline" in names
        if not (self.width >= len(names) - 1 if open_ended else self.width == len(names)):
            return None
        named = name_columns(names, self.fields)
        fits = named and any(all(map(is_number, named.box_fields(row))) for row in self.fields)
        return named if fits else None

    def lines(self) -> Iterator[Line]:
        """All rows, once. Files that were joined repeat their header."""
        lines = chain(self.head, self._rest)
        return (line for line in lines if line[1] != self.header[1]) if self.names else lines

    def split(self, line: str) -> list[str]:
        """A row's fields. More of them than there are names would put values under the wrong name."""
        fields = split_fields(line)
        if self.names and len(fields) != len(self.names):  # a name may hold another separator
            fields = max(fields, split_fields(line, find_separator(self.header[1])), key=len)
        if self.named and len(fields) > len(names := self.named.names) and not {MORE, "outline"} & set(names):
            raise MalformedError(f"expected {len(names)} fields, one for each name, found {len(fields)}")
        return fields

    def each(self, report: Report, take: Callable[[str], None], lines: Iterable[Line] | None = None) -> None:
        """Pass each line to `take`, which may raise a MalformedError. If all fail, the error names the layout."""
        if self._above:
            report.skip("row", "header or title", f"{self.entry.shown}, line {self.header[0]}", self._above)
        faults: list[str] = []
        worked = False
        for number, line in self.lines() if lines is None else lines:
            try:
                take(line)
                worked = True
            except LayoutError:
                raise
            except MalformedError as error:
                faults.append(f"{self.entry.shown}, line {number}: {error}")
            while faults and (worked or (report.skip_bad and len(faults) > HEAD_LINES)):
                report.bad("row", faults.pop(0))
            if len(faults) > HEAD_LINES:
                break
        if faults:
            raise LayoutError(f"{faults[0]}, and no other row can be read; {NAME_THEM}")

    def read(
        self, report: Report, columns: Sequence[str], take: Callable[[list[float]], None], even: bool = False
    ) -> None:
        """Pass each row to `take`, which may raise a MalformedError. With `even`, all must be equally long.

        If a header names the columns, the rows come in the order of `columns` whatever their own.
        """
        if (named := self.named) and len(named.names) >= 8:
            named.complete(columns)
        if named and named.supplies(columns):
            self.each(report, lambda line: take(named.arrange(self.split(line), columns)))
            return
        if clash := contradiction(named.names if named else self.names, columns):
            raise LayoutError(
                f"{self.entry.shown}, line {self.header[0] or 1}: the header has {clash[0]!r:.40} where "
                f"{clash[1]} belongs, and does not name each of the {self.width} fields; {NAME_THEM}"
            )

        def parse(line: str) -> None:
            row = parse_numbers(line, columns)
            if even and len(row) != self.width:
                raise MalformedError(f"expected {self.width} fields like the other rows, found {len(row)}")
            take(row)

        self.each(report, parse)


def sample_rows(entry: Entry, count: int) -> list[list[float]]:
    """About `count` rows of numbers from all over a file that has no names: evidence for its layout."""
    rows = []
    table = Table(entry)
    length = 1 + max((len(line) for _, line in table.head), default=0)
    for _, line in islice(table.lines(), 0, None, 1 + entry.size // (length * count)):
        with suppress(MalformedError):
            rows.append(parse_numbers(line))
    return rows


def wrong_width(row: Sequence[float], expected: str, columns: Sequence[str]) -> MalformedError:
    """The error for a row with too few or too many fields."""
    return MalformedError(f"expected {expected} fields ({', '.join(columns)}), found {len(row)}")
