"""YOLO labels: a file for each image, with a class number and a box or outline in fractions of the image."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name
from swarmenv.annotations.readers.table import read_rows, wrong_width
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import read_text, to_whole

_NAME_LISTS = ("classes.txt", "classes.names", "obj.names")
_COLUMNS = ("class", "x centre", "y centre", "width", "height")
_LOW, _HIGH = -1, 2  # a box may cross the border, but pixels must not pass for fractions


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


def _homes(folder: str, context: Context) -> list[str]:
    """Where class names may be: up to the input's top, or to the dataset's root if that is higher."""
    parts = [fold(part) for part in folder.split("/")]
    if parts[-1] == "labels":
        steps = 2 if parts[-2] in ("train", "val", "valid", "test") else 1
    else:
        steps = 2 if parts[-2] == "labels" else 0
    homes = [folder]
    while (parent := posixpath.dirname(homes[-1])) != homes[-1]:
        if len(homes) > steps and parent not in context.tree.folders:
            break
        homes.append(parent)
    return homes


def _dataset(homes: list[str], context: Context) -> _Dataset:
    """The nearest description, kept for each folder."""
    if not homes:
        return _Dataset()
    if (key := ("yolo names", homes[0])) not in context.cache:
        context.cache[key] = _described_in(homes[0], context)
    return context.cache[key] or _dataset(homes[1:], context)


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


def _read(entry: Entry, context: Context) -> Labels:
    if (key := ("yolo", entry.folder)) not in context.cache:
        context.cache[key] = _dataset(_homes(entry.folder, context), context)
    dataset: _Dataset = context.cache[key]
    labels = Labels(relative=True, images=[Image(entry.name)])

    def take(row: list[float]) -> None:
        plain = len(row) in (5, 6) or (dataset.keypoints and len(row) > 5)
        if not plain and (len(row) < 7 or len(row) % 2 == 0):
            raise wrong_width(row, "5", _COLUMNS)
        number = to_whole(row[0], "class", 0)
        values = row[1:5] if plain else row[1:]
        if min(values) < _LOW or max(values) > _HIGH:
            raise MalformedError(f"{max(values, key=abs):g} is not a fraction of the image, as YOLO requires")
        if plain:
            x, y, width, height = values
            box = (x - width / 2, y - height / 2, width, height)
        else:
            xs, ys = values[::2], values[1::2]
            box = (min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys))
        labels.add(0, box, dataset.names.get(number) or f"#{number}")

    read_rows(entry, context.report, _COLUMNS, take)
    return labels


def _fits(row: Sequence[float]) -> bool:
    if len(row) < 5 or row[0] % 1 or not all(_LOW <= value <= _HIGH for value in row[1:]):
        return False
    return len(row) == 5 or any(value % 1 for value in row[1:5])


READER = Reader("yolo", _read, one_image=True, widths=(5, 6), fits=_fits)
