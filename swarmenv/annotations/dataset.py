"""Reads everything under some paths: finds the files, detects their formats and gathers their boxes."""

import os
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from swarmenv.annotations.boxes import Boxes
from swarmenv.annotations.collector import Buckets, Collector, Totals
from swarmenv.annotations.columns import parse_names
from swarmenv.annotations.detect import detect
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.readers import READERS, visdrone
from swarmenv.annotations.readers.base import Context, Labels, Reader
from swarmenv.annotations.report import Report
from swarmenv.annotations.sequences import GroundTruth
from swarmenv.annotations.size_table import parse_size, read_size_table
from swarmenv.annotations.sizes import Sizes
from swarmenv.annotations.tree import Tree
from swarmenv.outputs import StrPath

Track = Callable[..., Iterable[Any]]
"""Loops over its argument, with a `description`, as Rich's `Progress.track` does."""


def read_dataset(
    paths: StrPath | Iterable[StrPath],
    report: Report,
    buckets: Buckets,
    track: Track,
    format: str | None,
    family: str | None,
    image_sizes: StrPath | None,
    image_size: str | tuple[int, int] | None,
    columns: str | Sequence[str] | None,
) -> tuple[list[Boxes], Totals]:
    """The boxes by family, read with the options of `build_sketch`. All that is left out is told in `report`."""
    inputs = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if format is not None and format.lower() not in READERS:
        raise ValueError(f"unknown format {format!r}; choose {', '.join(READERS)}")
    if family is not None and not re.fullmatch(r"[\w.-]{1,40}", family):
        raise ValueError(
            f"a family is visdrone, uavswarm, generic or another single word, not {family!r:.60}"
        )
    names = () if columns is None else parse_names(columns)
    default = None if image_size is None else parse_size(image_size)
    table = {} if image_sizes is None else read_size_table(image_sizes)

    with Tree(report) as tree:
        tree.add(inputs)
        context = Context(tree, report, columns=names)
        collector = Collector(Sizes(tree, table, default), report, family and family.lower(), buckets)
        table_path = image_sizes and os.path.abspath(os.path.expanduser(image_sizes)).replace(os.sep, "/")
        entries = [entry for entry in tree.entries.values() if entry.path != table_path]
        forced = READERS[format.lower()] if format else None
        files = detect(track(entries, description="Detecting formats"), context, forced)
        for (place, _), contents in groupby(_read_files(files, context, track), _place):
            collector.add(place, contents)
    groups = collector.families()
    if not groups:
        raise ValueError(_nothing_usable(report))
    _advise(report, groups)
    return groups, collector.totals


def _read_files(
    files: list[tuple[Entry, Reader]], context: Context, track: Track
) -> Iterator[tuple[Entry, Reader, Labels]]:
    """The files' contents. Predictions come last, so that ground truth displaces them."""
    for entry, reader in files:
        context.peers.setdefault((entry.folder, reader.name), []).append(entry)
    truth, predictions = GroundTruth(context.report), []
    for entry, reader in track(files, description="Reading annotations"):
        with context.report.guard(entry.shown):
            if (labels := reader.read(entry, context)).predicted:
                predictions.append((entry, reader, labels))
            else:
                truth.admit(entry, labels)
                yield entry, reader, labels
    for entry, reader, labels in predictions:
        with context.report.guard(entry.shown):
            truth.admit(entry, labels)
            yield entry, reader, labels


def _place(file: tuple[Entry, Reader, Labels]) -> tuple[str, str]:
    """A file of many images, or the folder of a file with one; and the format."""
    entry, reader, _ = file
    return posixpath.dirname(entry.shown) or "." if reader.one_image else entry.shown, reader.name


def _nothing_usable(report: Report) -> str:
    if report.foreign and not any(unit == "box" or reason == "malformed" for unit, reason in report.skipped):
        causes = ". ".join(f"{report.examples['file', reason]}: {reason}" for reason in report.foreign)
        return f"{causes}. The supported formats are {', '.join(READERS)}"
    skips = [f"{s['count']:,} × {s['unit']}: {s['reason']} (first: {s['example']})" for s in report.skips()]
    found = f"no usable boxes in {report.files:,} file{'' if report.files == 1 else 's'}"
    return f"{found}; skipped {'; '.join(skips)}" if skips else found


def _advise(report: Report, groups: list[Boxes]) -> None:
    """Add the classes, notes and warnings to the report."""
    for boxes in groups:
        counts = {boxes.class_names[kind]: int(n) for kind, n in enumerate(np.bincount(boxes.kind)) if n}
        report.classes.update(counts)
        if boxes.family == "generic" and counts.keys() >= set(visdrone.CLASSES):
            report.note("These are VisDrone's classes: --family visdrone gives them VisDrone's tokens.")
        if boxes.family == "visdrone" and (foreign := sorted(counts.keys() - set(visdrone.CLASSES))):
            report.warnings.append(f"classes that VisDrone does not have: {', '.join(foreign):.200}")
    for skip in report.skips():
        if skip["reason"] == "malformed":
            report.warnings.append(
                f"malformed {skip['unit']}s skipped: {skip['count']:,}; first: {skip['example']}"
            )
        elif skip["reason"] in report.foreign:
            report.warnings.append(
                f"files skipped: {skip['count']:,}; {skip['reason']} (first: {skip['example']})"
            )
