"""COCO json, with the video and track fields that tracking datasets add."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name, stated_size
from swarmenv.annotations.report import MalformedError, UnusedFileError
from swarmenv.annotations.text import read_text, to_number

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_GAP = re.compile(r"[\s,]*")


def _check_nesting(entry: Entry, text: str) -> None:
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    depth = quoted = 0
    for start in range(0, len(marks), limits.MIB):
        block = np.frombuffer(marks[start : start + limits.MIB], np.uint8)
        in_string = (quoted + np.cumsum(block == ord('"'))) % 2
        steps = np.isin(block, list(b"[{")).astype(int) - np.isin(block, list(b"]}"))
        depths = depth + np.cumsum(steps * (1 - in_string))
        if depths.max() > limits.NESTING:
            raise limits.LimitError(f"{entry.shown}: JSON nests past the limit of {limits.NESTING} levels")
        depth, quoted = depths[-1], in_string[-1]


def _without_outlines(item: dict[str, Any]) -> dict[str, Any]:
    item.pop("segmentation", None)  # most of a large file, and of the memory that it would take
    return item


def _parse(entry: Entry, text: str) -> Any:
    _check_nesting(entry, text)
    try:
        return json.loads(text, object_hook=_without_outlines)
    except json.JSONDecodeError as error:
        raise MalformedError(f"{entry.shown}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise MalformedError(f"{entry.shown}: not valid JSON: {error}") from None


def _line(text: str, key: str, index: int) -> str:
    """Where an item of a top-level list starts, as words for a message."""
    starts = [match.end() for match in re.finditer(rf'"{key}"\s*:\s*\[', text)]
    if len(starts) != 1:
        return ""
    position, decoder = starts[0], json.JSONDecoder()
    for step in range(index + 1):
        if gap := _GAP.match(text, position):
            position = gap.end()
        if step < index:
            position = decoder.raw_decode(text, position)[1]
    line = text.count("\n", 0, position) + 1
    return f"line {line}, "


def _identifier(item: dict[str, Any], key: str) -> str:
    """An id as text, so that 12, 12.0 and "12" are the same."""
    value = item.get(key)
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
        self.videos: list[str] = []

    def category(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "id")
        self.names[key] = class_name(str(item.get("name") or f"#{key}"))

    def image(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "id")
        name = str(item.get("file_name") or key).replace("\\", "/")
        image = Image(name, stated_size(item.get("width"), item.get("height")))
        if key in self.places:
            if self.labels.images[self.places[key]] != image:
                raise MalformedError(f"another image has the id {key:.40} too")
            return
        video = name.rpartition("/")[0] if item.get("video_id") is None else _identifier(item, "video_id")
        self.places[key] = len(self.videos)
        self.videos.append(video)
        self.labels.images.append(image)

    def annotation(self, item: dict[str, Any]) -> None:
        key = _identifier(item, "image_id")
        if (place := self.places.get(key)) is None:
            raise MalformedError(f"image_id {key:.40} is not among the images")
        if not isinstance(bbox := item.get("bbox"), list) or len(bbox) != 4:
            raise MalformedError(f"bbox must be [left, top, width, height], not {bbox!r:.60}")
        box = [to_number(value, "a bbox value") for value in bbox]
        category = "" if item.get("category_id") is None else _identifier(item, "category_id")
        track = None
        if item.get("track_id") is not None:
            self.labels.family = "uavswarm"
            if (name := _identifier(item, "track_id")) != "-1":
                track = (self.videos[place], name)
        if _flag(item, "iscrowd") or _flag(item, "ignore") or (track and _flag(item, "conf", 1) == 0):
            self.labels.ignored += 1
        else:
            occlusion = int(level) if (level := item.get("occlusion")) in (1, 2) else 0
            self.labels.add(place, box, self.names.get(category, f"#{category}"), occlusion, track)


def _read(entry: Entry, context: Context) -> Labels:
    text = read_text(entry, limits.JSON_BYTES)
    data = _parse(entry, text)
    if not isinstance(data, dict) or not ("images" in data or "annotations" in data):
        raise UnusedFileError("JSON without COCO's `images` and `annotations`")
    if data.get("annotations") in (None, []):
        raise UnusedFileError("COCO json with no annotations")
    contents = _Contents()
    parts: dict[str, Callable[[dict[str, Any]], None]] = {
        "categories": contents.category,
        "images": contents.image,
        "annotations": contents.annotation,
    }
    for key in parts:
        if not isinstance(data.get(key), list) and (key != "categories" or data.get(key)):
            raise MalformedError(f"{entry.shown}: `{key}` is missing or is not a list")
    if not any(isinstance(item, dict) and "bbox" in item for item in data["annotations"]):
        raise UnusedFileError("COCO json in which no annotation has a `bbox`")
    for key, take in parts.items():
        for index, item in enumerate(data.get(key) or ()):
            try:
                if not isinstance(item, dict):
                    raise MalformedError(f"expected an object, found {item!r:.40}")
                take(item)
            except MalformedError as error:
                shown = ("row", "malformed") not in context.report.skipped  # only the first one is
                line = _line(text, key, index) if shown else ""
                context.report.bad("row", f"{entry.shown}, {line}{key}[{index}]: {error}")
    return contents.labels


READER = Reader("coco", _read, ".json")
