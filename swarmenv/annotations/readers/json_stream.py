"""JSON, parsed a block at a time with ijson, so that a file is never held in memory."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any

import ijson
import numpy as np

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import read_blocks

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)])
_NOT_FINITE = re.compile(rb"(?<![\w\"])(NaN|-?Infinity)(?=\s*[,}\]])")  # Python writes these; JSON has none
_EVENTS = 20_000
_LONG_WORD = 2**10
_ERRORS = (ijson.JSONError, UnicodeError, ArithmeticError)

Parser = Callable[[Any], Iterator[Any]]


def _blocks(entry: Entry) -> Iterator[bytes]:
    """The file as UTF-8, cut after commas so that no word or escape is split.

    The nesting is checked first, because ijson's memory grows with the square of the depth.
    """
    depth = quoted = 0
    rest = b""
    for text in chain(read_blocks(entry, limits.JSON_BYTES), [""]):
        data = rest + text.encode()
        escaped = (len(data) - len(data.rstrip(b"\\"))) % 2
        cut = data.rfind(b",") + 1 if text else len(data)
        if not cut and len(data) > _LONG_WORD:
            cut = len(data) - escaped
        data, rest = data[:cut], data[cut:]
        plain = data.replace(b"\\\\", b"").replace(b'\\"', b"")
        if len(marks := np.frombuffer(plain.translate(None, _NOT_STRUCTURE), np.uint8)):
            in_string = (quoted + np.cumsum(marks == ord('"'))) % 2
            depths = depth + np.cumsum(_STEPS[marks] * (1 - in_string))
            if depths.max() > limits.NESTING:
                raise limits.LimitError(
                    f"{entry.shown}: JSON nests past the limit of {limits.NESTING} levels"
                )
            depth, quoted = depths[-1], in_string[-1]
        if data:  # An empty block would end the file.
            yield _NOT_FINITE.sub(b"null", data) if b"NaN" in data or b"Infinity" in data else data


def _parse(entry: Entry, parser: Parser) -> Iterator[Any]:
    try:
        yield from parser(ijson.from_iter(_blocks(entry)))
    except _ERRORS as error:
        cause = str(error).splitlines()[0].partition("error: ")[2].rstrip(". ") or "it cannot be decoded"
        raise MalformedError(
            f"{entry.shown}, line {_line(entry, parser, None)}: not valid JSON: {cause}"
        ) from None


def _line(entry: Entry, parser: Parser, count: int | None) -> int:
    """The line at which a parser has given `count` results, or fails. This reads the file again, line by line."""
    number = 1

    def lines() -> Iterator[bytes]:
        nonlocal number
        for block in _blocks(entry):
            for line in block.splitlines(keepends=True):
                yield line
                number += line.endswith(b"\n")

    with suppress(*_ERRORS):
        deque(islice(parser(ijson.from_iter(lines())), count), maxlen=0)
    return number


def items(entry: Entry, key: str) -> Iterator[Any]:
    """The items of the list under a top-level key. Numbers with a point come as `Decimal`."""
    return _parse(entry, partial(ijson.items, prefix=f"{key}.item"))


def item_line(entry: Entry, key: str, index: int) -> int:
    """The line on which one of the `items` ends."""
    return _line(entry, partial(ijson.items, prefix=f"{key}.item"), index + 1)


def key_paths(entry: Entry) -> set[str]:
    """The dotted paths that occur early in a file, with `item` for a list's members: enough to name its format."""
    return {path for path, _, _ in islice(_parse(entry, ijson.parse), _EVENTS)}
