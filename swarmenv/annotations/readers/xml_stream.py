"""XML, parsed safely and a piece at a time."""

import re
from collections.abc import Iterator
from itertools import chain
from types import SimpleNamespace
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, iterparse

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.report import MalformedError
from swarmenv.annotations.text import read_blocks

_PROLOGUE = re.compile(r"<!--.*?(?:-->|$)|<[?!][^>]*>?", re.DOTALL)
_DECLARATION = re.compile(r"^\s*<\?xml[^>]*\?>")  # The parser would refuse one after a blank line.


class Node(Element):
    """An element, in lower case and without a namespace, that knows its line."""

    line = 0

    def value(self, path: str) -> str:
        """The trimmed text at a path below it, or ""."""
        return (self.findtext(path) or "").strip()


def root_tag(entry: Entry) -> str:
    """The name of the outermost element, or "" if the file's beginning shows none."""
    start = next(read_blocks(entry, limits.CVAT_BYTES), "")
    found = re.match(r"\s*<(?:[\w.-]+:)?([\w.-]+)", _PROLOGUE.sub("", start))
    return found[1].lower() if found else ""


def children(entry: Entry, limit: int) -> Iterator[Node]:
    """The root's children, each dropped from the tree once it is given. An empty file has none."""

    def make_node(tag: str, attributes: dict[str, str]) -> Node:
        node = Node(tag.rpartition("}")[2].lower(), attributes)
        node.line = expat.CurrentLineNumber
        return node

    parser = DefusedXMLParser(target=TreeBuilder(element_factory=make_node))
    expat = parser.parser
    blocks = read_blocks(entry, limit)
    if not (first := next(blocks, "")).strip():
        return
    blocks = chain([_DECLARATION.sub(lambda found: " " + "\n" * found[0].count("\n"), first)], blocks)
    path: list[Node] = []
    try:
        for event, node in iterparse(
            SimpleNamespace(read=lambda size: next(blocks, "")), ("start", "end"), parser
        ):
            if event == "start":
                path.append(node)
                if len(path) > limits.NESTING:
                    raise limits.LimitError(
                        f"{entry.shown}: XML nests past the limit of {limits.NESTING} levels"
                    )
                continue
            path.pop()
            if len(path) == 1:
                path[0].remove(node)
                yield node
    except DefusedXmlException:
        line = expat.CurrentLineNumber
        raise MalformedError(
            f"{entry.shown}, line {line}: declares an XML entity; none is expanded"
        ) from None
    except ParseError as error:
        cause = str(error).partition(": line")[0]
        if cause == "out of memory":
            raise MemoryError from None
        raise MalformedError(f"{entry.shown}, line {error.position[0]}: not valid XML: {cause}") from None
