"""Threads that help a caller through its pieces of work.

The caller works too, and waits only for pieces that a helper has begun. So the work gets done whatever becomes of
the helpers: none can be started, they are busy for another caller, or the interpreter is shutting down. The standard
library's pool refuses work once the main thread has ended.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

Piece = tuple[int, int]


class _Job:
    def __init__(self, function: Callable[..., Any], pieces: Sequence[Piece], args: Sequence[Any]) -> None:
        self.function, self.waiting, self.args = function, deque(pieces), args
        self.errors: list[BaseException] = []

    def work(self) -> None:
        while True:
            try:
                piece = self.waiting.popleft()
            except IndexError:
                return
            self.function(*piece, *self.args)

    def assist(self, busy: threading.Lock) -> None:
        with busy:
            try:
                self.work()
            except BaseException as error:
                self.errors.append(error)


class _Pool:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Begin with no threads, as the child of a fork must."""
        self.calls: SimpleQueue[tuple[_Job, threading.Lock]] = SimpleQueue()
        self.size, self.growing = 0, threading.Lock()

    def grow(self, wanted: int) -> int:
        """Start threads, as far as the system allows. Returns how many of those wanted there are."""
        if self.size < wanted and self.growing.acquire(blocking=False):
            try:
                with suppress(RuntimeError, MemoryError):
                    while self.size < wanted:
                        threading.Thread(
                            target=self._serve, name=f"swarmenv_{self.size}", daemon=True
                        ).start()
                        self.size += 1
            finally:
                self.growing.release()
        return min(self.size, wanted)

    def _serve(self) -> None:
        while True:
            _Job.assist(*self.calls.get())


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOL.forget)


def share(function: Callable[..., Any], pieces: Sequence[Piece], args: Sequence[Any], helpers: int) -> None:
    """Call `function(*piece, *args)` once for each piece, on this thread and up to `helpers` others."""
    job = _Job(function, pieces, args)
    locks = [threading.Lock() for _ in range(0 if sys.is_finalizing() else _POOL.grow(helpers))]
    for busy in locks:
        _POOL.calls.put((job, busy))
    try:
        job.work()
    finally:
        job.waiting.clear()
    for busy in locks:
        with busy:
            pass
    job.args = ()  # A helper that comes late must not keep the arrays alive.
    if job.errors:
        raise job.errors[0]
