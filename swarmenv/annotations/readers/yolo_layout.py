"""Decides what YOLO rows mean when they are not plain `class x y width height`.

Tools put a confidence or a track id before the box or after it, and write outlines and keypoints as further
numbers. The evidence is the geometry: read in the wrong way, boxes stick out of the image, keypoints fall
outside their box, and outlines sprawl.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.columns import HIGH, LOW, MORE

Rows = Sequence[Sequence[float]]
Floats = NDArray[np.float64]
_SLACK = 0.01  # of the image's side: a box that sticks out by less is no evidence
_CLEAR = 0.1  # a rival layout is ruled out if it misfits this share of the rows more than the best
_MAJORITY = 0.8
_BOX_NAMES = {"centre": ("cx", "cy", "width", "height"), "corners": ("left", "top", "right", "bottom")}


@dataclass(frozen=True)
class YoloLayout:
    """A box in the `form` centre, corners or outline begins at `start`. An outline leaves `tail` fields over.

    `names` spell it as `--columns` would. A layout that is not `usual` is warned of.
    """

    names: tuple[str, ...]
    form: str = "centre"
    start: int = 1
    tail: int = 0
    usual: bool = True

    def __str__(self) -> str:
        return ",".join(self.names)


PLAIN = YoloLayout(("class", *_BOX_NAMES["centre"]))
_KEYPOINTS = YoloLayout((*PLAIN.names, MORE))


def candidates(rows: Rows, keypoints: bool = False) -> list[YoloLayout]:
    """The layouts that the rows leave open: one if they decide. All have five fields, or six, or more."""
    by_width = defaultdict(list)
    for row in rows:
        by_width[len(row)].append(row)
    tables = sorted((np.array(same) for same in by_width.values()), key=len, reverse=True)
    if tables[0].shape[1] <= 6:
        return _boxes(tables[0])
    return [_keypoints(tables[0])] if keypoints else _wide_rows(tables)


def _whole(values: Floats) -> NDArray[np.bool_]:
    """Which columns hold whole numbers, but for a few broken rows."""
    return np.asarray((values % 1 == 0).mean(axis=0) >= 0.9)


def _sticks_out(box: Floats) -> NDArray[np.bool_]:
    reach = np.abs(box[:, :2] - 0.5) + box[:, 2:] / 2
    return np.asarray(((reach > 0.5 + _SLACK) | (box[:, 2:] <= 0)).any(axis=1))


def _boxes(table: Floats) -> list[YoloLayout]:
    """Tries the box at each place among a few other columns."""
    whole = _whole(table)
    scores = ~whole & (table >= 0).all(axis=0) & (table <= 1).all(axis=0)

    def layout(form: str, start: int) -> YoloLayout | None:
        others = [place for place in range(table.shape[1]) if not start <= place < start + 4]
        names = ["-"] * table.shape[1]
        names[start : start + 4] = _BOX_NAMES[form]
        for name, marks in (("class", whole), ("score", scores)):
            for place in [place for place in others if marks[place]][:1]:
                names[place] = name
        usual = (form, start) == ("centre", 1) and set(names[5:]) <= {"score"}
        return YoloLayout(tuple(names), form, start, usual=usual) if "class" in names else None

    misfits, corners = {}, []
    for start in range(int(whole[0]), min(4, table.shape[1] - 3)):
        box = table[:, start : start + 4]
        in_range = ((box >= LOW) & (box <= HIGH)).all(axis=1)
        if in_range.mean() >= 0.5 and (found := layout("centre", start)):
            misfits[found] = _sticks_out(box).mean()
        ordered = (box[:, 2:] > box[:, :2]).all() and (np.abs(box - 0.5) <= 0.5 + _SLACK).all()
        if ordered and not whole[start : start + 4].any() and (found := layout("corners", start)):
            corners.append(found)
    best = min(misfits.values(), default=1.0)
    if corners and best > _CLEAR:  # corners never stick out, so they count only where centres do
        return corners if len(table) >= 4 else [*misfits, *corners]
    return [found for found, share in misfits.items() if share < 2 * best + _CLEAR]


def _keypoints_in_box(table: Floats, stride: int, tail: int) -> NDArray[np.bool_]:
    """Whether each row's keypoints lie in its box. Those at 0, 0 are unseen."""
    points = table[:, 5 : table.shape[1] - tail].reshape(len(table), -1, stride)[:, :, :2]
    near = np.abs(points - table[:, None, 1:3]) <= 0.6 * table[:, None, 3:5] + _SLACK
    return np.asarray((near.all(axis=2) | (points == 0).all(axis=2)).all(axis=1))


def _point_layouts(table: Floats) -> list[tuple[int, int]]:
    """The numbers per keypoint and the fields left over, in each way that the width allows."""
    extra = table.shape[1] - 5
    pairs = [(stride, tail) for tail in range(3) for stride in (3, 2)]
    return [(stride, tail) for stride, tail in pairs if extra > tail and (extra - tail) % stride == 0]


