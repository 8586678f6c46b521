"""Decides which reader takes each file, mostly from its first rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from swarmenv.annotations.entries import IMAGE_SUFFIXES, TABLE_SUFFIXES, Entry, fold
from swarmenv.annotations.readers import READERS, mot
from swarmenv.annotations.readers.base import Context, Reader
from swarmenv.annotations.readers.table import HEAD_LINES, header_index, parse_numbers
from swarmenv.annotations.report import MalformedError, UnusedFileError
from swarmenv.annotations.text import is_number, read_lines, split_fields

_PROSE = re.compile(r"(read_?me|licen[cs]e|copying|notice|changelog|requirements|classes)([ ._-]\D*)?")
_REASONS = {
    **dict.fromkeys(IMAGE_SUFFIXES, "image, used at most for its size"),
    **dict.fromkeys((".ini", ".yaml", ".yml", ".names"), "settings, used at most for sizes or class names"),
    **dict.fromkeys(
        (".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar"), "archive other than zip: unpack it"
    ),
    **dict.fromkeys((".md", ".pdf", ".sketch", ".cache"), "not an annotation file"),
    ".zip": "archive inside an archive: unpack it",
}


@dataclass
class _Table:
    """What a text file's first lines show. `width` is 0 if none looks like a row of numbers."""

    entry: Entry
    reader: Reader | None = None
    empty: bool = False
    width: int = 0
    line: int = 1


def _row_width(line: str) -> int:
    """The number of fields, if most are numbers; else 0. A broken row may mix its separators."""
    for fields in (split_fields(line), re.split(r"[\s,;]+", line)):
        if 2 * sum(map(is_number, fields)) > len(fields):
            return len(fields)
    return 0


def _sniff(entry: Entry, context: Context) -> _Table:
    head = list(islice(read_lines(entry), HEAD_LINES))
    head = head[header_index(head) + 1 :]
    table = _Table(entry, empty=not head)
    placed = mot.in_layout(entry, context.tree)
    votes: Counter[str] = Counter()
    for number, line in head:
        with suppress(MalformedError):
            row = parse_numbers(line)
            if placed and len(row) in mot.READER.widths and row[4] > 1:
                votes["mot"] += 1
            else:
                votes.update(islice((name for name, reader in READERS.items() if reader.fits(row)), 1))
        if not table.width:
            table.width, table.line = _row_width(line), number
        if max(votes.values(), default=0) == 3:
            break
    if votes:
        table.reader = READERS[votes.most_common(1)[0][0]]
    elif placed and table.width:
        table.reader = mot.READER
    return table


def _settle(table: _Table, beside: Reader | None, forced: Reader | None) -> Reader:
    """The reader for a text file, given its folder's usual one. A doubtful one is read, to show why."""
    entry = table.entry
    if table.reader:
        return forced if forced and table.width in forced.widths else table.reader
    if table.empty:
        if entry.stem in ("gt", "det") or (beside and not beside.one_image):
            raise UnusedFileError("empty file of a sequence")
        if beside or entry.named or {"labels", "annotations"} & set(fold(entry.folder).split("/")[-2:]):
            return forced or beside or READERS["yolo" if "/labels" in fold(entry.folder) else "visdrone"]
        raise UnusedFileError("empty, and not among annotation files")
    expected = entry.named or entry.suffix == ".txt"
    if beside and expected and (table.width > 3 or any(map(str.isdigit, entry.stem))):
        return forced or beside
    if not (expected and table.width > 3) and not (entry.named and (table.width or forced)):
        raise UnusedFileError("text without annotation rows")
    if guess := forced or next((r for r in READERS.values() if r.widths[:1] == (table.width,)), None):
        return guess
    raise MalformedError(
        f"{entry.shown}, line {table.line}: {table.width} fields fit no known format "
        "(YOLO has 5, VisDrone 8 or 10, MOTChallenge 9 or 10); --format names one"
    )


def _by_name(entry: Entry, forced: Reader | None) -> Reader | None:
    """The reader that the extension calls for, or None for a text table."""
    if entry.suffix in _REASONS:
        raise UnusedFileError(_REASONS[entry.suffix])
    if _PROSE.fullmatch(entry.stem) and entry.suffix in (".txt", ""):
        raise UnusedFileError("read-me, licence or class list")
    if entry.named and forced and entry.suffix not in (".json", ".xml") and not forced.widths:
        return forced
    for reader in READERS.values():
        if not reader.widths and reader.suffix == entry.suffix:
            return reader
    if forced and not forced.widths:
        raise UnusedFileError(f"not the {forced.name} asked for")
    if entry.suffix in TABLE_SUFFIXES or entry.named:
        return None
    raise UnusedFileError("not an annotation file")


def detect(entries: Iterable[Entry], context: Context, forced: Reader | None) -> list[tuple[Entry, Reader]]:
    """The files to read, in reading order. All others are accounted for in the report."""
    report = context.report
    found: list[tuple[Entry, Reader]] = []
    tables: list[_Table] = []
    for entry in entries:
        with report.guard(entry.shown):
            if reader := _by_name(entry, forced):
                found.append((entry, reader))
            else:
                tables.append(_sniff(entry, context))
    usual: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for table in tables:
        if table.reader:
            usual[table.entry.folder][table.reader.name] += 1
    for table in tables:
        counts = usual[table.entry.folder]
        beside = READERS[max(sorted(counts), key=counts.__getitem__)] if counts else None
        with report.guard(table.entry.shown):
            found.append((table.entry, _settle(table, beside, forced)))

    truths = {
        mot.sequence_folder(entry) for entry, reader in found if reader is mot.READER and entry.stem == "gt"
    }
    chosen = []
    for entry, reader in found:
        derived = reader is mot.READER and entry.stem != "gt" and re.match(r"(gt|det)(_|$)", entry.stem)
        if forced and reader is not forced:
            report.skip("file", f"looks like {reader.name}, not the {forced.name} asked for", entry.shown)
        elif derived and mot.sequence_folder(entry) in truths:
            report.skip("file", "its sequence has a gt.txt, which is used instead", entry.shown)
        else:
            chosen.append((entry, reader))
    rank = {name: index for index, name in enumerate(READERS)}
    # Among files of many images the largest goes first, so that a whole is read before its parts.
    return sorted(chosen, key=lambda c: (rank[c[1].name], 0 if c[1].one_image else -c[0].size, c[0].path))
