"""Finds the files under the inputs, and looks up their neighbours: images, class names, seqinfo.ini."""

import os
import posixpath
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry, fold, member_parts, open_archive
from swarmenv.annotations.report import Report


@dataclass
class Listing:
    """A folder's files, and the paths of its folders, by folded name."""

    files: dict[str, Entry] = field(default_factory=dict)
    folders: dict[str, str] = field(default_factory=dict)


def _hidden(name: str) -> bool:
    return name.startswith(".") or name.upper() == "__MACOSX"


class Tree(ExitStack):
    """The files of a build. Archives stay open until the `with` block ends."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report
        self.entries: dict[str, Entry] = {}
        self.folders: set[str] = set()
        self._listings: dict[str, Listing] = {}
        self._visited: set[str] = set()

    def add(self, paths: Sequence[str | os.PathLike[str]]) -> None:
        """Take in files, folders and archives."""
        given = [(os.fspath(path), Path(os.path.abspath(os.path.expanduser(path)))) for path in paths]
        loose = Counter(path.parent for _, path in given if path.suffix.lower() != ".zip" and path.is_file())
        for shown, path in given:
            if not shown or not (path.is_dir() or path.is_file()):
                cause = (
                    "not a regular file or folder" if shown and path.exists() else "no such file or folder"
                )
                raise ValueError(f"{shown or repr(shown)}: {cause}")
            if path.is_dir():
                self._walk(path.as_posix(), shown.rstrip("/"), path.name)
            else:
                grouped = loose[path.parent] > 1 and path.suffix.lower() != ".zip"
                source = path.parent.name if grouped else path.name
                self._add_file(Entry(path.as_posix(), shown, path.stat().st_size, source, named=True))
        self.report.files = len(self.entries)

    def listing(self, folder: str) -> Listing:
        """What a folder holds. It need not be under an input, nor exist."""
        if folder not in self._listings:
            found = self._listings[folder] = Listing()
            with suppress(OSError, ValueError):
                for item in sorted(os.scandir(folder), key=lambda item: item.name):
                    path = posixpath.join(folder, item.name)
                    if item.is_dir():
                        found.folders[fold(item.name)] = path
                    elif item.is_file() and not _hidden(item.name):
                        found.files[fold(item.name)] = Entry(path, path, item.stat().st_size)
        return self._listings[folder]

    def below(self, folder: str, *names: str) -> Listing:
        """The listing of a folder further down, whatever the case of its name."""
        for name in names:
            if (folder := self.listing(folder).folders.get(fold(name), "")) == "":
                return Listing()
        return self.listing(folder)

    def _walk(self, top: str, top_shown: str, source: str) -> None:
        pending = [(top, top_shown)]
        while pending:
            folder, shown = pending.pop()
            if (real := os.path.realpath(folder)) in self._visited:
                continue
            self._visited.add(real)
            self.folders.add(folder)
            try:
                names = sorted(os.listdir(folder))
            except OSError as error:
                self.report.bad("folder", f"{shown}: cannot be read: {error.strerror}")
                continue
            for name in names:
                path, inner = posixpath.join(folder, name), f"{shown}/{name}"
                if _hidden(name):
                    self.report.skip("folder" if os.path.isdir(path) else "file", "hidden or system", inner)
                elif os.path.isdir(path):
                    pending.append((path, inner))
                elif os.path.isfile(path):
                    self._add_file(Entry(path, inner, os.path.getsize(path), source))
                else:
                    self.report.skip("file", "broken link or special file", inner)

    def _add_file(self, entry: Entry) -> None:
        if entry.suffix != ".zip":
            self.entries.setdefault(entry.path, entry)
        elif entry.path not in self.folders:
            with self.report.guard(entry.shown):
                self._add_archive(entry)

    def _add_archive(self, outer: Entry) -> None:
        archive = self.enter_context(open_archive(outer))
        self._enter(outer.path)
        source = outer.path.rpartition("/")[2]
        for info in archive.infolist():
            parts = member_parts(info)
            if not parts or info.filename.endswith(("/", "\\")):
                continue
            inner = "/".join(parts)
            if len(parts) > limits.NESTING:
                raise limits.LimitError(
                    f"{outer.shown}: folders nest past the limit of {limits.NESTING} levels"
                )
            if any(map(_hidden, parts)):
                self.report.skip("file", "hidden or system", f"{outer.shown}/{inner}")
                continue
            folder = outer.path
            for part in parts[:-1]:
                parent, folder = folder, f"{folder}/{part}"
                self._listings[parent].folders[fold(part)] = folder
                self._enter(folder)
            entry = Entry(f"{outer.path}/{inner}", f"{outer.shown}/{inner}", info.file_size, source)
            entry.member = (archive, info)
            self.entries[entry.path] = self._listings[folder].files[entry.name] = entry

    def _enter(self, folder: str) -> None:
        if folder not in self.folders:
            self.folders.add(folder)
            self._listings[folder] = Listing()
