"""The envelope of a sketch file, format version 1. Integers are little-endian, and nothing is pickled.

A file is the 8 bytes of SIGNATURE, 4 of version, 4 of the stream's length, the stream's SHA-256, and then one zlib
stream of at most 16 MiB, packed or unpacked. The stream holds 131,072 bytes of bits (first bit highest), the prior as
1,024 int64 (rows from the top), and a JSON object with `records`, `images`, `tokens`, `distinct_tokens`, `sources`
and `parameters`. A source has its input's name but not its path. A sketch's digest is the SHA-256 of two
more, written in hexadecimal one after the other: that of the bits and that of the prior.
"""

import hashlib
import json
import struct
import zlib
from typing import Any

SIGNATURE = b"\x89SWARMSK"
VERSION = 1
MAX_BYTES = 16 * 2**20
_FRONT = struct.Struct("<8sII32s")


def pack(header: dict[str, Any], arrays: bytes) -> bytes:
    """Wrap the arrays' bytes and a JSON header."""
    content = arrays + json.dumps(header, separators=(",", ":")).encode()
    if len(content) > MAX_BYTES:
        raise ValueError(f"the list of sources is over {MAX_BYTES >> 20} MiB; give their folder instead")
    stream = zlib.compress(content, 9)
    return _FRONT.pack(SIGNATURE, VERSION, len(stream), hashlib.sha256(stream).digest()) + stream


def unpack(data: bytes, array_bytes: int) -> tuple[Any, bytes]:
    """Undo `pack`, or raise a ValueError with the reason."""
    if not SIGNATURE.startswith(data[: len(SIGNATURE)]):
        raise ValueError("it is not a sketch file (`swarmenv sketch build` makes one from annotations)")
    if len(data) < _FRONT.size:
        raise ValueError(f"it is truncated: only {len(data)} bytes" if data else "it is empty")
    _, version, length, checksum = _FRONT.unpack_from(data)
    if version > VERSION:
        raise ValueError(f"its format version is {version}, newer than {VERSION}: upgrade swarmenv")
    if version < 1 or length > MAX_BYTES:
        raise ValueError("it was altered or damaged: its version or length is impossible")
    stream = data[_FRONT.size :]
    if hashlib.sha256(stream).digest() != checksum or len(stream) != length:
        if len(stream) < length:
            raise ValueError(f"it is truncated: {len(data)} of {_FRONT.size + length} bytes")
        raise ValueError("it was altered or damaged: its checksum does not match")
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(stream, MAX_BYTES)
        if not inflater.eof or inflater.unused_data:
            raise ValueError(f"they are not one whole stream of at most {MAX_BYTES >> 20} MiB")
        return json.loads(content[array_bytes:].decode()), content[:array_bytes]
    except (zlib.error, ValueError, RecursionError) as error:
        raise ValueError(f"its contents cannot be decoded ({error})") from None
