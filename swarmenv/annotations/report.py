"""The account that a build gives of what it did not use, and the ways in which a file can fail."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


class MalformedError(ValueError):
    """A row or a file is broken. This stops a build, unless it skips bad input."""


class LayoutError(MalformedError):
    """A table's columns are unknown or could mean two things. The message says what settles it."""


class UnusedFileError(ValueError):
    """A file is sound but holds no annotations. The message is the reason shown for skipping it."""


class ForeignError(UnusedFileError):
    """A file holds annotations in a format that is not read. `columns` would read its boxes; None if unknown."""

    def __init__(self, name: str, columns: str | None = "") -> None:
        way = (
            "; --columns names them"
            if columns is None
            else columns and f"; --columns {columns} takes its boxes"
        )
        super().__init__(f"unsupported format: {name}{way}")


@dataclass
class Report:
    """Counts by unit (file, folder, image, row, box) and reason, each with its first example."""

    skip_bad: bool = False
    force: bool = False
    files: int = 0
    clipped: int = 0
    classes: Counter[str] = field(default_factory=Counter)
    sizes: Counter[str] = field(default_factory=Counter)
    skipped: Counter[tuple[str, str]] = field(default_factory=Counter)
    examples: dict[tuple[str, str], str] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    foreign: dict[str, None] = field(default_factory=dict)
    _told: set[str] = field(default_factory=set)

    def skip(self, unit: str, reason: str, where: str, count: int = 1) -> None:
        """Count something that is left out."""
        if count:
            self.skipped[unit, reason] += count
            self.examples.setdefault((unit, reason), where)

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        self.notes[text] = None

    def tell(self, text: str, where: str, warn: bool = False) -> None:
        """Say how input was understood, once, with the first file that it holds for."""
        if text not in self._told:
            self._told.add(text)
            (self.warnings.append if warn else self.note)(f"{text} (first: {where})")

    def doubt(self, text: str, where: str) -> None:
        """Stop at input that looks misread, or warn of it if the build is forced."""
        if not self.force:
            raise ValueError(f"{where}: {text} (--force builds the sketch all the same)")
        self.tell(text, where, warn=True)

    def bad(self, unit: str, message: str) -> None:
        """Stop at a malformed row or file, or count it if bad input is skipped."""
        if not self.skip_bad:
            raise ValueError(f"{message} (--skip-bad skips such a {unit})") from None
        self.skip(unit, "malformed", message)

    @contextmanager
    def guard(self, file: str) -> Iterator[None]:
        """Account for a file that proves unused or malformed inside the block."""
        try:
            yield
        except UnusedFileError as reason:
            self.skip("file", str(reason), file)
            if isinstance(reason, ForeignError):
                self.foreign[str(reason)] = None
        except LayoutError as error:
            if not self.skip_bad:
                raise ValueError(str(error)) from None
            self.skip("file", "malformed", str(error))
        except MalformedError as error:
            self.bad("file", str(error))

    def skips(self) -> list[dict[str, Any]]:
        """One entry for each reason to leave something out."""
        return [
            {"unit": unit, "reason": reason, "count": count, "example": self.examples[unit, reason]}
            for (unit, reason), count in sorted(self.skipped.items())
        ]

    def summary(self) -> dict[str, Any]:
        """The whole account, ready for JSON."""
        return {
            "files_found": self.files,
            "clipped": self.clipped,
            "classes": dict(self.classes.most_common()),
            "image_sizes": dict(self.sizes),
            "skipped": self.skips(),
            "notes": list(self.notes),
            "warnings": self.warnings,
        }
