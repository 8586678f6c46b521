"""COCO json, with the video and track fields that tracking datasets add."""

from collections.abc import Callable
from decimal import Decimal
from itertools import islice
from typing import Any

from swarmenv.annotations import foreign
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers import json_stream
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, Size, class_name, stated_size
from swarmenv.annotations.report import ForeignError, MalformedError
from swarmenv.annotations.text import to_number


def _plain(value: Any) -> Any:
    """A value with its decimals as floats, for use as an id or in a message."""
    if isinstance(value, list):
        return list(map(_plain, value[:8]))
    return float(value) if isinstance(value, Decimal) else value


def _identifier(item: dict[str, Any], key: str) -> str:
    """An id as text, so that 12, 12.0 and "12" are the same."""
    if type(value := item.get(key)) is int:
        return str(value)
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise MalformedError(f"{key} is missing" if value is None else f"{key} {value!r:.40} is not an id")
    return str(value).strip().removesuffix(".0")


def _flag(item: dict[str, Any], key: str, default: float = 0) -> float:
    value = item.get(key)
    return default if value is None else float(value) if isinstance(value, bool) else to_number(value, key)


class _Contents:
    """Collects categories, images and annotations, in that order."""

    def __init__(self) -> None:
        self.labels = Labels()
        self.names: dict[str, str] = {}
        self.places: dict[str, int] = {}
        self.shared: dict[str | Size | None, Any] = {}  # Images of one video or size share one object.

    def category(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "id")
        self.names[key] = class_name(str(item.get("name") or f"#{key}"))

    def image(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "id")
        name = str(item.get("file_name") or key).replace("\\", "/")
        size = stated_size(item.get("width"), item.get("height"))
        video = name.rpartition("/")[0] if item.get("video_id") is None else _identifier(item, "video_id")
        image = Image(name, self.shared.setdefault(size, size), clip=self.shared.setdefault(video, video))
        if key in self.places:
            if self.labels.images[self.places[key]] != image:
                raise MalformedError(f"another image has the id {key:.40} too")
            return
        self.places[key] = len(self.labels.images)
        self.labels.images.append(image)

    def annotation(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "image_id")
        if (place := self.places.get(key)) is None:
            raise MalformedError(f"image_id {key:.40} is not among the images")
        if not isinstance(bbox := item.get("bbox"), list) or len(bbox) != 4:
            raise MalformedError(f"bbox must be [left, top, width, height], not {_plain(bbox)!r:.60}")
        box = [to_number(value, "a bbox value") for value in bbox]
        if item.get("bbox_mode") == 0:  # Detectron2's mark for corners
            box[2:] = box[2] - box[0], box[3] - box[1]
        if isinstance(score := item.get("score"), Decimal) and 0 < score < 1:
            self.labels.predicted = True
        category = "" if item.get("category_id") is None else _identifier(item, "category_id")
        track = None
        if item.get("track_id") is not None:
            self.labels.family = "uavswarm"
            if (name := _identifier(item, "track_id")) != "-1":
                track = (self.labels.images[place].clip, name)
        if _flag(item, "iscrowd") or _flag(item, "ignore") or (track and _flag(item, "conf", 1) == 0):
            self.labels.ignored += 1
        else:
            occlusion = int(level) if (level := item.get("occlusion")) in (1, 2) else 0
            self.labels.add(place, box, self.names.get(category, f"#{category}"), occlusion, track)


def _read(entry: Entry, context: Context) -> Labels:
    """The three lists may come in any order, so each takes a pass of its own."""
    boxes = (
        item["bbox"]
        for item in json_stream.items(entry, "annotations")
        if isinstance(item, dict) and "bbox" in item
    )
    if not (first := list(islice(boxes, 1))):
        raise foreign.json(json_stream.key_paths(entry))
    if isinstance(first[0], dict) or (isinstance(first[0], list) and dict in map(type, first[0])):
        raise ForeignError("JSON with boxes, but not COCO's")
    contents = _Contents()
    parts: dict[str, Callable[[dict[str, Any]], None]] = {
        "categories": contents.category,
        "images": contents.image,
        "annotations": contents.annotation,
    }
    for key, take in parts.items():
        if key == "annotations" and not contents.places:
            raise MalformedError(f"{entry.shown}: `images` is missing or is not a list of images")
        for index, item in enumerate(json_stream.items(entry, key)):
            try:
                if not isinstance(item, dict):
                    raise MalformedError(f"expected an object, found {_plain(item)!r:.40}")
                take(item)
            except MalformedError as error:
                shown = ("row", "malformed") not in context.report.skipped  # Only the first is shown.
                line = f"line {json_stream.item_line(entry, key, index)}, " if shown else ""
                context.report.bad("row", f"{entry.shown}, {line}{key}[{index}]: {error}")
    return contents.labels


READER = Reader("coco", _read, ".json")
