"""MOTChallenge sequences, UAVSwarm's among them: `gt/gt.txt` or `det/det.txt`, with `seqinfo.ini`."""

import configparser
import posixpath
from collections.abc import Sequence

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, Size, stated_size
from swarmenv.annotations.readers.table import read_rows, wrong_width
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import read_text, to_number, to_whole
from swarmenv.annotations.tree import Tree

_COLUMNS = ("frame", "id", "left", "top", "width", "height", "score")
_ROLES = ("gt", "det")


def sequence_folder(entry: Entry) -> str:
    """The folder of the sequence that a file belongs to."""
    parent, name = posixpath.split(entry.folder)
    return parent if fold(name) in _ROLES else entry.folder


def _seqinfo(entry: Entry, tree: Tree) -> Entry | None:
    found = (
        tree.listing(folder).files.get("seqinfo.ini") for folder in (entry.folder, sequence_folder(entry))
    )
    return next(filter(None, found), None)


def in_layout(entry: Entry, tree: Tree) -> bool:
    """Whether the file's name or place says that it is MOTChallenge."""
    return entry.stem in _ROLES or (sequence_folder(entry) != entry.folder and bool(_seqinfo(entry, tree)))


def _read_seqinfo(entry: Entry) -> tuple[str, Size | None, int]:
    """The sequence's name, frame size and length."""
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=(";", "#"))
    lines = [" ".join(line.split()) for line in read_text(entry, limits.SETTINGS_BYTES).splitlines()]
    try:
        parser.read_file(lines, entry.shown)
    except configparser.Error as error:
        raise MalformedError(f"{entry.shown}: {' '.join(str(error).split()):.300}") from None
    sections = [parser[name] for name in parser.sections() if name.strip().lower() == "sequence"]
    values = {key: value.strip("\"'") for section in sections for key, value in section.items()}
    try:
        size = stated_size(values.get("imwidth"), values.get("imheight"))
        length = to_whole(to_number(values.get("seqlength") or 0, "seqLength"), "seqLength", 0, limits.FRAMES)
    except MalformedError as error:
        raise MalformedError(f"{entry.shown}: {error}") from None
    return values.get("name", ""), size, length


def _read(entry: Entry, context: Context) -> Labels:
    info = _seqinfo(entry, context.tree)
    name, size, length = _read_seqinfo(info) if info else ("", None, 0)
    name = name or (posixpath.basename(sequence_folder(entry)) if entry.stem in _ROLES else entry.stem)
    labels = Labels("uavswarm", size_origin="seqinfo.ini")
    frames: dict[int, int] = {}

    def take(row: list[float]) -> None:
        if not 6 <= len(row) <= 10:
            raise wrong_width(row, "6 to 10", (*_COLUMNS, "..."))
        frame, track = to_whole(row[0], "frame", 0), to_whole(row[1], "id", -1)
        # Ground truth flags what to ignore with 0; a detection (id -1) has its confidence there.
        if len(row) > 6 and row[6] == 0 and track >= 0:
            labels.ignored += 1
        else:
            labels.add(
                frames.get(frame, len(frames)), row[2:6], "object", track=track if track >= 0 else None
            )
        frames.setdefault(frame, len(frames))

    read_rows(entry, context.report, _COLUMNS, take, even=True)
    first = 0 if 0 in frames else 1
    for frame in range(first, first + length):
        frames.setdefault(frame, len(frames))
    labels.images = [Image(f"{frame:06d}", size, name) for frame in frames]
    return labels


def _fits(row: Sequence[float]) -> bool:
    """Shorter rows could as well be VisDrone rows that lost a field, so they need `in_layout`."""
    return len(row) in (9, 10) and row[0] % 1 == 0 and row[1] % 1 == 0 and row[4] > 1


READER = Reader("mot", _read, widths=(9, 10, 6, 7, 8), fits=_fits)
