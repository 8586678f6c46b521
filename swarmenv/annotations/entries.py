"""A file on disk or inside a zip archive, behind one interface."""

import lzma
import posixpath
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from swarmenv.annotations import limits
from swarmenv.annotations.report import MalformedError

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp", ".gif")
TABLE_SUFFIXES = (".txt", ".csv", ".tsv")
ANNOTATION_SUFFIXES = (*TABLE_SUFFIXES, ".json", ".xml")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, NotImplementedError)
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800


def fold(name: str) -> str:
    """A name in the form that is compared: without regard to case or to how accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def image_key(name: str) -> str:
    """What a picture and its annotations have in common: the name without folders or extension."""
    base = fold(name).replace("\\", "/").rpartition("/")[2]
    stem, suffix = posixpath.splitext(base)
    return stem if suffix in IMAGE_SUFFIXES or suffix in ANNOTATION_SUFFIXES else base


@dataclass(slots=True, eq=False)
class Entry:
    """A file. An archive counts as a folder in `path`, which is absolute and uses forward slashes."""

    path: str
    shown: str
    size: int
    source: str = ""
    named: bool = False
    member: tuple[zipfile.ZipFile, zipfile.ZipInfo] | None = None

    @property
    def folder(self) -> str:
        return posixpath.dirname(self.path)

    @property
    def name(self) -> str:
        return fold(self.path.rpartition("/")[2])

    @property
    def stem(self) -> str:
        return posixpath.splitext(self.name)[0]

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.path)[1].lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes. Any failure to read them becomes a MalformedError."""
        try:
            with self._open_member(*self.member) if self.member else open(self.path, "rb") as file:
                yield file
        except (OSError, UnicodeDecodeError, OverflowError, *_ZIP_ERRORS) as error:
            raise MalformedError(f"{self.shown}: cannot be read: {error}") from None

    def _open_member(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
        if info.flag_bits & _ENCRYPTED:
            raise OSError("it is encrypted; unpack the archive first")
        # zipfile bounds what it unpacks at a time for deflate only.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise OSError("it is neither stored nor deflated; unpack the archive first")
        return archive.open(info)


def open_archive(entry: Entry) -> zipfile.ZipFile:
    """Open a zip archive, having checked how much its annotation files unpack to."""
    try:
        archive = zipfile.ZipFile(entry.path)
    except (OSError, ValueError, OverflowError, *_ZIP_ERRORS) as error:
        raise MalformedError(f"{entry.shown}: not a readable zip archive: {error}") from None
    size = sum(i.file_size for i in archive.infolist() if i.filename.lower().endswith(ANNOTATION_SUFFIXES))
    try:
        limits.check_size(f"{entry.shown}, unpacked,", size, limits.ARCHIVE_BYTES)
        if size > max(limits.ARCHIVE_RATIO_FROM, limits.ARCHIVE_RATIO * entry.size):
            raise limits.LimitError(
                f"{entry.shown} unpacks to {size:,} bytes, "
                f"past the limit of {limits.ARCHIVE_RATIO} times its size"
            )
    except limits.LimitError:
        archive.close()
        raise
    return archive


def member_parts(info: zipfile.ZipInfo) -> list[str]:
    """A member's folders and name. Many archivers write UTF-8 names and do not say so."""
    name = info.filename
    if not info.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return [part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")]
