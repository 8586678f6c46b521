"""Compiled kernels on disk. A folder that is missing, full, read-only or damaged costs time, and nothing else.

Numba's own cache watches only a kernel's file, trusts what it reads, and keeps an index that two processes can
cross. Here each compiled version is one file with a checksum, named for all the source files that went into
it. Nothing is stored that was compiled from rules which the program had changed.
"""

import hashlib
import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import numpy.ma  # Numba imports it in a kernel's first call, where a fork could leave the import locked.
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from swarmenv.backends import edits
from swarmenv.lazy import lazy
from swarmenv.outputs import write_output
from swarmenv.progress import watched

NOTICE = "swarmenv: compiling kernels for this processor, which takes a few seconds"

_HERE = Path(__file__).parent
_IMPORT = re.compile(rb"^from (swarmenv[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")

if hasattr(os, "register_at_fork"):  # A child would wait for ever for a lock that another thread held.
    _release = global_compiler_lock.release
    os.register_at_fork(
        before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release
    )


@cache
def _source(path: Path) -> tuple[int, list[Path]]:
    """A file's checksum, and the library's modules that it imports from. Packages do not count."""
    text = edits.source(path)
    stems = [
        _HERE.parents[2].joinpath(*module.decode().split("."), name.decode())
        for module, names in _IMPORT.findall(text)
        for name in (b"", *re.findall(rb"\b[a-z_]+\b", names))
    ]
    return zlib.crc32(text), [file for stem in stems if (file := stem.with_suffix(".py")).is_file()]


def sources(path: Path) -> dict[Path, int]:
    """The checksums of a file of kernels and of all that they can compile from the library."""
    sums: dict[Path, int] = {}
    waiting = [path, _HERE / "series.py"]
    while waiting:
        if (file := waiting.pop()) not in sums:
            sums[file], imported = _source(file)
            waiting += imported if file != Path(__file__) else ()  # No kernel calls what this file imports.
    return sums


def fingerprint(path: Path) -> int:
    """One checksum of all the `sources`."""
    return zlib.crc32(repr(sorted(sources(path).values())).encode())


class _Files:
    """Takes the place of Numba's index and data files."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self.folder, self.name = Path(folder), function.__qualname__.rpartition(">.")[2]

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        return pickle.loads(stored[32:]) if hashlib.sha256(stored[32:]).digest() == stored[:32] else None

    def save(self, key: Any, compiled: Any) -> None:
        data = serialize.dumps(compiled)
        write_output(self._path(key), hashlib.sha256(data).digest() + data)

    def _path(self, key: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        digest = hashlib.sha256(repr((key, versions, settings)).encode()).hexdigest()
        return self.folder / f"{self.name}.{digest[:16]}.nbc"


class KernelCache(caching.NullCache):
    """One kernel's compiled versions, in the folder that Numba chooses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        edits.copied()

    @lazy
    def _disk(self) -> Any:
        disk: Any = caching.FunctionCache(self.function)
        disk._cache_file = _Files(disk.cache_path, self.function)
        return disk

    @lazy
    def on_disk(self) -> bool:
        """Whether any version was stored when this was first asked."""
        with suppress(OSError, RuntimeError):
            files = self._disk._cache_file
            return any(files.folder.glob(f"{files.name}.*.nbc"))
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The stored version for a signature, or None, upon which Numba compiles it."""
        with suppress(Exception):
            # Numba's `load_overload` would first import all that compiling needs, which takes 0.3 s.
            rtsys.initialize(target_context)
            if (found := self._disk._load_overload(sig, target_context)) is not None:
                return found
        edits.copied()
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a version, if that is possible."""
        with suppress(OSError, RuntimeError, ValueError):
            if not edits.changed:
                self._disk.save_overload(sig, cres)


@cache
def _announce() -> None:
    if watched():
        with suppress(OSError, ValueError):
            print(NOTICE, file=sys.stderr, flush=True)
