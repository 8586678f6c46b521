"""Decides what the columns after `frame,id` mean in a sequence's table that has no header."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.report import LayoutError

Floats = NDArray[np.float64]
_SMALL = 4  # flags and levels stay below this, and the usual side of a box in pixels does not
_CLASSES = 100


@dataclass(frozen=True)
class MotLayout:
    """Where the box begins, and where the flag or confidence is, if anywhere.

    `doubt` says why the columns look misread, and `unusual` how they differ from MOTChallenge's.
    """

    width: int
    start: int = 2
    score: int | None = 6
    unusual: str = ""
    doubt: str = ""

    def __str__(self) -> str:
        names = ["frame", "id", *["-"] * (self.width - 2)]
        names[self.start : self.start + 4] = "left", "top", "width", "height"
        if self.score is not None:
            names[self.score] = "score"
        return ",".join(names)


def _steps(table: Floats, same: int, start: int) -> Floats:
    """How far boxes lie from the next one that has the same frame (0) or the same id (1)."""
    table = table[np.lexsort((table[:, 1 - same], table[:, same]))]
    steps = np.abs(np.diff(table[:, start : start + 2], axis=0)).sum(axis=1)
    return np.asarray(steps[np.diff(table[:, same]) == 0])


def _swapped(table: Floats) -> bool:
    """Whether boxes keep their place within a frame and not along a track."""
    in_frame, on_track = _steps(table, 0, 2), _steps(table, 1, 2)
    if min(len(in_frame), len(on_track)) < 4:
        return False
    return bool(4 * np.median(in_frame) < min(np.median(on_track), 2 * np.median(table[:, 4])))


def decide(rows: Sequence[Sequence[float]], width: int) -> MotLayout:
    """The layout that fits rows of this width. A LayoutError says why there is none."""
    table = np.array([row for row in rows if len(row) == width]).reshape(-1, width)
    if width < 6 or not len(table):
        return MotLayout(max(width, 6), score=None)
    middle, whole = np.median(table, axis=0), (table % 1 == 0).all(axis=0)
    if min(middle[4:6]) <= 1 < max(middle[2:6]):
        raise LayoutError("fields 5 and 6 are too small to be a width and a height in pixels")
    frames, ids = (len(np.unique(table[:, place])) for place in (0, 1))
    doubt = "the tracks jump about, as if id came before frame" if _swapped(table) else ""
    if frames >= 4 and ids > max(8, 0.7 * len(table)) and table[:, 1].max() > 2 * ids:
        doubt = "hardly any id recurs, as if field 2 were a coordinate"
    if width == 6:
        return MotLayout(width, score=None, doubt=doubt)
    seventh, tracked = table[:, 6], table[:, 1].max() >= 0
    if middle[6] > _SMALL:
        if frames == len(table) > ids > 1:
            raise LayoutError("field 1 never repeats, so may number the rows, with the box at field 4")
        third = table[:, 2]
        if not whole[2] and third.min() >= 0 and third.max() <= 1:
            return MotLayout(width, 3, 2, "field 3 holds confidences")
        kinds = len(np.unique(third))
        on_tracks = len(np.unique(table[:, 1:3], axis=0)) == len(np.unique(table[:, 1]))
        if whole[2] and third.max() < _CLASSES and (on_tracks if tracked else 4 * kinds <= len(table)):
            if third.max() > _SMALL and 4 * kinds > len(table):
                raise LayoutError("the box may begin at field 3 or, after a class, at field 4")
            return MotLayout(width, 3, None, "field 3 holds classes")
        if width > 7 and middle[7] > _SMALL:
            raise LayoutError("fields 3 to 8 all look like pixels, so the box may be any four of them")
    if whole[6] and seventh.max() > 1:
        return MotLayout(width, 2, None, "field 7 is not MOTChallenge's flag of 0 or 1", doubt)
    if width < 9 and tracked and whole[6] and (seventh == 0).any():
        doubt = doubt or "a 0 in field 7 may be the flag to ignore a box, or a class"
    return MotLayout(width, doubt=doubt)
