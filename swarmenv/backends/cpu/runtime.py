"""Compiling, caching and threading the kernels.

A kernel is serial, releases the GIL and works on the rows from `lo` to `hi`. Threads come from a plain pool, so
there is no OpenMP runtime to clash with torch's, and a process that never starts the pool can fork safely.
"""

import gc
import os
import sys
from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import joblib
import numba
import numpy as np
from numba.extending import register_jitable

from swarmenv.backends.cpu.caching import KernelCache, fingerprint
from swarmenv.backends.cpu.workers import share

WIDTH = 16
"""Rows that a kernel handles side by side."""
COMPILES = not numba.config.DISABLE_JIT
"""False under NUMBA_DISABLE_JIT=1. The kernels cannot run then, and the rules on NumPy take their place."""
INTERPRETED, IN_NUMPY = 1000, 50
"""About how many times as long as a kernel Python takes to run it, and NumPy to run the rules."""

_THREADED_NANOSECONDS = 200_000
_PIECE_NANOSECONDS = 30_000
_UNINTERRUPTED_NANOSECONDS = 1e8
"""The longest piece of work. Ctrl-C takes effect between pieces."""
_CALLS_WITHOUT, _LOADING_NANOSECONDS, _COMPILING_NANOSECONDS = 32, 1e7, 1e9
_without: dict[Any, tuple[int, float]] = {}
"""The calls that have done without each kernel, and their time."""
_cores: Callable[[], int] = cache(joblib.cpu_count)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever Numba finds a writable folder."""
    if not COMPILES:
        return function
    function.__qualname__ += f"_{fingerprint(Path(function.__code__.co_filename)):08x}"
    compiled: Any = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    compiled._cache, compiled.compile = KernelCache(function), partial(_without_collections, compiled.compile)
    return compiled


def _without_collections(compile: Callable[..., Any], signature: Any) -> Any:
    """Numba makes so many objects that Python's search for garbage would add a tenth to its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        return compile(signature)
    finally:
        if enabled:
            gc.enable()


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
    """Torch's thread count if torch is loaded; otherwise OMP_NUM_THREADS, or the usable cores.

    Unless OMP_NUM_THREADS is set, a container's CPU quota caps it. Torch's own default may ignore the quota.
    """
    setting, torch = os.environ.get("OMP_NUM_THREADS", ""), sys.modules.get("torch")
    if setting.isdecimal():
        return torch.get_num_threads() if torch else max(1, int(setting))
    return min(torch.get_num_threads(), _cores()) if torch else _cores()


@lru_cache(maxsize=256)
def _pieces(rows: int, threads: int, least: int, most: int) -> list[tuple[int, int]]:
    """Ranges of rows that shrink towards `least`, so that the threads finish together."""
    edges = [0]
    while edges[-1] < rows:
        size = max(min((rows - edges[-1]) // (2 * threads), most), least, 1)
        edges.append(min(edges[-1] + size + -size % WIDTH, rows))
    return list(pairwise(edges))


def run(function: Callable[..., Any], rows: int, nanoseconds: float, *args: Any) -> None:
    """Call `function(lo, hi, *args)` over all rows; on several threads if, at `nanoseconds` a row, it pays."""
    if rows <= WIDTH or rows * nanoseconds < _THREADED_NANOSECONDS:
        function(0, rows, *args)
        return
    threads, most = thread_count(), int(_UNINTERRUPTED_NANOSECONDS / nanoseconds)
    if threads == 1 and rows <= most:
        function(0, rows, *args)
    else:
        share(
            function, _pieces(rows, threads, int(_PIECE_NANOSECONDS / nanoseconds), most), args, threads - 1
        )


def too_soon(function: Any, nanoseconds: float) -> bool:
    """Whether to do without a kernel in this call, which then takes about `nanoseconds`.

    A short program is spared the wait for compiling or loading it. Both ways must give the same result.
    """
    if function.overloads:
        return False
    calls, spent = _without.get(function, (0, 0.0))
    calls, spent = _without[function] = calls + 1, spent + nanoseconds
    if calls > _CALLS_WITHOUT or spent > _COMPILING_NANOSECONDS:
        return False
    return spent < _LOADING_NANOSECONDS or not function._cache.on_disk


def run_lazily(function: Any, rows: int, nanoseconds: float, *args: Any) -> None:
    """`run`, for a kernel that gives the same bits as plain Python, which runs it while it is `too_soon`."""
    if too_soon(function, INTERPRETED * rows * nanoseconds):
        with np.errstate(all="ignore"):
            function.py_func(0, rows, *args)
    else:
        run(function, rows, nanoseconds, *args)
