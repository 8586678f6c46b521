"""Finding room for labels."""

import numpy as np

from swarmenv.render.drawing.canvas import Box
from swarmenv.render.drawing.theme import Point

_TURNS = np.radians([0, 30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180])
_REACHES = np.array([0, 12, 28, 48, 72, 104, 144])
_COSTS = (_REACHES[:, None] + 7 * abs(_TURNS)).ravel()
_ALONG = np.linspace(0.2, 0.9, 6)
_PAD = 3
_ATTEMPTS = 4


class Placer:
    """Puts each label near its subject and inside the bounds.

    No label covers a marker, another label, or the leader line from another label to its subject.
    """

    def __init__(self, bounds: Box) -> None:
        self._bounds = bounds
        self._markers, self._labels, self._leaders, self._lines = np.empty((4, 0, 4))

    def block(self, centres: np.ndarray, radius: float) -> None:
        """Keep labels off these markers."""
        self._markers = np.concatenate([self._markers, _around(centres, radius)])

    def avoid(self, start: Point, end: Point) -> None:
        """Keep labels off this line, where there is a choice."""
        self._lines = np.concatenate([self._lines, _trace(start, end, 12)])

    def arrange(self, wanted: list[tuple[Point, float, Point, float]]) -> list[Box | None]:
        """A box or None for each (subject, its radius, the label's size, the preferred direction).

        Labels choose in order. If some find no room, they start again with those in front.
        """
        order, attempts = list(range(len(wanted))), []
        for _ in range(_ATTEMPTS):
            self._labels = self._leaders = np.empty((0, 4))
            found = {index: self._place(*wanted[index]) for index in order}
            attempts.append([found[index] for index in range(len(wanted))])
            if all(found.values()):
                break
            order.sort(key=lambda index: attempts[-1][index] is not None)
        return min(attempts, key=lambda boxes: boxes.count(None))

    def _place(self, subject: Point, radius: float, size: Point, heading: float) -> Box | None:
        """Find room beside a marker, if possible in the direction `heading`. Gives None if there is none."""
        half, angles = np.array(size) / 2, heading + _TURNS
        directions = np.stack([np.cos(angles), np.sin(angles)], -1)
        to_edge = ((half + radius + _PAD + 1) / np.maximum(abs(directions), 1e-6)).min(-1)
        centres = (subject + directions * (to_edge + _REACHES[:, None])[..., None]).reshape(-1, 2)
        boxes, bounds = _around(centres, half + _PAD), self._bounds
        inside = (boxes[:, :2] >= bounds[:2]).all(1) & (boxes[:, 2:] <= (bounds.right, bounds.bottom)).all(1)
        taken = np.concatenate([self._markers, self._labels, self._leaders])
        free = np.flatnonzero(inside & (_overlaps(boxes, taken) == 0))
        cost = _COSTS[free] + 18 * _overlaps(boxes[free], self._lines)
        # A leader that runs under other markers leaves doubt about whose label it is.
        others = self._markers[_overlaps(self._markers, _around(np.array([subject]), 0)) == 0]
        ends = np.clip(subject, boxes[free, :2], boxes[free, 2:])
        samples = subject + _ALONG[:, None, None] * (ends - subject)
        cost += 10 * (_overlaps(_around(samples.reshape(-1, 2), 0), others) > 0).reshape(len(_ALONG), -1).sum(
            0
        )
        for index in free[cost.argsort(kind="stable")]:
            x, y = (centres[index] - half).tolist()
            box = Box(x, y, *size)
            leader = _trace(subject, nearest(box, subject), 3)
            if not _overlaps(leader, self._labels).any():
                self._labels = np.concatenate([self._labels, _around(centres[index, None], half)])
                self._leaders = np.concatenate([self._leaders, leader])
                return box
        return None


def nearest(box: Box, point: Point) -> Point:
    """The point of a box that is closest to `point`."""
    return min(max(point[0], box.x), box.right), min(max(point[1], box.y), box.bottom)


def _around(centres: np.ndarray, half: np.ndarray | float) -> np.ndarray:
    return np.concatenate([centres - half, centres + half], -1)


def _trace(start: Point, end: Point, spacing: float) -> np.ndarray:
    count = int(np.hypot(end[0] - start[0], end[1] - start[1]) / spacing) + 2
    return _around(np.linspace(start, end, count), 1.5)


def _overlaps(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    a, b = (np.ascontiguousarray(x.T, np.float32) for x in (boxes, others))
    left, top, right, bottom = a[..., None]
    return np.count_nonzero((left < b[2]) & (right > b[0]) & (top < b[3]) & (bottom > b[1]), 1)
