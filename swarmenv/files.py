"""The one way in which a user's bytes become text."""

import io
from math import inf
from typing import IO

_ENCODINGS = ("utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1")
"""Files of numbers have too few words to tell code pages apart, so any other must be declared, as XML does."""
_SAMPLE_BYTES = 2**20
_DECLARATION_BYTES = 128


def open_text(file: IO[bytes]) -> io.TextIOWrapper:
    """A seekable file as text, in the encoding of its first MiB. Later bytes that do not fit it become U+FFFD."""
    from charset_normalizer import from_bytes, utils

    pieces = [file.read(_SAMPLE_BYTES)]
    while not pieces[-1][-1:].isascii():  # Do not end inside a character.
        pieces.append(file.read(4))
    sample = b"".join(pieces)
    file.seek(0)
    declared = utils.any_specified_encoding(sample, _DECLARATION_BYTES)
    encodings = [*_ENCODINGS, declared or "utf_8"]
    matches = from_bytes(sample, threshold=inf, cp_isolation=encodings, preemptive_behaviour=bool(declared))
    # The library ranks by likeness to prose, and would put mojibake above a name such as "UAV无人机".
    match = min(matches, key=lambda match: match.encoding != "utf_8" or "\0" in str(match))
    return io.TextIOWrapper(file, match.encoding, "replace")
