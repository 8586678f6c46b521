"""Pascal VOC: an XML file for each image."""

from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name, stated_size
from swarmenv.annotations.report import MalformedError, UnusedFileError
from swarmenv.annotations.text import read_text, to_number


class _Builder(TreeBuilder):
    """Builds the tree without namespaces, notes each element's line, and bounds the depth."""

    def __init__(self, entry: Entry) -> None:
        super().__init__()
        self.entry = entry
        self.depth = 0
        self.lines: dict[Element, int] = {}
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser

    def start(self, tag: Any, attrs: dict[Any, Any], /) -> Element:
        tag = tag.rpartition("}")[2].lower()
        if self.depth == 0 and tag != "annotation":
            raise UnusedFileError("XML that is not Pascal VOC")
        self.depth += 1
        if self.depth > limits.NESTING:
            raise limits.LimitError(
                f"{self.entry.shown}: XML nests past the limit of {limits.NESTING} levels"
            )
        element = super().start(tag, attrs)
        self.lines[element] = self.expat.CurrentLineNumber
        return element

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2].lower())


def _parse(entry: Entry) -> tuple[Element, dict[Element, int]]:
    text = read_text(entry, limits.XML_BYTES)
    body = text.lstrip()
    if not body:
        return Element("annotation"), {}
    if body.startswith("<?xml") and "?>" in body:  # decoded already, and only valid as the very first text
        end = text.index("?>") + 2
        text = "\n" * text.count("\n", 0, end) + text[end:]
    builder = _Builder(entry)
    try:
        builder.parser.feed(text)
        return builder.parser.close(), builder.lines
    except DefusedXmlException:
        line = builder.expat.CurrentLineNumber
        raise MalformedError(
            f"{entry.shown}, line {line}: declares an XML entity; none is ever expanded"
        ) from None
    except ParseError as error:
        cause = str(error).partition(": line")[0]
        raise MalformedError(f"{entry.shown}, line {error.position[0]}: not valid XML: {cause}") from None


def _value(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _read(entry: Entry, context: Context) -> Labels:
    root, lines = _parse(entry)
    try:
        size = stated_size(_value(root, "size/width"), _value(root, "size/height"))
    except MalformedError as error:
        raise MalformedError(f"{entry.shown}, line {lines[root.findall('size')[0]]}: {error}") from None
    labels = Labels(images=[Image(entry.name, size)])
    for item in root.findall("object"):
        try:
            left, top, right, bottom = (
                to_number(_value(item, f"bndbox/{name}"), name) for name in ("xmin", "ymin", "xmax", "ymax")
            )
            level = _value(item, "occlusion") or _value(item, "occluded")
            occlusion = {"1": 1, "2": 2}.get(level.removesuffix(".0"), 0)
            labels.add(
                0, (left, top, right - left, bottom - top), class_name(_value(item, "name")), occlusion
            )
        except MalformedError as error:
            context.report.bad("row", f"{entry.shown}, line {lines[item]}: {error}")
    return labels


READER = Reader("voc", _read, ".xml", one_image=True)
