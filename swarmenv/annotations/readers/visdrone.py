"""VisDrone's own text files: DET has one for each image, MOT and VID one for each sequence."""

from collections.abc import Hashable, Sequence

from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader
from swarmenv.annotations.readers.table import read_rows, wrong_width
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import to_whole

# Categories 1 to 10. Category 0 is an ignored region and 11 is "others", which the benchmark does not score.
CLASSES = (
    *("pedestrian", "people", "bicycle", "car", "van"),
    *("truck", "tricycle", "awning-tricycle", "bus", "motor"),
)
_COLUMNS = ("left", "top", "width", "height", "score", "class", "truncation", "occlusion")
_VIDEO_COLUMNS = ("frame", "id", *_COLUMNS)
_CATEGORIES = frozenset(range(12))
_LEVELS = frozenset(range(-1, 3))


def _fits(row: Sequence[float]) -> bool:
    return (
        len(row) == 8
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
    if row[4] == 0 or not 0 < row[5] < 11:
        labels.ignored += 1
    else:
        labels.add(image, row[:4], CLASSES[int(row[5]) - 1], int(row[7]) if row[7] > 0 else 0, track)


def _read_image(entry: Entry, context: Context) -> Labels:
    labels = Labels("visdrone", images=[Image(entry.name)])

    def take(row: list[float]) -> None:
        if len(row) != len(_COLUMNS):
            raise wrong_width(row, "8", _COLUMNS)
        _add(labels, 0, row)

    read_rows(entry, context.report, _COLUMNS, take)
    return labels


def _read_video(entry: Entry, context: Context) -> Labels:
    labels = Labels("visdrone")
    frames: dict[int, int] = {}

    def take(row: list[float]) -> None:
        if len(row) != len(_VIDEO_COLUMNS):
            raise wrong_width(row, "10", _VIDEO_COLUMNS)
        frame, track = to_whole(row[0], "frame", 0), to_whole(row[1], "id", -1)
        _add(labels, frames.get(frame, len(frames)), row[2:], track if track >= 0 else None)
        frames.setdefault(frame, len(frames))

    read_rows(entry, context.report, _VIDEO_COLUMNS, take)
    labels.images = [Image(f"{frame:07d}", sequence=entry.stem) for frame in frames]
    return labels


DET = Reader("visdrone", _read_image, one_image=True, widths=(8,), fits=_fits)
VIDEO = Reader("visdrone-mot", _read_video, widths=(10,), fits=lambda row: _fits(row[2:]))
