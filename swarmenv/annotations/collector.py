"""Turns what the readers found into clean boxes: in the unit square, clipped, and each only once."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.boxes import TOLERANCE, Boxes, Ints
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers import visdrone
from swarmenv.annotations.readers.base import Labels
from swarmenv.annotations.repeats import Repeats
from swarmenv.annotations.report import Report
from swarmenv.annotations.sizes import Sizes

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
        self._repeats = Repeats()

    def add(self, entry: Entry, format: str, labels: Labels) -> tuple[str, int, int]:
        """Take in one file. Returns its family and the numbers of images and boxes used."""
        family = self.family or labels.family
        tracked = family == "uavswarm" or (family != "visdrone" and labels.family == "uavswarm")
        rows = np.array(sorted(set(labels.rows)), np.float64).reshape(-1, 8)
        image, kind, occlusion, track = rows[:, [0, 5, 6, 7]].astype(np.int32).T
        kind = np.array([self._class(name, family) for name in labels.classes], np.int32)[kind]
        size, origins = self._image_sizes(entry, labels, image, needed=tracked or not labels.relative)
        raw = np.hstack([rows[:, 1:3], rows[:, 1:3] + rows[:, 3:5]])
        if not labels.relative:
            raw /= size[image][:, [0, 1, 0, 1]]
        corners = raw.clip(0, 1) + 0.0  # no negative zero, which would compare as other bytes
        ignored = kind < 0
        empty = ~ignored & (rows[:, 3:5] == 0).any(axis=1)
        outside = ~ignored & ~empty & (corners[:, 2:] - corners[:, :2] < TOLERANCE).any(axis=1)
        usable = ~(ignored | empty | outside)
        clipped = (np.abs(raw - corners) > TOLERANCE).any(axis=1)[usable]

        corners, image, track = corners[usable], image[usable], track[usable]
        traits = np.column_stack([kind[usable], occlusion[usable], size[image]])
        bucket = self.buckets(corners, track) if tracked else np.zeros_like(track)
        new = self._new_images(entry, format, labels, image, corners, traits)
        keep = new[image]
        if not new.any():
            return family, 0, 0
        table = np.column_stack([image + self.images, bucket, traits]).astype(np.int32)
        self._parts[family, tracked].append((corners[keep], table[keep]))
        self.images += len(labels.images)
        self.report.clipped += int(clipped[keep].sum())
        self.report.sizes.update(origin for index, origin in origins.items() if new[index])
        for reason, count in (
            ("ignored region", labels.ignored + ignored.sum()),
            ("empty: no width or height", empty.sum()),
            ("outside the image", outside.sum()),
            ("duplicate row", len(labels.rows) - len(rows)),
        ):
            self.report.skip("box", reason, entry.shown, int(count))
        return family, int(new.sum()), int(keep.sum())

    def families(self) -> list[Boxes]:
        """The boxes gathered, in groups that are tokenized alike."""
        groups = []
        for (family, tracked), parts in self._parts.items():
            corners, table = (np.concatenate(column) for column in zip(*parts, strict=True))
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

    def _image_sizes(
        self, entry: Entry, labels: Labels, image: NDArray[np.int32], needed: bool
    ) -> tuple[NDArray[np.int32], dict[int, str]]:
        """The sizes of the images that have boxes, and where each was found."""
        sizes = np.zeros((len(labels.images), 2), np.int32)
        origins = {}
        for index in dict.fromkeys(image.tolist()) if needed else ():
            item = labels.images[index]
            found = (item.size, labels.size_origin) if item.size else self.sizes.find(entry, item)
            sizes[index], origins[index] = found
        return sizes, origins

    def _new_images(
        self,
        entry: Entry,
        format: str,
        labels: Labels,
        image: NDArray[np.int32],
        corners: NDArray[np.float64],
        traits: NDArray[np.int32],
    ) -> NDArray[np.bool_]:
        new = np.ones(len(labels.images), bool)
        bounds = np.searchsorted(image, np.arange(len(labels.images) + 1)).tolist()
        for index, item in enumerate(labels.images):
            rows = slice(bounds[index], bounds[index + 1])
            if reason := self._repeats.reason(item, format, corners[rows], traits[rows].tobytes()):
                self.report.skip("image", reason, entry.shown)
                new[index] = False
        return new
