"""What a reader is given, and what it hands back."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.report import MalformedError, Report
from swarmenv.annotations.text import UNDECODED, to_size
from swarmenv.annotations.tree import Tree

Size = tuple[int, int]


@dataclass
class Context:
    """What the readers of one build share. `cache` keeps what many files need, such as class names."""

    tree: Tree
    report: Report
    cache: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(slots=True)
class Image:
    """An image or a frame. `size` is None unless the annotations give it."""

    name: str
    size: Size | None = None
    sequence: str = ""


@dataclass
class Labels:
    """The contents of one annotation file.

    Boxes are in pixels from the top left, or in fractions of the image if `relative`. `family` is the
    reader's guess. `ignored` counts the regions that the file marks as not to be used.
    """

    family: str = "generic"
    relative: bool = False
    size_origin: str = "annotations"
    images: list[Image] = field(default_factory=list)
    ignored: int = 0
    rows: list[tuple[float, ...]] = field(default_factory=list)
    classes: dict[str, int] = field(default_factory=dict)
    tracks: dict[Hashable, int] = field(default_factory=dict)

    def add(
        self, image: int, box: Sequence[float], name: str, occlusion: int = 0, track: Hashable = None
    ) -> None:
        """Add a box (left, top, width, height) of class `name` to `images[image]`."""
        left, top, width, height = box
        if width < 0 or height < 0:
            raise MalformedError(f"the box has a negative width or height: {width:g} by {height:g}")
        kind = self.classes.setdefault(name, len(self.classes))
        thread = -1 if track is None else self.tracks.setdefault(track, len(self.tracks))
        self.rows.append((image, left, top, width, height, kind, occlusion, thread))


@dataclass(frozen=True)
class Reader:
    """A format. A text table also has `widths`, its rows' usual field counts, and `fits`, a test of a row."""

    name: str
    read: Callable[[Entry, Context], Labels]
    suffix: str = ".txt"
    one_image: bool = False
    widths: tuple[int, ...] = ()
    fits: Callable[[Sequence[float]], bool] = lambda row: False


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
