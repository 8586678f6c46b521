"""Recognises annotation formats that are not read, so that a refusal can call them by name."""

import re
from collections.abc import Sequence

from swarmenv.annotations.entries import IMAGE_SUFFIXES
from swarmenv.annotations.report import ForeignError, UnusedFileError
from swarmenv.annotations.text import is_number

SUFFIXES = {
    ".mat": "MATLAB data",
    ".tfrecord": "TFRecord",
    ".tfrecords": "TFRecord",
    ".record": "TFRecord",
    ".parquet": "Parquet",
    ".jsonl": "JSON Lines",
    ".ndjson": "JSON Lines",
    ".odgt": "CrowdHuman's ODGT",
    ".geojson": "GeoJSON",
    ".shp": "Shapefile",
    ".xgtf": "ViPER XML",
    ".vbb": "Caltech's VBB",
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "a spreadsheet (save it as CSV)"),
}
# A row's fields as letters: n for a number, p for a picture's name, w for any other word.
_ROWS = (
    ("wn{14,15}", "KITTI", "class,-,-,-,left,top,right,bottom,..."),
    ("nnwn{14,15}", "KITTI tracking", "frame,id,class,-,-,-,left,top,right,bottom,..."),
    ("n{9}w+", "the Stanford Drone Dataset's or VATIC's text", ""),
    ("n{5}w", "MOTS masks", ""),
    ("wn{9}", "DOTA's results", ""),
    ("n{4}", "single-object tracking", ""),
)
_JSON_PATHS = {
    "shapes": "LabelMe JSON",
    "item.bbox": "COCO results (a model's predictions, without image sizes)",
    "item.labels": "BDD100K JSON",
    "frames.item.objects": "BDD100K JSON",
    "item.annotations.item.result": "Label Studio JSON",
    "item.annotations.item.coordinates": "Create ML JSON",
    "_via_settings": "VGG Image Annotator JSON",
    "objects.item.points": "Supervisely JSON",
    "objects.item.polygon": "Cityscapes JSON",
    "features.item.geometry": "GeoJSON",
    "items.item.annotations": "Datumaro JSON",
    "gt_rect": "Anti-UAV JSON",
}
_BOX_KEY = re.compile(r"(?i)(^|\.)(b?box(es|2d)?|bounding_?box(es)?|regions|x_?min|polygons?)$")
_XML_ROOTS = {"sequence": "UA-DETRAC XML", "dataset": "dlib or CVML XML", "hrsc_image": "HRSC2016 XML"}


def text(rows: Sequence[Sequence[str]]) -> ForeignError | None:
    """The format of a text file that begins with these rows, if it is a known one."""
    shapes = [
        "".join("n" if is_number(f) else "p" if f.lower().endswith(IMAGE_SUFFIXES) else "w" for f in row)
        for row in rows
    ]
    if shapes[:2] == ["p", "n"]:
        return ForeignError("WIDER FACE text")
    if rows and all(re.match(r"\S+\.\w{3,4} \d+,\d+,\d+,\d+,\d+( |$)", ",".join(row)) for row in rows):
        return ForeignError("keras-yolo's list of images and boxes")
    for pattern, name, columns in _ROWS:
        if rows and all(re.fullmatch(pattern, shape) for shape in shapes):
            if name == "MOTS masks" and max(len(row[5]) for row in rows) < 20:
                continue  # a box and its class name
            return ForeignError(name, columns)
    return None


def json(paths: set[str]) -> UnusedFileError:
    """Why a JSON file with these key paths, and without COCO's annotations, is not used."""
    if name := next((name for path, name in _JSON_PATHS.items() if path in paths), None):
        return ForeignError(name)
    if any(map(_BOX_KEY.search, paths)):
        return ForeignError("JSON with boxes, but not COCO's")
    if paths & {"images", "annotations"}:
        return UnusedFileError("COCO json with no annotations that have a `bbox`")
    return UnusedFileError("JSON in no supported format: it lacks COCO's `images` and `annotations`")


def xml(root: str) -> UnusedFileError:
    """Why an XML file with this root element is not used."""
    if root in _XML_ROOTS:
        return ForeignError(_XML_ROOTS[root])
    return UnusedFileError("XML in no supported format: neither Pascal VOC nor CVAT")
