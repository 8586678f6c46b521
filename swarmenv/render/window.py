"""A resizable window. This is the only module that imports pygame."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from PIL import Image

from swarmenv.render.drawing.theme import MAX_SCALE, MIN_SCALE, PAGE

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

Painter = Callable[[float], Image.Image]
"""Draws the window's content at a scale."""

_UNSEEN_DRIVERS = ("offscreen", "dummy", "evdev")
_LINUX_SETTINGS = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
_REPAINT = (pygame.WINDOWSIZECHANGED, pygame.WINDOWEXPOSED)
_POLL = 0.01
_BACKLOG = 128
_open: "WeakSet[Window]" = WeakSet()
_lost: list[Any] = []
"""Handles of windows that SDL has freed. Letting go of one would destroy whatever is now at its address."""


class Window:
    """One of any number of windows. Once it is closed, by either side, its methods do nothing."""

    def __init__(self, title: str, size: tuple[int, int], advice: str, scale: float = 1.0) -> None:
        """`size` is the content's at scale 1, and `advice` says what to do if there is no display."""
        _forget_lost_windows()
        _start_display(advice)
        self._title, self._size = title, size
        desktop = pygame.display.get_desktop_sizes()[0]
        scale = max(min(scale, 0.95 * desktop[0] / size[0], 0.9 * desktop[1] / size[1]), MIN_SCALE)
        self._native: Any = pygame.Window(
            title, (round(scale * size[0]), round(scale * size[1])), resizable=True
        )
        self._native.minimum_size = round(MIN_SCALE * size[0]), round(MIN_SCALE * size[1])
        self._painter: Painter | None = None
        self._stale = False
        self._keys: deque[str] = deque(maxlen=_BACKLOG)
        _open.add(self)

    @property
    def closed(self) -> bool:
        """Whether the window is gone."""
        return self._native is None

    def show(self, painter: Painter) -> None:
        """Show what `painter` draws, now and whenever the size changes."""
        self._painter, self._stale = painter, True
        _handle_events()

    def wait(self, until: float) -> None:
        """Handle events, at least once, up to a time of `time.monotonic`."""
        _handle_events()
        while not self.closed and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, _POLL))
            _handle_events()

    def pressed(self) -> list[str]:
        """The names of the keys pressed since the last call."""
        return [self._keys.popleft() for _ in range(len(self._keys))]

    def close(self) -> None:
        """Close this window. The display module stays up, as others may be using it."""
        _forget_lost_windows()
        if self._native is not None:
            self._native.destroy()
            self._native = self._painter = None
            _open.discard(self)

    def _repaint(self) -> None:
        self._stale = False
        if self._painter is None:
            return
        surface = self._native.get_surface()
        width, height = surface.get_size()
        scale = min(width / self._size[0], height / self._size[1])
        image = self._painter(min(max(scale, MIN_SCALE), MAX_SCALE))
        surface.fill(PAGE)
        corner = (width - image.width) // 2, (height - image.height) // 2
        surface.blit(pygame.image.frombuffer(image.tobytes(), image.size, "RGB"), corner)
        self._native.flip()


def _start_display(advice: str) -> None:
    started = pygame.display.get_init()
    if sys.platform == "linux" and not any(map(os.environ.get, _LINUX_SETTINGS)):
        raise RuntimeError(f"there is no display to open a window on: {advice}")
    # SDL would turn SIGTERM into an event, and the program could no longer be stopped that way.
    os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
    try:
        pygame.display.init()
    except pygame.error as error:
        raise RuntimeError(f"there is no display to open a window on ({error}): {advice}") from None
    # With no display, SDL falls back on a driver whose windows nobody sees. That is fine only on request.
    driver = pygame.display.get_driver()
    if driver in _UNSEEN_DRIVERS and driver not in os.environ.get("SDL_VIDEODRIVER", "").lower():
        if not started:
            pygame.display.quit()
        raise RuntimeError(f"there is no display to open a window on: {advice}")


def _forget_lost_windows() -> None:
    """Other libraries quit pygame when they close, which takes every window with it."""
    for window in list(_open):
        if not (pygame.display.get_init() and window._native.title == window._title):
            _lost.append(window._native)
            window._native = window._painter = None
            _open.discard(window)


def _handle_events() -> None:
    """Serve every window, as they all share one queue."""
    _forget_lost_windows()
    if not _open:
        return
    owners = {id(window._native): window for window in _open}
    foreign = []
    for event in pygame.event.get():
        window = owners.get(id(getattr(event, "window", None)))
        if window is None:
            foreign.append(event)
        elif event.type == pygame.WINDOWCLOSE:
            window.close()
        elif event.type in _REPAINT:
            window._stale = True
        elif event.type == pygame.KEYDOWN:
            window._keys.append(pygame.key.name(event.key).strip("[]"))  # The keypad's names have brackets.
    if pygame.display.get_surface() is not None:  # The program has a window of its own, and may want these.
        for event in foreign[-_BACKLOG:]:
            pygame.event.post(event)
    for window in list(_open):
        if window._stale:
            window._repaint()
