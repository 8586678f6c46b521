"""VisDrone's own text files: DET has one for each image, MOT and VID one for each sequence."""

from collections.abc import Callable, Hashable, Sequence

from swarmenv.annotations.columns import HIGH
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader
from swarmenv.annotations.readers.table import Table, wrong_width
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import split_fields, to_whole

# Categories 1 to 10. Category 0 is an ignored region and 11 is "others", which the benchmark does not score.
CLASSES = (
    *("pedestrian", "people", "bicycle", "car", "van"),
    *("truck", "tricycle", "awning-tricycle", "bus", "motor"),
)
COLUMNS = ("left", "top", "width", "height", "score", "class", "truncation", "occlusion")
VIDEO_COLUMNS = ("frame", "id", *COLUMNS)
_CATEGORIES = frozenset(range(12))
_LEVELS = frozenset(range(-1, 3))


def _fits(row: Sequence[float]) -> bool:
    return (
        len(row) >= 8
        and 0 <= row[4] <= 1
        and row[5] in _CATEGORIES
        and row[6] in _LEVELS
        and row[7] in _LEVELS
    )


def _add(labels: Labels, image: int, row: Sequence[float], track: Hashable = None) -> None:
    if not _fits(row):
        to_whole(row[5], "category", 0, 11)
        to_whole(row[6], "truncation", -1, 2)
        to_whole(row[7], "occlusion", -1, 2)
        raise MalformedError(f"score {row[4]:g} is not between 0 and 1")
    labels.predicted |= 0 < row[4] < 1 or row[6] == row[7] == -1  # the benchmark's format for results
    if row[4] == 0 or not 0 < row[5] < 11:
        labels.ignored += 1
    else:
        labels.add(image, row[:4], CLASSES[int(row[5]) - 1], int(row[7]) if row[7] > 0 else 0, track)


def _read_rows(
    entry: Entry, context: Context, columns: Sequence[str], take: Callable[[list[float]], None]
) -> None:
    """Further fields are passed over if every row has them: the four flags show where the box is."""
    table = Table(entry, context.columns)
    width = len(columns)
    if not table.named and table.head and len(split_fields(table.head[0][1])) > width:
        width = max(width, table.width)
    if width > len(columns):
        text = f"rows of {width} fields were read as VisDrone's {','.join(columns)}, and the rest passed over"
        context.report.tell(text, entry.shown)

    def check(row: list[float]) -> None:
        if len(row) != width:
            raise wrong_width(row, str(width), columns)
        take(row)

    table.read(context.report, columns, check)


def _read_image(entry: Entry, context: Context) -> Labels:
    labels = Labels("visdrone", images=[Image(entry.name)])
    _read_rows(entry, context, COLUMNS, lambda row: _add(labels, 0, row))
    return labels


def _read_video(entry: Entry, context: Context) -> Labels:
    labels = Labels("visdrone")
    frames: dict[int, int] = {}

    def take(row: list[float]) -> None:
        frame, track = to_whole(row[0], "frame", 0), to_whole(row[1], "id", -1)
        _add(labels, frames.get(frame, len(frames)), row[2:], track if track >= 0 else None)
        frames.setdefault(frame, len(frames))

    _read_rows(entry, context, VIDEO_COLUMNS, take)
    labels.images = [Image(f"{frame:07d}", sequence=entry.stem) for frame in frames]
    return labels


def _fits_in_pixels(row: Sequence[float]) -> bool:
    return _fits(row) and max(row[:4]) > HIGH


DET = Reader("visdrone", _read_image, one_image=True, widths=(8,), fits=_fits_in_pixels)
VIDEO = Reader("visdrone-mot", _read_video, widths=(10,), fits=lambda row: _fits_in_pixels(row[2:]))
