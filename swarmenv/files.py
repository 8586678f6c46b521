"""Reading a user's text file, and writing a file whole or not at all."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import IO, BinaryIO

DRAFT_SUFFIX = ".swarmenv.tmp"
_ENCODINGS = ("utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1")
"""Files of numbers have too few words to tell code pages apart, so any other must be declared, as XML does."""
_SAMPLE_BYTES = 2**20


def open_text(file: IO[bytes]) -> io.TextIOWrapper:
    """A seekable file as text, in the encoding of its first MiB. Later bytes that do not fit it become U+FFFD."""
    from charset_normalizer import from_bytes, utils

    pieces = [file.read(_SAMPLE_BYTES)]
    while not pieces[-1][-1:].isascii():  # Do not end inside a character.
        pieces.append(file.read(4))
    sample = b"".join(pieces)
    file.seek(0)
    encodings = [*_ENCODINGS, utils.any_specified_encoding(sample) or "utf_8"]
    matches = from_bytes(sample, threshold=inf, cp_isolation=encodings)
    # The library ranks by likeness to prose, and would put mojibake above a name such as "UAV无人机".
    match = min(matches, key=lambda match: match.encoding != "utf_8" or "\0" in str(match))
    return io.TextIOWrapper(file, match.encoding, "replace")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}{DRAFT_SUFFIX}")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())
