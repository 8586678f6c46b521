"""Turns what the readers found into clean boxes: in the unit square, clipped, and each only once."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.boxes import TOLERANCE, Boxes, Ints
from swarmenv.annotations.columns import HIGH
from swarmenv.annotations.copies import Annotated, Copies
from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.misreading import DROPPED, check_counts
from swarmenv.annotations.readers import visdrone
from swarmenv.annotations.readers.base import Labels, Reader
from swarmenv.annotations.report import LayoutError, Report
from swarmenv.annotations.sizes import Sizes

_CHUNK = 2**16
_IGNORED = {"ignored", "ignored-region", "ignored-regions", "dontcare"}
_VISDRONE_NUMBERS = {f"#{number}": name for number, name in enumerate((*visdrone.CLASSES, "others"))}

Buckets = Callable[[NDArray[np.float64], Ints], Ints]
"""Gives each box of a file a number for its track, from the corners and the track ids."""
Totals = dict[tuple[str, str, str], Ints]
"""The files, images and boxes that each (input, format, family) gave."""


class _File(NamedTuple):
    """A file's usable boxes. The columns of `table` are image, track bucket, class, occlusion, width and height."""

    entry: Entry
    format: str
    family: str
    tracked: bool
    images: list[Annotated]
    origins: list[str]
    corners: NDArray[np.float64]
    table: NDArray[np.int32]
    clipped: NDArray[np.bool_]
    counts: dict[str, int]


class Collector:
    """Gathers the boxes of a build by family, and accounts for those that it leaves out.

    It works a place at a time: a folder of files with one image each, or one file with many.
    """

    def __init__(self, sizes: Sizes, report: Report, family: str | None, buckets: Buckets) -> None:
        self.sizes, self.report, self.family, self.buckets = sizes, report, family, buckets
        self.totals: Totals = defaultdict(lambda: np.zeros(3, int))
        self._images = 0
        self._classes: dict[str, int] = {}
        self._parts: defaultdict[tuple[str, bool], list[tuple[NDArray[np.float64], NDArray[np.int32]]]]
        self._parts = defaultdict(list)
        self._copies = Copies(report)

    def add(self, place: str, contents: Iterator[tuple[Entry, Reader, Labels]]) -> None:
        """Take in the files of one place."""
        files = []
        for entry, reader, labels in contents:
            with self.report.guard(entry.shown):
                files.append(self._prepare(place, entry, reader, labels))
        originals = self._copies.originals([image for file in files for image in file.images])
        counts: Counter[str] = Counter()
        for file in files:
            for original in filter(None, map(originals.get, file.images)):
                same = original.format == file.format
                reason = "copy of an image already read" if same else f"already read as {original.format}"
                self.report.skip("image", reason, file.entry.shown)
            if (new := np.array([image not in originals for image in file.images], bool)).any():
                counts.update(file.counts, used=len(file.corners), clipped=int(file.clipped.sum()))
                self._keep(file, new)
        check_counts(self.report, place, counts)

    def families(self) -> list[Boxes]:
        """The boxes gathered, in groups that are tokenized alike. This ends the collecting."""
        del self._copies
        groups = []
        for (family, tracked), parts in self._parts.items():
            corners, table = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            parts.clear()
            if len(corners):
                image, bucket, kind, occlusion = table[:, :4].T
                names = list(self._classes)
                boxes = (corners, image, kind, names, occlusion, bucket, table[:, 4:])
                groups.append(Boxes(family, tracked, *boxes))
        return groups

    def _prepare(self, place: str, entry: Entry, reader: Reader, labels: Labels) -> _File:
        family = self.family or labels.family
        tracked = family == "uavswarm" or (family != "visdrone" and labels.family == "uavswarm")
        size, origins = self._image_sizes(entry, labels, needed=tracked or not labels.relative)
        kinds = np.array([self._class(name, family) for name in labels.classes], np.int32)
        corners, traits, clipped, counts = _clean(entry, labels, size, kinds)
        table = np.empty((len(corners), 6), np.int32)
        table[:, 0], table[:, 2:4], table[:, 4:] = traits[:, 0], traits[:, 1:3], size[traits[:, 0]]
        table[:, 1] = self.buckets(corners, traits[:, 3]) if tracked else 0
        del traits

        images = []
        clips: dict[Hashable, Hashable] = {}  # The images of a clip share one object.
        bounds = pairwise(np.searchsorted(table[:, 0], np.arange(len(labels.images) + 1)))
        for image, (start, stop) in zip(labels.images, bounds, strict=True):
            clip = place, reader.name, fold(image.sequence or image.name.rpartition("/")[0]), image.clip
            boxes = corners[start:stop]
            checksum = hash(boxes.tobytes() + table[start:stop, 2:].tobytes())
            name = image.key
            images.append(Annotated(name, clips.setdefault(clip, clip), place, reader.name, boxes, checksum))
        return _File(entry, reader.name, family, tracked, images, origins, corners, table, clipped, counts)

    def _keep(self, file: _File, new: NDArray[np.bool_]) -> None:
        """Keep the boxes of a file's new images."""
        corners, table = file.corners, file.table
        if not (keep := new[table[:, 0]]).all():
            corners, table = corners[keep], table[keep]
        table[:, 0] += self._images
        self._images += len(new)
        self._parts[file.family, file.tracked].append((corners, table))
        self.totals[file.entry.source, file.format, file.family] += (1, new.sum(), len(corners))
        self.report.clipped += int(file.clipped[keep].sum())
        self.report.sizes.update(filter(None, compress(file.origins, new)))
        for reason in DROPPED:
            self.report.skip("box", reason, file.entry.shown, file.counts[reason])

    def _class(self, name: str, family: str) -> int:
        """The build's number for a class, or -1 for one that marks regions to ignore."""
        plain = name.replace("_", "-").replace(" ", "-")
        if family == "visdrone":
            name = _VISDRONE_NUMBERS.get(plain, plain)
        if plain in _IGNORED or (family, name) == ("visdrone", "others"):
            return -1
        return self._classes.setdefault(name, len(self._classes))

    def _image_sizes(self, entry: Entry, labels: Labels, needed: bool) -> tuple[NDArray[np.int32], list[str]]:
        """The sizes of the images that have boxes, and where each was found."""
        sizes = np.zeros((len(labels.images), 2), np.int32)
        origins = [""] * len(labels.images)
        for index in np.flatnonzero(np.bincount(labels.arrays()[1][:, 0])) if needed else ():
            item = labels.images[index]
            found = (item.size, labels.size_origin) if item.size else self.sizes.find(entry, item)
            sizes[index], origins[index] = found
        return sizes, origins


