"""The image sizes that a user gives: a CSV of them, or one for all."""

import os
import re
from collections.abc import Sequence

from swarmenv.annotations.entries import Entry, image_key
from swarmenv.annotations.readers.base import Size
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import is_number, read_lines, split_fields, to_size

_NAME_COLUMNS = ("stem", "filename", "file", "name", "image", "path", "sequence")


def parse_size(size: str | Sequence[int]) -> Size:
    """A size from "WxH" or (width, height)."""
    parts = re.split("[xX×]", size) if isinstance(size, str) else size
    try:
        width, height = parts
        return to_size(str(width), str(height))
    except (ValueError, TypeError) as error:
        cause = f": {error}" if isinstance(error, MalformedError) else ""
        raise ValueError(
            f"--image-size must be WIDTHxHEIGHT, such as 1920x1080, not {size!r:.40}{cause}"
        ) from None


def _header(fields: list[str]) -> tuple[int, int, int] | None:
    """The places of the name, the width and the height, if these fields are a header that names them."""
    words = [
        re.sub(r"^(image|img|im)(?=.)|(px|pixels)$", "", re.sub(r"[\W_]", "", f.lower())) for f in fields
    ]
    sides = [
        next((i for i, word in enumerate(words) if word in (side, side[0])), -1)
        for side in ("width", "height")
    ]
    others = [index for index in range(len(words)) if index not in sides]
    if -1 in sides or not others:
        return None
    name = next((words.index(word) for word in _NAME_COLUMNS if word in words), others[0])
    return name, sides[0], sides[1]


def read_size_table(path: str | os.PathLike[str]) -> dict[str, Size]:
    """Sizes by image or sequence name, from rows of `stem,width,height`. A header may reorder them."""
    shown, path = os.fspath(path), os.path.expanduser(path)
    if not os.path.isfile(path):
        raise ValueError(f"--image-sizes {shown}: no such file")
    sizes: dict[str, Size] = {}
    columns = None
    try:
        for number, line in read_lines(Entry(path, shown, os.path.getsize(path))):
            fields = split_fields(line)
            if not any(map(is_number, fields[1:])) and (
                (header := _header(fields)) or not (sizes or columns)
            ):
                columns = header  # a header, or a title above it
                continue
            try:
                _add(sizes, fields, columns)
            except MalformedError as error:
                raise MalformedError(f"{shown}, line {number}: {error}") from None
    except MalformedError as error:
        raise ValueError(f"--image-sizes {error}") from None
    if not sizes:
        raise ValueError(f"--image-sizes {shown}: it has no rows of stem,width,height")
    return sizes


def _add(sizes: dict[str, Size], fields: list[str], columns: tuple[int, int, int] | None) -> None:
    if len(fields) <= max(columns) if columns else len(fields) != 3:
        raise MalformedError(f"expected stem,width,height, found {len(fields)} fields")
    name, width, height = (fields[index] for index in columns or range(3))
    if not name:
        raise MalformedError("the image's name is missing")
    size = to_size(width, height)
    if (earlier := sizes.setdefault(image_key(name), size)) != size:
        raise MalformedError(f"{name!r:.60} was given another size before: {earlier[0]}x{earlier[1]}")
