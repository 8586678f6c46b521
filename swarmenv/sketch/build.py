"""From annotation files to a sketch."""

import warnings
from collections.abc import Iterable

import numpy as np

from swarmenv.annotations.boxes import Boxes
from swarmenv.annotations.dataset import StrPath, Track, read_dataset
from swarmenv.annotations.report import Report
from swarmenv.sketch import tokens
from swarmenv.sketch.core import Sketch, Source

_CROWDED = 0.5


def build_sketch(
    paths: StrPath | Iterable[StrPath],
    *,
    format: str | None = None,
    family: str | None = None,
    image_sizes: StrPath | None = None,
    image_size: str | tuple[int, int] | None = None,
    skip_bad: bool = False,
) -> Sketch:
    """Sketch the annotations in files, folders and zip archives.

    Args:
        paths: one path or several.
        format: visdrone, visdrone-mot, mot, coco, voc or yolo; detected for each file by default.
        family: the tokens' prefix: visdrone, uavswarm, generic or a name of your own; by default it
            follows from the format.
        image_sizes: a CSV of `stem,width,height`, for images whose size the dataset does not give.
        image_size: (width, height) or "WxH", for the images still without a size.
        skip_bad: leave out malformed rows and files, with a warning, instead of stopping.

    Raises:
        ValueError: for malformed input, an unknown image size, input past a limit, or no usable box.
    """
    report = Report(skip_bad)
    sketch = build_with_report(paths, report, format, family, image_sizes, image_size)
    for message in report.warnings:
        warnings.warn(message, stacklevel=2)
    return sketch


def build_with_report(
    paths: StrPath | Iterable[StrPath],
    report: Report,
    format: str | None,
    family: str | None,
    image_sizes: StrPath | None,
    image_size: str | tuple[int, int] | None,
    track: Track = lambda items, description: items,
) -> Sketch:
    """`build_sketch`, which also fills in `report` and loops over the files through `track`."""
    groups, totals = read_dataset(
        paths, report, format, family, image_sizes, image_size, tokens.track_buckets, track
    )
    sources = tuple(Source(*key, *counts) for key, counts in totals.items())
    sketch = _assemble(groups, sources)
    _advise(report, sketch)
    return sketch


def _assemble(groups: list[Boxes], sources: tuple[Source, ...]) -> Sketch:
    found, counts = zip(*map(tokens.tokenize, groups), strict=True)
    distinct = set().union(*found)
    return Sketch(
        tokens.bloom(distinct),
        np.sum([tokens.spatial_prior(boxes) for boxes in groups], axis=0),
        records=sum(source.records for source in sources),
        images=sum(source.images for source in sources),
        tokens=sum(counts),
        distinct_tokens=len(distinct),
        sources=sources,
        parameters=tokens.PARAMETERS,
    )


def _advise(report: Report, sketch: Sketch) -> None:
    """Warn of a fill that makes the sketch a poor one."""
    if sketch.fill > _CROWDED:
        report.warnings.append(
            f"the sketch is {sketch.fill:.0%} full, above {_CROWDED:.0%}: it tells datasets apart less well; "
            "build it from fewer annotations"
        )