def _clean(
    entry: Entry, labels: Labels, size: NDArray[np.int32], kinds: NDArray[np.int32]
) -> tuple[NDArray[np.float64], NDArray[np.int32], NDArray[np.bool_], dict[str, int]]:
    """A file's usable corners and traits in order, which were clipped, and counts of the rest.

    One file may hold millions of boxes, so this works in place and a column at a time.
    """
    boxes, traits = labels.arrays(release=True)
    if not labels.relative and len(boxes) and boxes.max() <= HIGH and (boxes[:, 2:] % 1).any():
        raise LayoutError(
            f"{entry.shown}: the boxes are fractions of the image, where the format has pixels. Scale them, or "
            "for a text table name its columns with --columns"
        )
    order = np.lexsort((*traits.T[:0:-1], *boxes.T[::-1], traits[:, 0]))
    for column in (*boxes.T, *traits.T):
        column[:] = column[order]
    del order, column
    again = np.zeros(len(boxes), bool)
    again[1:] = (boxes[1:] == boxes[:-1]).all(axis=1) & (traits[1:] == traits[:-1]).all(axis=1)
    traits[:, 1] = kinds[traits[:, 1]]
    ignored = ~again & (traits[:, 1] < 0)
    empty = ~again & ~ignored & (boxes[:, 2:] == 0).any(axis=1)
    past, just_past = np.full((2, len(boxes)), not (labels.relative or labels.by_corners))
    outside, clipped = np.zeros((2, len(boxes)), bool)
    for axis in (0, 1):
        low, high = boxes[:, axis], boxes[:, axis + 2]
        past &= high >= low
        just_past &= (high >= low) & (high < 2 * low)
        high += low
        for edge in (low, high):
            if not labels.relative:
                edge /= size[traits[:, 0], axis]
            clipped |= (edge < -TOLERANCE) | (edge > 1 + TOLERANCE)
            edge.clip(0, 1, out=edge)
            edge += 0.0  # no negative zero, which would compare as other bytes
        outside |= high - low < TOLERANCE
    outside &= ~(again | ignored | empty)
    marks = dict(zip(DROPPED, (ignored, empty, outside, again), strict=True))
    marks.update({"past corner": past, "just past corner": just_past})
    counts = {name: int(np.count_nonzero(mark)) for name, mark in marks.items()}
    counts[DROPPED[0]] += labels.ignored
    counts["past corner"] += labels.ignored
    usable = ~(again | ignored | empty | outside)
    traits = traits[usable]
    kept = 0
    for start in range(0, len(boxes), _CHUNK):
        part = boxes[start : start + _CHUNK][usable[start : start + _CHUNK]]
        boxes[kept : kept + len(part)] = part
        kept += len(part)
    return boxes[:kept], traits, clipped[usable], counts
