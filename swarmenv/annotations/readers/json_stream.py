"""JSON, parsed a block at a time with ijson, so that a file is never held in memory."""

import re
from collections.abc import Callable, Iterator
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


def _blocks(entry: Entry) -> Iterator[bytes]:
    """The file as UTF-8, cut after commas so that no word or escape is split, with its nesting checked."""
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
        yield _NOT_FINITE.sub(b"null", data) if b"NaN" in data or b"Infinity" in data else data


class Stream:
    """One pass over a file. From block number `fine` on it goes line by line, to tell where it is."""

    def __init__(self, entry: Entry, parser: Callable[[Any], Any], fine: int | None = None) -> None:
        self.entry, self.parser, self.fine = entry, parser, fine
        self.block, self.line = 0, 1

    def __iter__(self) -> Iterator[Any]:
        found = ijson.sendable_list()
        parser = self.parser(found)
        try:
            for block, data in enumerate(_blocks(self.entry)):
                self.block = block
                fine = self.fine is not None and self.block >= self.fine
                for piece in data.splitlines(keepends=True) if fine else filter(None, [data]):
                    parser.send(piece)
                    yield from found
                    found.clear()
                    self.line += piece.count(b"\n")
            parser.close()
            yield from found
        except (ijson.JSONError, UnicodeError, ArithmeticError) as error:
            if self.fine is None:
                self.locate(None)
            cause = str(error).splitlines()[0].partition("error: ")[2].rstrip(". ") or "it cannot be decoded"
            raise MalformedError(f"{self.entry.shown}, line {self.line}: not valid JSON: {cause}") from None

    def locate(self, index: int | None) -> int:
        """The line on which the latest item, number `index`, ends. This reads the file again."""
        again = Stream(self.entry, self.parser, self.block)
        for number, _ in enumerate(again):
            if number == index:
                break
        return again.line


def items(entry: Entry, key: str) -> Stream:
    """The items of the list under a top-level key. Numbers with a point come as `Decimal`."""
    return Stream(entry, lambda found: ijson.items_coro(found, f"{key}.item"))


def key_paths(entry: Entry) -> set[str]:
    """The dotted paths that occur early in a file, with `item` for a list's members: enough to name its format."""
    return {path for path, _, _ in islice(Stream(entry, ijson.parse_coro), _EVENTS)}
