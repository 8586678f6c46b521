"""Tells ground truth from a model's predictions, and from a sequence's other files."""

import posixpath
import re
from collections.abc import Iterator, Sequence

from swarmenv.annotations.entries import Entry, fold
from swarmenv.annotations.readers import mot
from swarmenv.annotations.readers.base import Labels
from swarmenv.annotations.report import Report, UnusedFileError
from swarmenv.annotations.tree import Tree

_TRUTH = re.compile(r"(^|[ _.-])(gt|ground[ _-]?truth)([ _.-]|$)")
_OUTPUT = re.compile(r"(^|[ _-])(res|results?|preds?|predict\w*|trackers?|outputs?|runs|hyp\w*)([ _.-]|$)")
_VERSION = re.compile(r"(?P<name>.+)_gt(?P<version>_.+)?")


def named_as_output(entry: Entry) -> bool:
    """Whether the names of a file and of its nearest folders mark it as a model's output."""
    parts = fold(entry.path).split("/")
    return any(map(_OUTPUT.search, parts[-4:])) and not any(map(_TRUTH.search, parts[-2:]))


def superseded(entries: Sequence[Entry], tree: Tree) -> Iterator[tuple[Entry, str]]:
    """The tables of sequences whose name or place shows that they are not to be read, and why."""
    stems = {(entry.folder, entry.stem) for entry in entries}
    truths = {mot.sequence_folder(entry): entry for entry in entries if entry.stem == "gt"}
    for entry in entries:
        if re.search(r"(^|_)ignored?$", entry.stem):
            yield entry, "a sequence's ignored regions"
        elif found := _VERSION.fullmatch(entry.stem):
            versions = [f"{found['name']}_gt{end}" for end in ("_whole", "")]
            if next((v for v in versions if (entry.folder, v) in stems), entry.stem) != entry.stem:
                yield entry, "its sequence has a _gt_whole or _gt file, which is used instead"
        elif entry.stem != "gt":
            own = mot.sequence_folder(entry)
            home = (
                own if own in truths or "seqinfo.ini" in tree.listing(own).files else posixpath.dirname(own)
            )
            derived = home == own and re.match(r"(gt|det)(_|$)", entry.stem)
            if home in truths and (derived or "seqinfo.ini" in tree.listing(home).files):
                yield entry, "its sequence has a gt.txt, which is used instead"


class GroundTruth:
    """The names of the images and sequences that have ground truth. It is read first, and displaces predictions."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self._images: set[str] = set()
        self._sequences: set[str] = set()

    def admit(self, entry: Entry, labels: Labels) -> None:
        """Take note of a file, or raise an UnusedFileError if it is marked as predictions beside ground truth."""
        sequences = {fold(image.sequence) for image in labels.images} - {""}
        output = bool(sequences) and named_as_output(entry)
        if sequences and sequences <= self._sequences and (labels.predicted or output):
            raise UnusedFileError("predictions for a sequence already read")
        if not labels.predicted:
            self._images.update(image.key for image in labels.images)
            self._sequences.update(() if output else sequences)
        elif sequences and self._sequences:  # A tracker's file seldom has its sequence's name.
            text = "predictions were skipped, as other files hold ground truth; give them alone to read them"
            self.report.tell(text, entry.shown, warn=True)
            raise UnusedFileError("predictions beside ground truth")
        elif not sequences and any(image.key in self._images for image in labels.images):
            raise UnusedFileError("predictions for an image already read")
        else:
            text = (
                "a model's predictions, with confidences or without ids, were read for want of ground truth"
            )
            self.report.tell(text, entry.shown, warn=True)
