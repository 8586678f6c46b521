"""Starting the display and opening a window on it, with pygame-ce or with classic pygame."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

_UNSEEN_DRIVERS = ("offscreen", "dummy", "evdev")
_LINUX_SETTINGS = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
_REPAIR = "run `pip uninstall -y pygame pygame-ce`, then `pip install pygame-ce`"


@contextmanager
def _setting(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for a while, unless the program has."""
    unset = name not in os.environ
    os.environ.setdefault(name, value)
    try:
        yield
    finally:
        if unset:
            os.environ.pop(name, None)


# The two distributions write to one folder, so removing either breaks the other.
try:
    with _setting("PYGAME_HIDE_SUPPORT_PROMPT", "1"):
        import pygame
        from pygame import WINDOWCLOSE  # noqa: F401 (an emptied folder, or pygame 1, imports without it)
except ImportError as error:
    raise RuntimeError(f"a window needs pygame, which is missing or damaged ({error}): {_REPAIR}") from error


def start_display(advice: str) -> None:
    """Start pygame's display module, if need be, and no other."""
    started = pygame.display.get_init()
    if sys.platform == "linux" and not any(map(os.environ.get, _LINUX_SETTINGS)):
        raise RuntimeError(f"there is no display to open a window on: {advice}")
    try:
        # SDL would turn SIGTERM into an event, and the program could no longer be stopped that way.
        with _setting("SDL_NO_SIGNAL_HANDLERS", "1"):
            if not started:
                pygame.display.init()
    except pygame.error as error:
        raise RuntimeError(f"there is no display to open a window on ({error}): {advice}") from None
    # With no display, SDL falls back on a driver whose windows nobody sees. That is fine only on request.
    driver = pygame.display.get_driver()
    if driver in _UNSEEN_DRIVERS and driver not in os.environ.get("SDL_VIDEODRIVER", "").lower():
        if not started:
            pygame.display.quit()
        raise RuntimeError(f"there is no display to open a window on: {advice}")


def open_native(title: str, size: tuple[int, int]) -> Any:
    """A resizable `pygame.Window`, or its like. The program's own display mode is left alone."""
    if hasattr(pygame, "Window"):
        kind: Any = pygame.Window
    else:
        try:
            from swarmenv.render.desktop.classic import ClassicWindow as kind
        except ImportError as error:
            raise RuntimeError(f"this pygame cannot open a second window ({error}): {_REPAIR}") from error
    # On X11, SDL would draw through OpenGL, and so take the context from a program that uses it.
    with (
        _setting("SDL_FRAMEBUFFER_ACCELERATION", "0")
        if pygame.display.get_driver() == "x11"
        else nullcontext()
    ):
        native = kind(title, size, resizable=True)
        native.get_surface()
    return native
