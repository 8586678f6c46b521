"""Turns what the readers found into clean boxes: in the unit square, clipped, and each only once."""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.boxes import TOLERANCE, Boxes, Ints
from swarmenv.annotations.columns import HIGH
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.losses import DROPPED, Losses
from swarmenv.annotations.readers import visdrone
from swarmenv.annotations.readers.base import Labels, Reader
from swarmenv.annotations.repeats import Repeats
from swarmenv.annotations.report import LayoutError, Report
from swarmenv.annotations.sizes import Sizes

_CHUNK = 2**16
_IGNORED = {"ignored", "ignored-region", "ignored-regions", "dontcare"}
_VISDRONE_NUMBERS = {f"#{number}": name for number, name in enumerate((*visdrone.CLASSES, "others"))}


Buckets = Callable[[NDArray[np.float64], Ints], Ints]
"""Gives each box of a file a number for its track, from the corners and the track ids."""


class Collector:
    """Gathers the boxes of a build by family, and accounts for those that it leaves out."""

    def __init__(self, sizes: Sizes, report: Report, family: str | None, buckets: Buckets) -> None:
        self.sizes, self.report, self.family, self.buckets = sizes, report, family, buckets
        self.images = 0
        self._classes: dict[str, int] = {}
        self._parts: defaultdict[tuple[str, bool], list[tuple[NDArray[np.float64], NDArray[np.int32]]]]
        self._parts = defaultdict(list)
        self.repeats, self.losses = Repeats(), Losses()

    def add(self, entry: Entry, reader: Reader, labels: Labels) -> tuple[str, int, int]:
        """Take in one file. Returns its family and the numbers of images and boxes used."""
        family = self.family or labels.family
        tracked = family == "uavswarm" or (family != "visdrone" and labels.family == "uavswarm")
        size, origins = self._image_sizes(entry, labels, needed=tracked or not labels.relative)
        kinds = np.array([self._class(name, family) for name in labels.classes], np.int32)
        corners, traits, clipped, counts = _clean(entry, labels, size, kinds)
        table = np.empty((len(corners), 6), np.int32)
        table[:, 0], table[:, 2:4], table[:, 4:] = traits[:, 0], traits[:, 1:3], size[traits[:, 0]]
        table[:, 1] = self.buckets(corners, traits[:, 3]) if tracked else 0
        del traits

        place = posixpath.dirname(entry.shown) or "." if reader.one_image else entry.shown
        reasons = list(self.repeats.reasons(place, reader.name, labels, corners, table))
        for reason, count in Counter(filter(None, reasons)).items():
            self.report.skip("image", reason, entry.shown, count)
        new = np.array([not reason for reason in reasons], bool)
        if not new.any():
            return family, 0, 0
        self.losses.places[place].update(counts, used=len(corners), clipped=int(clipped.sum()))
        if not (keep := new[table[:, 0]]).all():
            corners, table = corners[keep], table[keep]
        table[:, 0] += self.images
        self._parts[family, tracked].append((corners, table))
        self.images += len(labels.images)
        self.report.clipped += int(clipped[keep].sum())
        self.report.sizes.update(origin for origin in compress(origins, new) if origin)
        for reason in DROPPED:
            self.report.skip("box", reason, entry.shown, counts[reason])
        return family, int(new.sum()), len(corners)

    def families(self) -> list[Boxes]:
        """The boxes gathered, in groups that are tokenized alike. This ends the collecting."""
        self.losses.warn(self.report)
        for place, earlier in self.repeats.lookalikes():
            text = "images seem to have been read twice, as copies or predictions; if so, give only one of the two"
            self.report.tell(text, f"{place}, like {earlier}", warn=True)
        del self.repeats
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
    past, just_past = np.full((2, len(boxes)), not labels.relative)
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
