"""Pascal VOC: an XML file for each image."""

from swarmenv.annotations import foreign, limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name, stated_size
from swarmenv.annotations.readers.xml_stream import Node, children, root_tag
from swarmenv.annotations.report import ForeignError, MalformedError
from swarmenv.annotations.text import is_confidence, to_number


def _refuse_lookalikes(nodes: list[Node]) -> None:
    """Other formats share the root's name, and must not pass for images without objects."""
    objects = [node for node in nodes if node.tag == "object"]
    if any(node.find("bndbox") is not None for node in objects):
        return
    if any(node.find("polygon/pt") is not None for node in objects):
        raise ForeignError("LabelMe XML")
    if any(node.find(tag) is not None for node in objects for tag in ("robndbox", "polygon", "point")):
        raise ForeignError("VOC-like XML with turned boxes, outlines or points")
    if any(
        node.find(f".//{tag}") is not None for node in nodes for tag in ("object", "bndbox", "xmin", "box")
    ):
        raise ForeignError("VOC-like XML without `object/bndbox`")


def _add(labels: Labels, item: Node) -> None:
    level = item.value("occlusion") or item.value("occluded")
    occlusion = {"1": 1, "2": 2}.get(level.removesuffix(".0"), 0)
    for box in item.findall("bndbox") or [item]:
        left, top, right, bottom = (
            to_number((box.findtext(name) or "").strip(), name) for name in ("xmin", "ymin", "xmax", "ymax")
        )
        labels.add(0, (left, top, right - left, bottom - top), class_name(item.value("name")), occlusion)
    labels.predicted |= is_confidence(item.value("confidence") or item.value("score"))


def _read(entry: Entry, context: Context) -> Labels:
    if (root := root_tag(entry)) not in ("annotation", ""):
        raise foreign.xml(root)
    nodes = list(children(entry, limits.XML_BYTES))
    _refuse_lookalikes(nodes)
    labels = Labels(images=[Image(entry.name)], by_corners=True)
    for node in [node for node in nodes if node.tag == "size"][:1]:
        try:
            labels.images[0].size = stated_size(node.value("width"), node.value("height"))
        except MalformedError as error:
            raise MalformedError(f"{entry.shown}, line {node.line}: {error}") from None
    for node in nodes:
        try:
            if node.tag == "object":
                _add(labels, node)
        except MalformedError as error:
            context.report.bad("row", f"{entry.shown}, line {node.line}: {error}")
    return labels


READER = Reader("voc", _read, ".xml", one_image=True)
