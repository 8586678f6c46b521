"""From annotation files to a sketch."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from swarmenv import progress
from swarmenv.annotations.dataset import Track, read_dataset
from swarmenv.annotations.report import Report
from swarmenv.outputs import StrPath
from swarmenv.sketch import tokens
from swarmenv.sketch.advice import fill_warnings
from swarmenv.sketch.core import Sketch, Source


def build_sketch(
    paths: StrPath | Iterable[StrPath],
    *,
    format: str | None = None,
    family: str | None = None,
    image_sizes: StrPath | None = None,
    image_size: str | tuple[int, int] | None = None,
    skip_bad: bool = False,
    columns: str | Sequence[str] | None = None,
    force: bool = False,
) -> Sketch:
    """Sketch the annotations in files, folders and zip archives.

    Args:
        paths: one path or several.
        format: visdrone, visdrone-mot, mot, coco, voc, yolo, cvat, dota or table; detected for each file by default.
        family: the tokens' prefix: visdrone, uavswarm, generic or a name of your own; by default it
            follows from the format.
        image_sizes: a CSV of `stem,width,height`, for images whose size the dataset does not give.
        image_size: (width, height) or "WxH", for the images still without a size.
        skip_bad: leave out malformed rows and files, with a warning, instead of stopping.
        columns: the names of the columns in text tables that have as many, such as "class,score,cx,cy,width,height".
        force: build the sketch, with a warning, although the boxes look misread.

    Warns:
        UserWarning: of an unusual layout, predictions, near copies, and a sketch too sparse or too full.

    Raises:
        ValueError: for input that is malformed, ambiguous, past a limit or seems misread, an unknown image size, or no
            usable box.
    """
    report = Report(skip_bad, force)
    options = {"format": format, "family": family, "image_sizes": image_sizes, "image_size": image_size}
    sketch = build_with_report(paths, report, progress.track, columns=columns, **options)
    for message in report.warnings:
        warnings.warn(message, stacklevel=2)
    return sketch


def build_with_report(
    paths: StrPath | Iterable[StrPath], report: Report, track: Track, **options: Any
) -> Sketch:
    """`build_sketch`, which also fills in `report` and loops over the files through `track`."""
    groups, totals = read_dataset(paths, report, tokens.track_buckets, track, **options)
    sources = tuple(Source(*key, *totals[key]) for key in sorted(totals))
    forms = [form for boxes in groups for form in tokens.tokenize(boxes)]
    found: Iterable[str] = chain(*forms)
    distinct = sum(map(len, forms))
    if len({form.prefix for form in forms}) < len(forms):  # one family, both with tracks and without
        distinct = len(found := set(found))
    sketch = Sketch(
        tokens.bloom(found),
        np.sum([tokens.spatial_prior(boxes) for boxes in groups], axis=0),
        records=sum(source.records for source in sources),
        images=sum(source.images for source in sources),
        tokens=sum(form.count for form in forms),
        distinct_tokens=distinct,
        sources=sources,
        parameters=tokens.PARAMETERS,
    )
    report.warnings += fill_warnings(sketch)
    return sketch
