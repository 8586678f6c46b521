"""Decides which reader takes each file, mostly from its first rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from swarmenv.annotations import foreign
from swarmenv.annotations.columns import Columns
from swarmenv.annotations.entries import IMAGE_SUFFIXES, TABLE_SUFFIXES, Entry, fold
from swarmenv.annotations.readers import READERS, cvat, dota, mot, named, visdrone, yolo
from swarmenv.annotations.readers.base import Context, Reader
from swarmenv.annotations.readers.table import NAME_THEM, Table, parse_numbers
from swarmenv.annotations.readers.xml_stream import root_tag
from swarmenv.annotations.report import ForeignError, LayoutError, MalformedError, UnusedFileError
from swarmenv.annotations.sequences import named_as_output, superseded
from swarmenv.annotations.text import is_number, split_fields

_PROSE = re.compile(r"(read_?me|licen[cs]e|copying|notice|changelog|requirements|classes)([ ._-]\D*)?")
_METRIC = re.compile(r"(?i)(^|[\W_])(epoch|loss|precision|recall|mota|hota|idf1)([\W_]|$)")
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
class _Sample:
    """What a text file's first lines show. `width` is 0 if none looks like a row of numbers."""

    entry: Entry
    reader: Reader | None = None
    empty: bool = False
    width: int = 0
    line: int = 1
    short_mot: bool = False
    named: bool = False
    by_option: bool = False
    other: UnusedFileError | None = None


def _row_width(line: str) -> int:
    """The number of fields, if most are numbers; else 0. A broken row may mix its separators."""
    for fields in (split_fields(line), re.split(r"[\s,;]+", line)):
        if 2 * sum(map(is_number, fields)) > len(fields):
            return len(fields)
    return 0


def _reader_for_row(line: str, in_mot_layout: bool) -> Reader | None:
    """The reader whose format a row fits. `in_mot_layout` says that the file's name or place is MOTChallenge's."""
    try:
        row = parse_numbers(line)
    except MalformedError:
        return dota.READER if dota.recognises(line) else None
    if in_mot_layout and len(row) >= 6 and (row[4] > 1 or (row[1] % 1 == 0 and row[4] % 1)):
        return mot.READER
    return next((reader for reader in (dota.READER, *READERS.values()) if reader.fits(row)), None)


def _reader_for_columns(table: Table, columns: Columns, by_rows: Reader | None) -> Reader:
    """The reader for a table with named columns: a format's own if it has that format's, in any order."""
    has = columns.places.keys()
    numbered = "class" in has and all(is_number(columns.field(row, "class")) for row in table.fields[:1])
    if has & {"image", "sequence", "image width", "crowd"}:
        return named.READER
    if columns.relative:
        return yolo.READER if numbered and "frame" not in has else named.READER
    reader, order = (
        (visdrone.VIDEO, visdrone.VIDEO_COLUMNS) if "frame" in has else (visdrone.DET, visdrone.COLUMNS)
    )
    if by_rows is reader and columns.follows(order):
        return reader
    if numbered and has >= {"truncation", "occlusion"}:
        with suppress(MalformedError):
            if all(reader.fits(columns.arrange(row, order)) for row in table.fields[:1]):
                return reader
    if has >= {"frame", "id"} or (by_rows is mot.READER and columns.follows(mot.COLUMNS)):
        return mot.READER
    return named.READER


def _sniff(entry: Entry, context: Context) -> _Sample:
    table = Table(entry, context.columns)
    sample = _Sample(entry, empty=not table.head, named=bool(table.named), by_option=table.by_option)
    in_mot_layout = mot.in_layout(entry, context.tree)
    votes: Counter[Reader] = Counter()
    for number, line in table.head:
        votes.update(filter(None, [_reader_for_row(line, in_mot_layout)]))
        if not sample.width:
            sample.width, sample.line = _row_width(line), number
        if max(votes.values(), default=0) == 3:
            break
    sample.reader = votes.most_common(1)[0][0] if votes else None
    if table.named and table.head:
        sample.reader = _reader_for_columns(table, table.named, sample.reader)
    elif any(map(_METRIC.search, table.names)):
        sample.reader, sample.other = None, UnusedFileError("log of training or scores")
    elif sample.width > 8 and all(set(row) <= {"0", "1"} for row in table.fields):
        sample.reader, sample.other = None, UnusedFileError("attribute flags, not boxes")
    elif not sample.reader or len(table.head[0][1].split()) == 1 == len(table.fields[0]):
        sample.other = None if table.names and sample.width == 4 else foreign.text(table.fields)
        if sample.other:
            sample.reader = None
        elif in_mot_layout and sample.width:
            sample.reader = sample.reader or mot.READER
        elif sample.width:
            sample.short_mot = all(_reader_for_row(line, True) is mot.READER for _, line in table.head)
    return sample


