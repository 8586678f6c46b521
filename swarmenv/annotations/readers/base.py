"""What a reader is given, and what it hands back."""

from array import array
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.entries import Entry, fold, image_key
from swarmenv.annotations.report import MalformedError, Report
from swarmenv.annotations.text import UNDECODED, to_size
from swarmenv.annotations.tree import Tree

Size = tuple[int, int]


@dataclass
class Context:
    """What the readers of one build share. `cache` keeps what many files need, such as class names.

    `columns` are the names given to `--columns`. `peers` are the files to be read, by folder and format.
    """

    tree: Tree
    report: Report
    cache: dict[Hashable, Any] = field(default_factory=dict)
    columns: Sequence[str] = ()
    peers: dict[tuple[str, str], list[Entry]] = field(default_factory=dict)


@dataclass(slots=True)
class Image:
    """An image or a frame. `size` is None unless the annotations give it."""

    name: str
    size: Size | None = None
    sequence: str = ""
    clip: str = ""
    """What tells its video from the file's others, if their names may not."""

    @property
    def key(self) -> str:
        """The name as all formats agree on it: without folders, extension or leading zeros."""
        name = image_key(self.name)
        return name.lstrip("0") if name.isdecimal() else name


@dataclass
class Labels:
    """The contents of one annotation file.

    Boxes are in pixels from the top left, or in fractions of the image if `relative`. `family` is the
    reader's guess. `ignored` counts the regions that the file marks as not to be used. `predicted` says that
    the boxes look like a model's output, and `by_corners` that the file gave their corners and not their sizes.
    """

    family: str = "generic"
    relative: bool = False
    size_origin: str = "annotations"
    images: list[Image] = field(default_factory=list)
    ignored: int = 0
    classes: dict[str, int] = field(default_factory=dict)
    tracks: dict[Hashable, int] = field(default_factory=dict)
    predicted: bool = False
    by_corners: bool = False
    _boxes: "array[float]" = field(default_factory=lambda: array("d"))
    _traits: "array[int]" = field(default_factory=lambda: array("i"))

    def add(
        self, image: int, box: Sequence[float], name: str, occlusion: int = 0, track: Hashable = None
    ) -> None:
        """Add a box (left, top, width, height) of class `name` to `images[image]`."""
        left, top, width, height = box
        if width < 0 or height < 0:
            raise MalformedError(f"the box has a negative width or height: {width:g} by {height:g}")
        kind = self.classes.setdefault(name, len(self.classes))
        track_number = -1 if track is None else self.tracks.setdefault(track, len(self.tracks))
        self._boxes.extend((left, top, width, height))
        self._traits.extend((int(image), kind, int(occlusion), track_number))

    def arrays(self, release: bool = False) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """The boxes, and the image, class, occlusion and track of each. With `release`, they are forgotten here."""
        boxes, traits = np.frombuffer(self._boxes), np.frombuffer(self._traits, np.int32)
        if release:
            self._boxes, self._traits = array("d"), array("i")
        return boxes.reshape(-1, 4), traits.reshape(-1, 4)


@dataclass(frozen=True)
class Reader:
    """A format. A text table also has `widths`, its rows' usual field counts, and `fits`, a test of a row.

    `text` marks a text table whose rows have no usual count.
    """

    name: str
    read: Callable[[Entry, Context], Labels]
    suffix: str = ".txt"
    one_image: bool = False
    widths: tuple[int, ...] = ()
    fits: Callable[[Sequence[float]], bool] = lambda row: False
    text: bool = False


def class_name(text: str) -> str:
    """A class name without regard to case and spacing."""
    if UNDECODED in text:
        raise MalformedError(f"the class name {text!r:.40} is not valid text; save the file as UTF-8")
    if not text.strip():
        raise MalformedError("the class name is missing")
    return " ".join(fold(text).encode(errors="backslashreplace").decode().split())


def stated_size(width: object, height: object) -> Size | None:
    """The size that an annotation states. Tools write 0 or nothing when they do not know it."""
    unknown = (None, "", 0, "0")
    return None if width in unknown or height in unknown else to_size(width, height)
