"""CVAT's XML 1.1, for images and for video: one file for a job, a task or a project."""

import math
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

from swarmenv.annotations import limits
from swarmenv.annotations.columns import EDGES, hull
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, Size, class_name, stated_size
from swarmenv.annotations.readers.xml_stream import Node, children
from swarmenv.annotations.report import ForeignError, MalformedError, UnusedFileError
from swarmenv.annotations.text import to_number, to_whole

ROOT = "annotations"
_NO_BOX = ("points", "polyline", "skeleton", "cuboid")
_NO_LABEL = "unlabelled"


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


class _Task(NamedTuple):
    """A task or a job. A project numbers its tasks' frames in one row, so `offset` frames come before these."""

    name: str
    size: Size | None = None
    frames: range = range(0)
    offset: int = 0


def _count(node: Node, name: str) -> int:
    return to_whole(to_number(node.value(name) or 0, name), name, 0, limits.FRAMES)


class _Contents:
    """Collects the root's children: `meta`, then images or tracks."""

    def __init__(self, entry: Entry, context: Context) -> None:
        self.entry, self.report = entry, context.report
        self.labels = Labels(by_corners=True)
        self.tasks: dict[str, _Task] = {}
        self.frames: dict[str, dict[int, int]] = {}
        """By task and frame number, the place in `labels.images`."""
        self.with_images: set[str] = set()

    def meta(self, node: Node) -> None:
        task: Any
        offset = 0
        for task in [*node.iter("task"), *node.iter("job")]:
            holder = task if task.find("original_size") is not None else node
            size = stated_size(*(holder.value(f"original_size/{side}") for side in ("width", "height")))
            key, start, length = task.value("id"), _count(task, "start_frame"), _count(task, "size")
            step = (
                int(found[1])
                if (found := re.search(r"step\s*=\s*([1-9]\d{0,6})", task.value("frame_filter")))
                else 1
            )
            frames = range(start, start + step * length, step)
            self.tasks[key] = _Task(task.value("name"), size, frames, offset)
            offset += length

    def image(self, node: Node) -> None:
        name, key = (node.get("name") or node.get("id") or "").replace("\\", "/"), self._key(node)
        self.labels.images.append(Image(name, stated_size(node.get("width"), node.get("height")), clip=key))
        self.with_images.add(key)
        self._shapes(node, None)

    def track(self, node: Node) -> None:
        self.labels.family = "uavswarm"
        self._shapes(node, node.line if node.get("id") is None else (node.get("task_id"), node.get("id")))

    def frame(self, key: str, number: int) -> int:
        """The place of a video's frame. `finish` names it."""
        places = self.frames.setdefault(key, {})
        if number not in places:
            task = self.tasks.get(key, _Task(""))
            places[number] = len(self.labels.images)
            self.labels.images.append(Image("", task.size, task.name or self.entry.stem, key))
        return places[number]

    def finish(self) -> None:
        """Add the videos' empty frames, and name each frame. CVAT counts from 0, and MOTChallenge from 1."""
        known = self.frames.keys() <= self.tasks.keys()
        if too_many := self.frames and sum(len(task.frames) for task in self.tasks.values()) > limits.FRAMES:
            self.report.tell(
                f"empty frames are not counted in a project of over {limits.FRAMES:,}", self.entry.shown
            )
        for key in dict.fromkeys([*self.frames, *(self.tasks if self.frames and known else ())]):
            task, places = self.tasks.get(key, _Task("")), self.frames.setdefault(key, {})
            offset = task.offset if all(number - task.offset in task.frames for number in places) else 0
            for number in () if too_many or key in self.with_images else task.frames:
                if len(places) < len(task.frames):
                    self.frame(key, number + offset)
            for number, place in places.items():
                self.labels.images[place].name = f"{number - offset + 1:06d}"

    def _key(self, node: Node) -> str:
        """The task of an image or a track."""
        return next(iter(self.tasks)) if len(self.tasks) == 1 else node.get("task_id", "")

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
                        place = self.frame(self._key(parent), number)
                    name = class_name((shape.get("label") or parent.get("label") or "").strip() or _NO_LABEL)
                    self.labels.add(place, box, name, int(shape.get("occluded") == "1"), track)
            except MalformedError as error:
                self.report.bad("row", f"{self.entry.shown}, line {shape.line}: {error}")


def _read(entry: Entry, context: Context) -> Labels:
    contents = _Contents(entry, context)
    handlers = {"meta": contents.meta, "image": contents.image, "track": contents.track}
    foreign_tags = False
    for node in children(entry, limits.CVAT_BYTES):
        foreign_tags |= node.tag not in (*handlers, "version")
        foreign_tags |= node.tag == "image" and any(child.tag not in (*_NO_BOX, "tag") for child in node)
        try:
            if node.tag in handlers:
                handlers[node.tag](node)
        except MalformedError as error:
            raise MalformedError(f"{entry.shown}, line {node.line}: {error}") from None
    if not contents.labels.classes:
        raise (
            ForeignError("XML without CVAT's shapes")
            if foreign_tags
            else UnusedFileError("CVAT XML with no boxes")
        )
    contents.finish()
    return contents.labels


READER = Reader("cvat", _read, ".xml")
