"""Compiling, caching and threading the kernels.

A kernel is serial, releases the GIL and works on the rows from `lo` to `hi`. Threads come from a plain pool, so
there is no OpenMP runtime to clash with torch's, and a process that never starts the pool can fork safely.
"""

import os
import sys
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

WIDTH = 16
"""Rows that a kernel handles side by side."""

_THREADED_NANOSECONDS = 200_000
_PIECE_NANOSECONDS = 30_000


@cache
def _fingerprint() -> int:
    """Numba's cache watches only a kernel's own file, but kernels also compile code from these."""
    here = Path(__file__).parent
    root = here.parents[1]
    files = [*here.glob("*.py"), *root.glob("games/*.py"), root / "arrays.py", root / "hashing.py"]
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(files)))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever Numba finds a writable folder."""
    function.__qualname__ += f"_{_fingerprint():08x}"
    flags = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return numba.njit(**flags)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a plain Python function, which stays as it is for other callers."""
    return register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)(
        function
    )


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inlined`, for a function that allocates or is too long to copy into each caller."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def dense(x: Any, dtype: Any = np.float32) -> np.ndarray:
    """`x` in the one layout that the kernels are compiled for: C order and writable."""
    x = np.ascontiguousarray(x, dtype=dtype)
    return x if x.flags.writeable else x.copy()


def thread_count() -> int:
    """Torch's thread count if torch is loaded; otherwise OMP_NUM_THREADS, or the usable cores."""
    if torch := sys.modules.get("torch"):
        return torch.get_num_threads()
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(1, int(setting))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="swarmenv")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@lru_cache(maxsize=256)
def _pieces(rows: int, threads: int, least: int) -> list[tuple[int, int]]:
    """Ranges of rows that shrink towards `least`, so that the threads finish together."""
    edges = [0]
    while edges[-1] < rows:
        size = max((rows - edges[-1]) // (2 * threads), least, 1)
        edges.append(min(edges[-1] + size + -size % WIDTH, rows))
    return list(pairwise(edges))


def run(function: Callable[..., Any], rows: int, nanoseconds: float, *args: Any) -> None:
    """Call `function(lo, hi, *args)` over all rows; on several threads if, at `nanoseconds` a row, it pays."""
    threads = 1 if rows <= WIDTH or rows * nanoseconds < _THREADED_NANOSECONDS else thread_count()
    if threads == 1:
        function(0, rows, *args)
        return
    pieces = iter(_pieces(rows, threads, int(_PIECE_NANOSECONDS / nanoseconds)))

    def work() -> None:
        for lo, hi in pieces:
            function(lo, hi, *args)

    helpers = [_pool(threads - 1).submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
