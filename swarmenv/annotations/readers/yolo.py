"""YOLO labels: a file for each image, with a class number and a box or outline in fractions of the image."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from swarmenv.annotations import limits
from swarmenv.annotations.columns import HIGH, LOW, hull
from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name
from swarmenv.annotations.readers.table import Table, sample_rows, wrong_width
from swarmenv.annotations.readers.yolo_layout import PLAIN, Rows, YoloLayout, candidates
from swarmenv.annotations.report import LayoutError, MalformedError
from swarmenv.annotations.text import is_confidence, read_text, to_whole

_NAME_LISTS = ("classes.txt", "classes.names", "obj.names")
_COLUMNS = ("class", "x centre", "y centre", "width", "height")
_FILES_POOLED, _ROWS_POOLED = 400, 2000
_ROWS_ENOUGH = 30  # A file with this many rows is judged without the rest of its folder.


@dataclass
class _Dataset:
    names: dict[int, str] = field(default_factory=dict)
    keypoints: bool = False


def _load_yaml(entry: Entry) -> Any:
    """Strings, lists and dicts only: a class called `no` stays a name, and no tag builds an object."""
    text = read_text(entry, limits.SETTINGS_BYTES)
    if "names" not in text:
        return None
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                raise MalformedError(f"it nests past the limit of {limits.NESTING} levels")
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise MalformedError(f"{' '.join(str(error).split()):.200}") from None


def _describe(entry: Entry) -> _Dataset | None:
    if entry.name in _NAME_LISTS:
        lines = [line for line in read_text(entry, limits.SETTINGS_BYTES).splitlines() if line.strip()]
        return _Dataset(dict(enumerate(map(class_name, lines)))) if lines else None
    settings = _load_yaml(entry)
    if not isinstance(settings, dict) or not isinstance(names := settings.get("names"), list | dict):
        return None
    pairs = list(names.items() if isinstance(names, dict) else enumerate(names))
    if not all(str(key).isdecimal() and len(str(key)) < 10 and isinstance(name, str) for key, name in pairs):
        raise MalformedError("`names` must be a list of names, or map class numbers to names")
    return _Dataset({int(key): class_name(name) for key, name in pairs}, "kpt_shape" in settings)


def _folders_above(folder: str, context: Context) -> list[str]:
    """Where class names may be: up to the input's top, or to the dataset's root if that is higher."""
    parts = [fold(part) for part in folder.split("/")]
    if parts[-1] == "labels":
        steps = 2 if parts[-2] in ("train", "val", "valid", "test") else 1
    else:
        steps = 2 if parts[-2] == "labels" else 0
    folders = [folder]
    while (parent := posixpath.dirname(folders[-1])) != folders[-1]:
        if len(folders) > steps and parent not in context.tree.folders:
            break
        folders.append(parent)
    return folders


def _dataset(folders: list[str], context: Context) -> _Dataset:
    """The nearest description, kept for each folder."""
    if not folders:
        return _Dataset()
    if (key := ("yolo names", folders[0])) not in context.cache:
        context.cache[key] = _described_in(folders[0], context)
    return context.cache[key] or _dataset(folders[1:], context)


def _described_in(folder: str, context: Context) -> _Dataset | None:
    """Names are optional, so a file of them that cannot be read is only warned of."""
    files = context.tree.listing(folder).files
    names = [name for name in files if name.endswith((".yaml", ".yml")) or name in _NAME_LISTS]
    for name in sorted(names, key=lambda name: (name != "data.yaml", name in _NAME_LISTS, name)):
        try:
            if dataset := _describe(files[name]):
                context.report.note(f"YOLO class names come from {files[name].shown}.")
                return dataset
        except (MalformedError, limits.LimitError) as error:
            context.report.warnings.append(f"no class names were taken from {files[name].shown}: {error}")
    return None


def _width_group(row: Sequence[float]) -> int:
    """Rows of one group share a layout: 5, 6 or 7 (or more) fields. Group 0 is plain YOLO."""
    return 0 if len(row) < 5 or (len(row) == 5 and (row[0] % 1 == 0 or row[4] % 1)) else min(len(row), 7)


def _folder_layouts(entry: Entry, context: Context, kind: int, dataset: _Dataset) -> list[YoloLayout]:
    """The layouts that the folder's rows leave open: one image seldom has enough boxes to decide."""
    if (key := ("yolo layouts", entry.folder, kind)) not in context.cache:
        peers = context.peers.get((entry.folder, "yolo"), [entry])
        rows: list[list[float]] = []
        for peer in peers[:: len(peers) // _FILES_POOLED + 1]:
            with suppress(MalformedError):
                rows += [row for row in sample_rows(peer, _ROWS_POOLED) if _width_group(row) == kind]
        context.cache[key] = candidates(rows, dataset.keypoints) if rows else []
    return context.cache[key]


def _find_class(layout: YoloLayout, rows: Rows) -> list[YoloLayout]:
    """Of two whole numbers before the box, one that repeats in an image is no track id."""
    if layout.names[:2] != ("class", "-") or any(row[1] % 1 for row in rows):
        return [layout]
    first, second = (len({row[place] for row in rows}) for place in (0, 1))
    if second in (1, len(rows)):
        return [layout]
    swapped = replace(layout, names=("-", "class", *layout.names[2:]))
    by_frame = replace(layout, names=("frame", "id", *layout.names[2:]))
    return [swapped] if first == len(rows) else [layout, swapped, by_frame]


def _decide(entry: Entry, context: Context, kind: int, dataset: _Dataset) -> YoloLayout | None:
    """The layout of a file's rows of one kind, or None if they have none."""
    rows = [row for row in sample_rows(entry, _ROWS_POOLED) if _width_group(row) == kind]
    found = _folder_layouts(entry, context, kind, dataset)
    if rows and (len(found) != 1 or len(rows) >= _ROWS_ENOUGH):
        own = candidates(rows, dataset.keypoints)
        found = own if len(own) == 1 or len(found) != 1 else found
    if len(found) == 1 and rows:
        found = _find_class(found[0], rows)
    what = f"YOLO rows of {kind}{' or more' * (kind == 7)} fields"
    if not found:
        return None
    if len(found) > 1:
        options = " or ".join(f"--columns {layout}" for layout in found)
        raise LayoutError(
            f"{entry.shown}: {what} are ambiguous, and the numbers do not decide; give {options}"
        )
    (layout,) = found
    text = f"{what} were read as {layout}" + ("" if layout.usual else "; --columns gives another order")
    context.report.tell(text, entry.shown, warn=not layout.usual or "score" in layout.names)
    return layout


def _box(row: list[float], layout: YoloLayout) -> Sequence[float]:
    outline = layout.form == "outline"
    values = row[layout.start : len(row) - layout.tail if outline else layout.start + 4]
    if len(values) < 4 or len(values) % 2:
        raise MalformedError(f"expected {layout} like the other rows, found {len(row)} fields")
    if min(values) < LOW or max(values) > HIGH:
        raise MalformedError(f"{max(values, key=abs):g} is not a fraction of the image, as YOLO requires")
    if outline:
        return hull(values)
    a, b, c, d = values
    return (a, b, c - a, d - b) if layout.form == "corners" else (a - c / 2, b - d / 2, c, d)


def _read(entry: Entry, context: Context) -> Labels:
    if (key := ("yolo", entry.folder)) not in context.cache:
        context.cache[key] = _dataset(_folders_above(entry.folder, context), context)
    dataset: _Dataset = context.cache[key]
    labels = Labels(relative=True, images=[Image(entry.name)])
    table = Table(entry, context.columns)
    decided: dict[int, YoloLayout | None] = {0: PLAIN}

    def take(row: list[float]) -> None:
        if len(row) < 5:
            raise wrong_width(row, "5", _COLUMNS)
        if (kind := _width_group(row)) not in decided:
            decided[kind] = _decide(entry, context, kind, dataset)
        if not (layout := decided[kind]):
            raise MalformedError("the row holds no class with a box or outline in fractions of the image")
        labels.predicted |= "score" in layout.names
        if (place := layout.names.index("class")) >= len(row):
            raise wrong_width(row, str(len(layout.names)), layout.names)
        number = to_whole(row[place], "class", 0)
        labels.add(0, _box(row, layout), dataset.names.get(number) or f"#{number}")

    table.read(context.report, _COLUMNS, take)
    if table.named:
        scores = [table.named.field(row, "score") for row in table.fields]
        labels.predicted = any(map(is_confidence, scores))
    return labels


def _fits(row: Sequence[float]) -> bool:
    """Four fractions in a row, after at most three other fields."""
    if len(row) == 5 and row[0] % 1 == 0:
        return all(LOW <= value <= HIGH for value in row[1:])
    boxes = (row[start : start + 4] for start in range(min(4, len(row) - 3) if len(row) > 4 else 0))
    return any(min(box) >= LOW and max(box) <= HIGH and any(value % 1 for value in box) for box in boxes)


READER = Reader("yolo", _read, one_image=True, widths=(5, 6), fits=_fits)
