"""The report's folder, and the folder beside it that holds a run under way."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from filelock import FileLock, Timeout

from swarmenv.outputs import DRAFT_SUFFIX, check_output, write_output
from swarmenv_audits import results

_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini", DRAFT_SUFFIX)
"""The endings of what file browsers and killed writers leave behind."""
_IGNORE = "# An unfinished swarmenv audit. Run the same command to resume it.\n*\n"


class Output:
    """A report's folder. `NAME.partial` beside it has the lock and the checkpoints."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.work = Path(f"{self.path}.partial")
        self._ignore, self._lock_file = self.work / ".gitignore", self.work / "swarmenv-audit.lock"
        self._lock = FileLock(self._lock_file, blocking=False)

    def open(self) -> results.Results | None:
        """Take the folder for this run, and return the report that is in it."""
        self._existing()
        if not (self._ignore.is_file() and _IGNORE.encode().startswith(self._ignore.read_bytes()[:30])):
            if self.work.is_file() or _files(self.work):
                raise ValueError(
                    f"{self.work} is in the way of this run's checkpoints; move it, or choose another --out"
                )
            write_output(self._ignore, _IGNORE)
        try:
            self._lock.acquire()
        except Timeout:
            raise RuntimeError(
                f"another audit is writing {self.path}; wait, or choose another --out"
            ) from None
        return self._existing()

    def publish(self, files: Mapping[str, bytes | str], finished: Iterable[str]) -> None:
        """Write a report's files, and drop the `finished` checkpoints.

        The results list the other files and go before them, so the same command completes a report that was cut short.
        """
        self._existing()
        for name in _files(self.path) - files.keys():
            (self.path / name).unlink()
        for name in sorted(files, key=lambda name: name != results.FILE):
            write_output(self.path / name, files[name])
        for name in finished:
            (self.work / name).unlink(missing_ok=True)

    def close(self) -> None:
        """Let go of the folder. The one beside it stays only if there is something to resume."""
        if not self._lock.is_locked:
            return
        self._lock.release()
        leftovers = [self._lock_file, self._ignore, *self.work.glob(f".*{DRAFT_SUFFIX}")]
        if set(self.work.iterdir()) <= set(leftovers):
            for path in leftovers:
                path.unlink(missing_ok=True)
            self.work.rmdir()

    def _existing(self) -> results.Results | None:
        """The report in the folder, which must hold nothing else, and nothing that cannot be written."""
        if self.path.is_file():
            raise ValueError(f"{self.path} is a file; --out must name a folder")
        report, found = results.read(self.path), _files(self.path)
        for name in sorted(found - set(report["files"] if report else ())):
            what = f"holds {name}, which is no part of its report" if report else "is not an audit report"
            raise ValueError(f"{self.path} {what}, so it is not replaced; choose another --out")
        for name in found | {results.FILE}:
            check_output(self.path / name)
        return report


def _files(folder: Path) -> set[str]:
    paths = (path for path in folder.rglob("*") if not path.is_dir() and not path.name.endswith(_CLUTTER))
    return {path.relative_to(folder).as_posix() for path in paths}