def _reader_for_table(sample: _Sample, folder_reader: Reader | None, forced: Reader | None) -> Reader:
    """The reader for a text file, given its folder's usual one. A doubtful file is read, so that errors show."""
    entry = sample.entry
    if sample.reader:
        return (
            forced
            if forced and (sample.width in forced.widths or (sample.named and forced is named.READER))
            else sample.reader
        )
    if sample.empty:
        if entry.stem in ("gt", "det") or (folder_reader and not folder_reader.one_image):
            raise UnusedFileError("empty file of a sequence")
        if (
            folder_reader
            or entry.named
            or {"labels", "annotations"} & set(fold(entry.folder).split("/")[-2:])
        ):
            return (
                forced or folder_reader or READERS["yolo" if "/labels" in fold(entry.folder) else "visdrone"]
            )
        raise UnusedFileError("empty, and not among annotation files")
    if sample.other and not (folder_reader and folder_reader.one_image and sample.width < 15):
        raise sample.other
    expected = entry.named or entry.suffix == ".txt"
    if folder_reader and expected and (sample.width > 3 or any(map(str.isdigit, entry.stem))):
        return forced or folder_reader
    if not expected and sample.width > 3:
        raise ForeignError("a table whose columns are not known", None)
    if not (expected and sample.width > 3) and not (entry.named and (sample.width or forced)):
        raise UnusedFileError("text without annotation rows")
    if guess := forced or next((r for r in READERS.values() if r.widths[:1] == (sample.width,)), None):
        return guess
    raise LayoutError(
        f"{entry.shown}, line {sample.line}: {sample.width} fields fit no known format (YOLO has 5, VisDrone 8 or "
        f"10, MOTChallenge 9 or 10; --format mot takes 6 or more); {NAME_THEM}"
    )


def _reader_for_suffix(entry: Entry, forced: Reader | None) -> Reader | None:
    """The reader that the extension calls for, or None for a text table."""
    if entry.suffix in _REASONS:
        raise UnusedFileError(_REASONS[entry.suffix])
    if entry.suffix in foreign.SUFFIXES:
        raise ForeignError(foreign.SUFFIXES[entry.suffix])
    if _PROSE.fullmatch(entry.stem) and entry.suffix in (".txt", ""):
        raise UnusedFileError("read-me, licence or class list")
    whole = forced and not (forced.widths or forced.text)
    if entry.named and whole and entry.suffix not in (".json", ".xml"):
        return forced
    if entry.suffix == ".xml" and root_tag(entry) == cvat.ROOT:
        return cvat.READER
    for reader in READERS.values():
        if not (reader.widths or reader.text) and reader.suffix == entry.suffix:
            return reader
    if forced and whole:
        raise UnusedFileError(f"not the {forced.name} asked for")
    if entry.suffix in TABLE_SUFFIXES or entry.named:
        return None
    raise UnusedFileError("not an annotation file")


def _readers(entries: Iterable[Entry], context: Context, forced: Reader | None) -> dict[Entry, Reader]:
    report = context.report
    found: dict[Entry, Reader] = {}
    tables: list[_Sample] = []
    for entry in entries:
        with report.guard(entry.shown):
            if reader := _reader_for_suffix(entry, forced):
                found[entry] = reader
            else:
                tables.append(_sniff(entry, context))
    if context.columns and not any(sample.by_option for sample in tables):
        raise ValueError(
            f"--columns fits no text table: none has {len(context.columns)} fields with numbers for the box"
        )
    usual: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for sample in tables:
        if sample.reader:
            usual[sample.entry.folder][sample.reader.name] += 1
    # Next to an unsupported format, other tables are taken for its calibration files and lists.
    only_foreign = not (found or usual) and any(isinstance(sample.other, ForeignError) for sample in tables)
    tracking = any("mot" in counts for counts in usual.values())
    for sample in tables:
        counts = usual[sample.entry.folder]
        folder_reader = READERS[max(sorted(counts), key=counts.__getitem__)] if counts else None
        if (
            tracking and sample.short_mot and not folder_reader
        ):  # trackers often write only six or seven fields
            sample.reader = sample.reader or mot.READER
        with report.guard(sample.entry.shown):
            if only_foreign and not sample.other:
                raise UnusedFileError("text without annotation rows")
            found[sample.entry] = _reader_for_table(sample, folder_reader, forced)
    return found


def detect(entries: Iterable[Entry], context: Context, forced: Reader | None) -> list[tuple[Entry, Reader]]:
    """The files to read, in reading order. All others are accounted for in the report."""
    found = _readers(entries, context, forced)
    for entry, reader in list(found.items()):
        if forced and reader is not forced:
            context.report.skip(
                "file", f"looks like {reader.name}, not the {forced.name} asked for", entry.shown
            )
            del found[entry]
    videos = [entry for entry, reader in found.items() if reader in (mot.READER, visdrone.VIDEO)]
    for entry, reason in superseded(videos, context.tree):
        context.report.skip("file", reason, entry.shown)
        del found[entry]
    rank = {name: index for index, name in enumerate(READERS)}

    def reading_order(entry: Entry) -> tuple[bool, int, int, str, str]:
        """Among files of many images the largest goes first, so that a dataset is read before its splits."""
        reader = found[entry]
        output, size = (False, 0) if reader.one_image else (named_as_output(entry), entry.size)
        return output, rank[reader.name], -size, entry.folder, entry.path

    return [(entry, found[entry]) for entry in sorted(found, key=reading_order)]
