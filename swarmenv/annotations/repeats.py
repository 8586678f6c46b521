"""Recognises an image that was read before: a copy, or the same image in a second format."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.entries import fold, image_key
from swarmenv.annotations.readers.base import Image

_TOLERANCE = 0.005  # of the image's side: room for a converter's rounding and off-by-one corners
_SAMPLE = 32


class Repeats:
    """The images so far. Names alone prove nothing, as unrelated datasets share names like `000001`."""

    def __init__(self) -> None:
        self._exact: set[Hashable] = set()
        self._by_key: defaultdict[str, dict[str, list[NDArray[np.float64]]]] = defaultdict(dict)

    def reason(self, image: Image, format: str, corners: NDArray[np.float64], rest: bytes) -> str:
        """Why the image is a repeat, or "" if it is new. `rest` is all else that is known of its boxes."""
        key = image_key(image.name)
        formats = self._by_key[key.lstrip("0") if key.isdecimal() else key]
        for other, earlier in formats.items():
            if other != format and any(_covered(corners, boxes) for boxes in earlier):
                return f"already read as {other}"
        folder = fold(image.sequence or image.name.rpartition("/")[0])
        if (mark := (format, folder, key, hash(corners.tobytes() + rest))) in self._exact:
            return "copy of an image already read"
        self._exact.add(mark)
        formats.setdefault(format, []).append(corners)
        return ""


def _covered(corners: NDArray[np.float64], earlier: NDArray[np.float64]) -> bool:
    """Whether at least half of a sample of the boxes are among the earlier ones."""
    sample = corners[:: len(corners) // _SAMPLE + 1]
    close = np.abs(sample[:, None] - earlier).max(axis=2) < _TOLERANCE
    return 2 * int(close.any(axis=1).sum()) >= len(sample)
