"""Which threads and processes may use the display. This module does not import pygame."""

import atexit
import ctypes
import os
import sys
import threading
from typing import Any
from weakref import WeakSet

lock = threading.RLock()
"""Held around every use of SDL, which is not made for several threads at once. A forked child gets a new one."""
windows: WeakSet[Any] = WeakSet()
"""The windows that are open."""

_display_inherited = False


def leak(handle: object) -> None:
    """Keep an object from being freed, even when the interpreter ends."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(handle))


def check(owner: threading.Thread, advice: str) -> None:
    """Refuse to go on where a window that `owner` opened would crash or hang."""
    if _display_inherited:
        raise RuntimeError(
            "a process that was forked after pygame had opened the display cannot show a window: "
            f'start it with "spawn", fork before the first window, or {advice}'
        )
    here = threading.current_thread()
    if sys.platform == "darwin" and here is not threading.main_thread():
        raise RuntimeError(f"on macOS only the main thread can show a window: move this there, or {advice}")
    if sys.platform == "win32" and here is not owner:
        raise RuntimeError(
            f"on Windows a window works only in the thread that opened it: stay there, or {advice}"
        )


def _after_fork() -> None:
    global lock, _display_inherited
    lock = threading.RLock()
    display = sys.modules.get("pygame.display")
    if display and display.get_init() and display.get_driver() != "dummy":
        _display_inherited = True
        # Quitting pygame, or freeing a window, would close the parent's windows when this process ends.
        atexit.unregister(sys.modules["pygame"].quit)
        for window in list(windows):
            window.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
