"""CVAT's XML 1.1, for images and for video: one file for a task or a project."""

import math
import re
from collections.abc import Hashable
from typing import Any

from swarmenv.annotations import limits
from swarmenv.annotations.columns import EDGES, hull
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, Size, class_name, stated_size
from swarmenv.annotations.readers.xml_stream import Node, children
from swarmenv.annotations.report import ForeignError, MalformedError, UnusedFileError
from swarmenv.annotations.text import to_number, to_whole

ROOT = "annotations"
_NO_BOX = ("points", "polyline", "skeleton", "cuboid")


def _numbers(shape: Node, *names: str) -> list[float]:
    return [to_number(shape.get(name), name) for name in names]


def _box(shape: Node) -> list[float] | None:
    """The upright box around a shape, or None for an element that is no shape with an area."""
    if shape.tag == "mask":
        return _numbers(shape, *EDGES)
    if shape.tag == "polygon":
        values = [
            to_number(text, "a point") for text in re.split("[,;]", shape.get("points", "").strip("; "))
        ]
        if len(values) % 2:
            raise MalformedError("the polygon's points are not pairs")
        return hull(values)
    if shape.tag == "box":
        x, y, right, bottom = _numbers(shape, "xtl", "ytl", "xbr", "ybr")
        width, height = right - x, bottom - y
    elif shape.tag == "ellipse":
        cx, cy, rx, ry = _numbers(shape, "cx", "cy", "rx", "ry")
        x, y, width, height = cx - rx, cy - ry, 2 * rx, 2 * ry
    else:
        return None
    angle = math.radians(to_number(shape.get("rotation") or 0, "rotation"))
    if not angle or min(width, height) < 0:
        return [x, y, width, height]
    cos, sin = abs(math.cos(angle)), abs(math.sin(angle))
    reach: Any = math.hypot if shape.tag == "ellipse" else lambda a, b: a + b
    across, down = reach(width * cos, height * sin), reach(width * sin, height * cos)
    return [x + (width - across) / 2, y + (height - down) / 2, across, down]


class _Contents:
    """Collects the root's children: `meta`, then images or tracks."""

    def __init__(self, entry: Entry, context: Context) -> None:
        self.entry, self.report = entry, context.report
        self.labels = Labels()
        self.tasks: dict[str, tuple[str, Size | None]] = {}
        self.frames: dict[tuple[str, int], int] = {}
        self.length = 0

    def meta(self, node: Node) -> None:
        task: Any
        for task in [*node.iter("task"), *node.iter("job")]:
            size = task if task.find("original_size") is not None else node
            sides = (size.value(f"original_size/{side}") for side in ("width", "height"))
            self.tasks[task.value("id")] = task.value("name") or self.entry.stem, stated_size(*sides)
            self.length = to_whole(to_number(task.value("size") or 0, "size"), "size", 0, limits.FRAMES)

    def image(self, node: Node) -> None:
        name = (node.get("name") or node.get("id") or "").replace("\\", "/")
        self.labels.images.append(Image(name, stated_size(node.get("width"), node.get("height"))))
        self._shapes(node, None)

    def track(self, node: Node) -> None:
        self.labels.family = "uavswarm"
        self._shapes(node, node.line if node.get("id") is None else (node.get("task_id"), node.get("id")))

    def frame(self, task: str, number: int) -> int:
        """The place of a video's frame. CVAT counts from 0, and file names and MOTChallenge from 1."""
        if len(self.tasks) == 1:
            (task,) = self.tasks
        if (task, number) not in self.frames:
            name, size = self.tasks.get(task, (self.entry.stem, None))
            self.frames[task, number] = len(self.labels.images)
            self.labels.images.append(Image(f"{number + 1:06d}", size, name))
        return self.frames[task, number]

    def _shapes(self, parent: Node, track: Hashable) -> None:
        shape: Any
        for shape in parent:
            try:
                if shape.get("outside") == "1":  # marks where a track ends
                    continue
                if shape.tag in _NO_BOX:
                    self.report.skip("box", "points, line, skeleton or cuboid", self.entry.shown)
                elif box := _box(shape):
                    place = len(self.labels.images) - 1
                    if track is not None:
                        number = to_whole(to_number(shape.get("frame"), "frame"), "frame", 0)
                        place = self.frame(parent.get("task_id", ""), number)
                    name = class_name(shape.get("label") or parent.get("label") or "")
                    self.labels.add(place, box, name, int(shape.get("occluded") == "1"), track)
            except MalformedError as error:
                self.report.bad("row", f"{self.entry.shown}, line {shape.line}: {error}")


def _read(entry: Entry, context: Context) -> Labels:
    contents = _Contents(entry, context)
    takers = {"meta": contents.meta, "image": contents.image, "track": contents.track}
    strangers = False
    for node in children(entry, limits.CVAT_BYTES):
        strangers |= node.tag not in (*takers, "version")
        strangers |= node.tag == "image" and any(child.tag not in (*_NO_BOX, "tag") for child in node)
        try:
            if node.tag in takers:
                takers[node.tag](node)
        except MalformedError as error:
            raise MalformedError(f"{entry.shown}, line {node.line}: {error}") from None
    if not contents.labels.classes:
        raise (
            ForeignError("XML without CVAT's shapes")
            if strangers
            else UnusedFileError("CVAT XML with no boxes")
        )
    if len(contents.tasks) == 1 and contents.frames and max(contents.frames)[1] < contents.length:
        for number in range(contents.length):
            contents.frame("", number)
    return contents.labels


READER = Reader("cvat", _read, ".xml")
