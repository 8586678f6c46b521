"""XML, parsed safely and a piece at a time."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import read_blocks

_PROLOGUE = re.compile(r"<!--.*?-->|<[?!][^>]*>", re.DOTALL)


class Node(Element):
    """An element, in lower case and without a namespace, that knows its line."""

    line = 0

    def value(self, path: str) -> str:
        """The trimmed text at a path below it, or ""."""
        return (self.findtext(path) or "").strip()


class _Builder(TreeBuilder):
    """Bounds the depth, and moves the root's finished children to `done`."""

    def __init__(self, entry: Entry) -> None:
        super().__init__(element_factory=Node)
        self.entry = entry
        self.open: list[Node] = []
        self.done: list[Node] = []
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser

    def start(self, tag: Any, attrs: dict[Any, Any], /) -> Element:
        if len(self.open) >= limits.NESTING:
            raise limits.LimitError(
                f"{self.entry.shown}: XML nests past the limit of {limits.NESTING} levels"
            )
        node: Any = super().start(tag.rpartition("}")[2].lower(), attrs)
        node.line = self.expat.CurrentLineNumber
        self.open.append(node)
        return node

    def end(self, tag: str, /) -> Element:
        node = self.open.pop()
        super().end(node.tag)
        if len(self.open) == 1:
            self.open[0].remove(node)
            self.done.append(node)
        return node


def root_tag(entry: Entry) -> str:
    """The name of the outermost element, or "" if the file's beginning shows none."""
    start = next(read_blocks(entry, limits.CVAT_BYTES), "")
    found = re.match(r"\s*<(?:[\w.-]+:)?([\w.-]+)", _PROLOGUE.sub("", start))
    return found[1].lower() if found else ""


def children(entry: Entry, limit: int) -> Iterator[Node]:
    """The root's children. An empty file has none."""
    builder, begun = _Builder(entry), False
    try:
        for text in read_blocks(entry, limit):
            if not begun and text.lstrip().startswith("<?xml") and "?>" in text:
                end = text.index("?>") + 2  # decoded already, and only valid as the very first text
                text = "\n" * text.count("\n", 0, end) + text[end:]
            begun = begun or not text.isspace()
            builder.parser.feed(text)
            yield from builder.done
            builder.done.clear()
        if begun:
            builder.parser.close()
            yield from builder.done
    except DefusedXmlException:
        line = builder.expat.CurrentLineNumber
        raise MalformedError(
            f"{entry.shown}, line {line}: declares an XML entity; none is ever expanded"
        ) from None
    except ParseError as error:
        cause = str(error).partition(": line")[0]
        if cause == "out of memory":
            raise MemoryError from None
        raise MalformedError(f"{entry.shown}, line {error.position[0]}: not valid XML: {cause}") from None
