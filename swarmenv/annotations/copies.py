"""Finds the images that were read before, in the same format or another.

An image repeats an earlier one if it has the same name and boxes. Across formats the boxes may differ by rounding, and
some may be missing. That alone proves little, since a fixed camera shows the same parked cars in frame 1 of each clip.
So two clips must also agree on most of the names that they share, and on all if a name is just a frame's number.

Each image is compared with a bounded number of others, so the time is linear.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.boxes import overlaps
from swarmenv.annotations.report import Report

_NUMBERED = re.compile(r"\D{0,6}\d*")
_TOLERANCE = 0.003
"""As a share of the image's side: room for a converter's rounding and off-by-one corners."""
_CANDIDATES = 4
_BOXES_AT_ONCE = 64


@dataclass(slots=True, eq=False)
class Annotated:
    """An image with its boxes. `corners` are sorted from left to right, and `checksum` covers the classes too."""

    name: str
    clip: Hashable
    """Its folder, file or sequence: whatever its name is unique within."""
    place: str
    format: str
    corners: NDArray[np.float64]
    checksum: int

    def repeats(self, earlier: "Annotated") -> bool:
        """Whether this holds nothing that an earlier image of the same name does not."""
        if self.format == earlier.format:
            return self.checksum == earlier.checksum
        for start in range(0, len(self.corners), _BOXES_AT_ONCE):
            boxes = self.corners[start : start + _BOXES_AT_ONCE]
            reach = boxes[0, 0] - _TOLERANCE, boxes[-1, 0] + _TOLERANCE
            nearby = earlier.corners[slice(*np.searchsorted(earlier.corners[:, 0], reach))]
            if not (np.abs(boxes[:, None] - nearby).max(axis=2) < _TOLERANCE).any(axis=1).all():
                return False
        return True

    def resembles(self, earlier: "Annotated") -> bool:
        """Whether at least half of a sample of the boxes mostly overlap an earlier one."""
        sample = self.corners[:: len(self.corners) // _BOXES_AT_ONCE + 1]
        return bool((overlaps(sample, earlier.corners) >= 0.5).any(axis=1).mean() >= 0.5)

    def find_keys(self) -> list[int]:
        """Four keys, from the name, the count and the mean corner. Every full copy has the first among its own."""
        centre = self.corners[:, :2].sum(axis=0) / (max(len(self.corners), 1) * 2 * _TOLERANCE)
        cells = [(int(x), int(x) + (1 if x % 1 >= 0.5 else -1)) for x in centre.tolist()]
        return [hash((self.name, len(self.corners), *cell)) for cell in product(*cells)]


class Copies:
    """The images of a build so far."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self._clips: dict[Hashable, dict[str, Annotated]] = {}
        self._by_key: defaultdict[int, list[Annotated]] = defaultdict(list)
        self._by_name: dict[str, Annotated] = {}
        self._by_boxes: dict[int, str] = {}
        self._unindexed: list[Annotated] = []

    def originals(self, images: list[Annotated]) -> dict[Annotated, Annotated]:
        """Take in the images of one place. Returns the earlier image for each that is a copy."""
        self._index()  # Not earlier, so that a build of one large file never pays for it.
        clips: defaultdict[Hashable, dict[str, Annotated]] = defaultdict(dict)
        found = {}
        for image in images:
            if (first := clips[image.clip].setdefault(image.name, image)) is not image and image.repeats(
                first
            ):
                found[image] = first
        for clip in clips.values() if self._by_name else ():
            found.update(self._copies_in(clip))
        self._unindexed = [image for image in images if image not in found]
        self._warn_of_lookalikes([image for image in self._unindexed if self._by_name and len(image.corners)])
        return found

    def _copies_in(self, clip: dict[str, Annotated]) -> Iterator[tuple[Annotated, Annotated]]:
        suspects = {
            earlier.clip: self._clips[earlier.clip]
            for image in clip.values()
            if len(image.corners)
            for earlier in self._candidates(image)
            if image.repeats(earlier)
        }
        for other in suspects.values():
            shared = clip.keys() & other.keys()
            agreed = [name for name in shared if clip[name].repeats(other[name])]
            for name in agreed:
                if len(agreed) >= len(shared) * (1 if _NUMBERED.fullmatch(name) else 0.5):
                    yield clip[name], other[name]

    def _candidates(self, image: Annotated) -> dict[Annotated, None]:
        """The latest image of its name, and a few more of that name whose boxes are about the same."""
        if image.name not in self._by_name:
            return {}
        alike = (earlier for key in image.find_keys() for earlier in self._by_key.get(key, ()))
        return dict.fromkeys([self._by_name[image.name], *alike])

    def _index(self) -> None:
        for image in self._unindexed:
            self._clips.setdefault(image.clip, {}).setdefault(image.name, image)
            self._by_name[image.name] = image
            self._by_boxes[_rounded(image)] = image.place
            if len(alike := self._by_key[image.find_keys()[0]]) < _CANDIDATES:
                alike.append(image)

    def _warn_of_lookalikes(self, images: list[Annotated]) -> None:
        """Warn if most images have an earlier one's boxes under another name, or nearly so under the same name."""
        places = Counter(filter(None, map(self._lookalike_place, images)))
        if places and 2 * places.total() >= len(images):
            text = "images have nearly the boxes of others, and may have been read twice; if so, give only one place"
            self.report.tell(text, f"{images[0].place}, like {places.most_common(1)[0][0]}", warn=True)

    def _lookalike_place(self, image: Annotated) -> str | None:
        namesake = self._by_name.get(image.name)
        return (
            namesake.place if namesake and image.resembles(namesake) else self._by_boxes.get(_rounded(image))
        )


def _rounded(image: Annotated) -> int:
    """A hash of the boxes that most conversions leave as it is. The scale is odd, to keep pixels off its steps."""
    return hash((np.sort(image.corners, axis=0) * 997 + 0.3).astype(np.int16).tobytes())
