"""The one way in which files are written.

An output behaves as with the shell's `>`: it follows links, feeds pipes, keeps a file's mode and respects a read-only
one. Unlike `>`, it makes missing folders, and never replaces an input or a file of another kind.
"""

import csv
import io
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

StrPath = str | os.PathLike[str]

DRAFT_SUFFIX = ".swarmenv.tmp"
_SIGNATURES = {
    "sketch": rb"\x89SWARMSK",
    "png": rb"\x89PNG",
    "gif": rb"GIF8",
    "jpg": rb"\xff\xd8\xff",
    "webp": rb"RIFF....WEBP",
    "pdf": rb"%PDF",
    "svg": rb"\s*(<[?!][^>]*>\s*)*<svg",
    "variant": rb"(\xef\xbb\xbf)?(.*\n)?[ \t]*format_version[ \t]*=",
}
"""How the files of each kind begin. Any other file is known by the ending of its name."""
_CSV_HEADER = rb"[a-z_]+(,[a-z_]+)+\n"
_FORMULA = re.compile(r"\s*(?![-+]?[\d.]+(e[-+]?\d+)?$)[-+=@].", re.DOTALL)


def check_output(path: StrPath, kind: str | None = None, inputs: Iterable[Any] = ()) -> Path:
    """Raise now what `write_output` would raise after the work. Nothing is changed.

    Args:
        path: the file to write.
        kind: "sketch", "variant", or a file ending such as "csv". By default it is the ending of `path`.
        inputs: the files that the work reads or also writes, and folders whose files it reads. Values that are no
            paths are passed over.

    Returns:
        The path, with `~` expanded.
    """
    target = Path(os.path.expanduser(path))
    with _naming(target):
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise ValueError(f"cannot write {path}: it is a folder")
        if _is_stream(target):
            return target
        for source in inputs:
            if isinstance(source, str | os.PathLike) and _is_part_of(
                target, Path(os.path.expanduser(source))
            ):
                raise ValueError(
                    f"cannot write {path}: this command also uses it, as {source}; choose another name"
                )
        try:
            with target.open("r+b") as file:
                head = file.read(2**14)
        except FileNotFoundError:
            folder = next(folder for folder in target.resolve().parents if folder.exists())
            tempfile.TemporaryFile(dir=folder).close()
            return target
    if head and not _holds(_kind(kind or target.suffix), head, target):
        raise ValueError(
            f"cannot write {path}: it holds another kind of file; choose another name, or remove it"
        )
    return target


def write_output(path: StrPath, data: bytes | str, kind: str | None = None) -> None:
    """Write a file, with text as UTF-8. `check_output` says what is refused.

    A plain file is replaced in one step, so that a kill or a full disk leaves the old one.
    """
    target = check_output(path, kind)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    with _naming(target):
        if _is_stream(target):
            sys.stdout.flush()  # The stream may be this one.
            with target.open("ab") as stream:
                stream.write(content)
        elif target.exists() and target.stat().st_nlink > 1:  # A new file would cut off its other names.
            target.write_bytes(content)
        else:
            try:
                _replace(target.resolve(), content)
            except PermissionError:  # The file is writable, but its folder is not, or it has another owner.
                target.write_bytes(content)


def write_csv(path: StrPath, columns: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write `csv_text` to a file."""
    write_output(path, csv_text(columns, rows), "csv")


def csv_text(columns: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """A table. Missing cells and NaN are empty. Text that a spreadsheet would take for a formula gets a leading '."""
    names, text = list(columns), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return value if value == value else None


def _kind(ending: str) -> str:
    return ending.lower().removeprefix(".").replace("jpeg", "jpg")


def _holds(kind: str, head: bytes, path: Path) -> bool:
    """Whether a file that begins with `head` is of that kind."""
    found = next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
    if found:
        return found == kind
    return _kind(path.suffix) == kind or (kind == "csv" and bool(re.match(_CSV_HEADER, head)))


def _is_part_of(target: Path, source: Path) -> bool:
    """Whether `target` is the file `source` under any name, or an existing file in the folder `source`."""
    if not (target.exists() and os.path.exists(source)):
        return os.path.realpath(target) == os.path.realpath(source)
    folders = [*Path(os.path.abspath(target)).parents, *target.resolve().parents]
    return any(map(source.samefile, [target, *filter(Path.exists, folders)]))


def _is_stream(target: Path) -> bool:
    """Whether it is a pipe, a device or an open descriptor, which is added to and loses nothing."""
    descriptor = os.path.abspath(target).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return target.exists() and (descriptor or not target.is_file())


def _replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}{DRAFT_SUFFIX}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                old, new = target.stat(), draft.stat()
                shutil.copymode(target, draft)
                if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                    shutil.chown(draft, old.st_uid, old.st_gid)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """Make the system's errors name the output, and not a draft or nothing."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot write {target}: {error.strerror or error}") from None