def _has_visibility(table: Floats, stride: int, tail: int) -> bool:
    """Whether every third number is a keypoint's visibility."""
    flags = table[:, 7 : table.shape[1] - tail : 3]
    return stride == 3 and bool(np.isin(flags, (0, 1, 2)).all()) and (flags.size > 2 or flags.max() == 2)


def _keypoints(table: Floats) -> YoloLayout:
    layouts = _point_layouts(table)
    _, tail = max(
        layouts,
        key=lambda layout: (_has_visibility(table, *layout), _keypoints_in_box(table, *layout).mean() > 0.5),
    )
    if tail and not _whole(table)[-tail]:
        return YoloLayout((*PLAIN.names, *["-"] * (table.shape[1] - 5 - tail), "score", *["-"] * (tail - 1)))
    return _KEYPOINTS


def _area(points: Floats) -> Floats:
    return np.asarray(np.ptp(points[:, ::2], axis=1) * np.ptp(points[:, 1::2], axis=1))


def _outlines(tables: list[Floats], ids: int) -> list[YoloLayout]:
    """With one number too many for pairs, the first or the last is a confidence: without it, outlines shrink."""
    end = ("-",) * ids
    if (tables[0].shape[1] - ids) % 2:
        return [YoloLayout(("class", "outline", *end), "outline", 1, ids)]
    last = YoloLayout(("class", "outline", "score", *end), "outline", 1, ids + 1)
    first = YoloLayout(("class", "score", "outline", *end), "outline", 2, ids, usual=False)
    gains = np.concatenate([_area(_points(table, first)) - _area(_points(table, last)) for table in tables])
    if max(for_last := (gains > 0).sum(), for_first := (gains < 0).sum()) <= _MAJORITY * (gains != 0).sum():
        return [last, first]
    return [last if for_last > for_first else first]


def _points(table: Floats, outline: YoloLayout) -> Floats:
    return table[:, outline.start : table.shape[1] - outline.tail]


def _wide_rows(tables: list[Floats]) -> list[YoloLayout]:
    """Rows of seven fields or more: an outline, or a box followed by keypoints or other columns."""
    usual = tables[0]
    width = usual.shape[1]
    if any(_has_visibility(usual, *layout) for layout in _point_layouts(usual)):
        return [_keypoints(usual)]
    last = np.concatenate([table[:, -1] for table in tables])
    ids = int((last % 1 == 0).all() and (last.max() > 1 or len(last) > 2 or width == 7))
    inner = usual[:, 1 : width - ids]
    not_points = ((inner < LOW) | (inner > HIGH)).any(axis=1).mean() > 0.5
    if not_points or (len(tables) == 1 and (inner.shape[1] < 6 or (len(usual) > 4 and _whole(inner).any()))):
        return _boxes(usual)
    tables = [table for table in tables if (table.shape[1] - width) % 2 == 0 and table.shape[1] - ids >= 7]
    if not tables:
        return []
    outlines = _outlines(tables, ids)
    triangles = len(tables) == 1 and inner.shape[1] < 8
    if triangles and len(usual) > 4 and len(boxes := _boxes(usual)) == 1 and boxes[0].start > 1:
        sides = usual[:, boxes[0].start + 2 : boxes[0].start + 4]
        if 4 * np.median(sides.prod(axis=1)) < np.median(_area(_points(usual, outlines[0]))):
            return boxes
    keyed, boxed, outlined = np.sum([_votes(table, outlines[0]) for table in tables], axis=0)
    if outlined > _MAJORITY * (keyed + boxed + outlined) or (len(tables) > 1 and outlined >= keyed + boxed):
        return [replace(outline, usual=False) for outline in outlines] if triangles else outlines
    if keyed + boxed > _MAJORITY * (keyed + boxed + outlined):
        return [_keypoints(usual)] if keyed > boxed else _boxes(usual)
    return [*outlines, _KEYPOINTS]


def _votes(table: Floats, outline: YoloLayout) -> NDArray[np.int64]:
    """How many rows look like keypoints, like a box with other columns, and like an outline."""
    points = _points(table, outline)
    area, box = _area(points), table[:, 3] * table[:, 4]
    held = np.any(
        [_keypoints_in_box(table, *layout) for layout in _point_layouts(table) if layout[1] < 2], axis=0
    )
    certain = _sticks_out(table[:, 1:5]) | (4 * area < box)
    if points.shape[1] == 8:  # a turned box is a parallelogram
        skew = np.abs(points[:, :2] - points[:, 2:4] + points[:, 4:6] - points[:, 6:]).sum(axis=1)
        certain |= skew < 0.05 * np.sqrt(area)
    keyed = ~certain & held & (box < area)
    boxed = ~certain & ~held & (4 * box < area) & (table.shape[1] <= 8 or len(table) > 4)
    return np.array([keyed.sum(), boxed.sum(), (certain | (~held & ~boxed)).sum()])
