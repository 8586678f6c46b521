"""MOTChallenge sequences, UAVSwarm's among them: `gt/gt.txt` or `det/det.txt`, with `seqinfo.ini`.

UAVDT has the same rows in `NAME_gt.txt`, and in `NAME_gt_whole.txt` with levels and a class after the box.
"""

import configparser
import posixpath
import re
from collections.abc import Sequence

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.readers import mot_layout
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, Size, stated_size
from swarmenv.annotations.readers.table import NAME_THEM, Table, sample_rows, wrong_width
from swarmenv.annotations.report import LayoutError, MalformedError
from swarmenv.annotations.text import read_text, to_number, to_whole
from swarmenv.annotations.tree import Tree

COLUMNS = ("frame", "id", "left", "top", "width", "height", "score")
_ROLES = ("gt", "det")
_TRUTH = re.compile(r"(^|_)gt(_whole)?$")
_UAVDT_CLASSES = {1.0: "car", 2.0: "truck", 3.0: "bus"}
_EVIDENCE_ROWS = 4000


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
    return entry.stem in _ROLES or bool(_seqinfo(entry, tree))


def _read_seqinfo(entry: Entry) -> tuple[str, Size | None, int]:
    """The sequence's name, frame size and length."""
    parser = configparser.ConfigParser(
        interpolation=None, allow_no_value=True, inline_comment_prefixes=(";", "#")
    )
    lines = [" ".join(line.split()) for line in read_text(entry, limits.SETTINGS_BYTES).splitlines()]
    try:
        parser.read_file(lines, entry.shown)
    except configparser.Error as error:
        raise MalformedError(f"{entry.shown}: {' '.join(str(error).split()):.300}") from None
    sections = [parser[name] for name in parser.sections() if name.strip().lower() == "sequence"]
    values = {key: (value or "").strip("\"'") for section in sections for key, value in section.items()}
    try:
        size = stated_size(values.get("imwidth"), values.get("imheight"))
        length = to_whole(to_number(values.get("seqlength") or 0, "seqLength"), "seqLength", 0, limits.FRAMES)
    except MalformedError as error:
        raise MalformedError(f"{entry.shown}: {error}") from None
    return values.get("name", ""), size, length


def _layout(table: Table, context: Context, uavdt: bool) -> mot_layout.MotLayout:
    """Where the columns are, from the names or else from the numbers."""
    entry = table.entry
    if table.named:
        return mot_layout.MotLayout(len(COLUMNS))
    if uavdt:
        text = "UAVDT's rows were read as frame,id,left,top,width,height,out-of-view,occlusion,class"
        context.report.tell(text, entry.shown)
        return mot_layout.MotLayout(table.width, score=None)
    try:
        layout = mot_layout.decide(sample_rows(entry, _EVIDENCE_ROWS), table.width)
    except LayoutError as error:
        raise LayoutError(f"{entry.shown}: not MOTChallenge's columns: {error}; {NAME_THEM}") from None
    text = f"rows of {layout.width} fields were read as {layout}"
    if layout.doubt:
        context.report.doubt(f"{text}, but {layout.doubt}; --columns gives their order", entry.shown)
    elif layout.unusual:
        context.report.tell(
            f"{text}: {layout.unusual}. --columns gives another order", entry.shown, warn=True
        )
    elif layout.width != 9:
        context.report.tell(text, entry.shown)
    return layout


def _read(entry: Entry, context: Context) -> Labels:
    info = _seqinfo(entry, context.tree)
    name, size, length = _read_seqinfo(info) if info else ("", None, 0)
    own_name = "" if entry.stem in _ROLES else _TRUTH.sub("", entry.stem)
    name = name or own_name or posixpath.basename(sequence_folder(entry))
    labels = Labels("uavswarm", size_origin="seqinfo.ini")
    frames: dict[int, int] = {}
    table = Table(entry, context.columns)
    uavdt = entry.stem.endswith("gt_whole") and table.width == 9 and not table.named
    layout = _layout(table, context, uavdt)

    def take(row: list[float]) -> None:
        if len(row) < 6:
            raise wrong_width(row, "6 or more", (*COLUMNS, "..."))
        frame, track = to_whole(row[0], "frame", 0), to_whole(row[1], "id", -1)
        score = 1 if layout.score is None else row[layout.score]
        # Ground truth flags what to ignore with 0; a detection (id -1) has its confidence there.
        if score == 0 and track >= 0:
            labels.ignored += 1
        else:
            kind = _UAVDT_CLASSES.get(row[8], "object") if uavdt else "object"
            box = row[layout.start : layout.start + 4]
            labels.add(frames.get(frame, len(frames)), box, kind, track=track if track >= 0 else None)
            labels.predicted |= score not in (0, 1)
        frames.setdefault(frame, len(frames))

    table.read(context.report, COLUMNS, take, even=True)
    labels.predicted = (labels.predicted or not labels.tracks) and not _TRUTH.search(entry.stem)
    first = 0 if 0 in frames else 1
    for frame in range(first, first + length):
        frames.setdefault(frame, len(frames))
    labels.images = [Image(f"{frame:06d}", size, name) for frame in frames]
    return labels


def _fits(row: Sequence[float]) -> bool:
    """Shorter rows could as well be VisDrone rows that lost a field, so they need `in_layout`."""
    return len(row) >= 9 and row[0] % 1 == 0 and row[1] % 1 == 0 and row[4] > 1


READER = Reader("mot", _read, widths=(9, 10, 6, 7, 8), fits=_fits)
