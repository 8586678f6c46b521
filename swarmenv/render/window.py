"""A resizable window, which shares pygame with whatever else the program does."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from PIL import Image

from swarmenv.render.desktop import process
from swarmenv.render.desktop.display import open_native, pygame, start_display
from swarmenv.render.desktop.events import SharedQueue
from swarmenv.render.drawing.theme import MAX_SCALE, MIN_SCALE, PAGE, Point

Painter = Callable[[float], Image.Image]
"""Draws the window's content at a scale."""

_REPAINT = (pygame.WINDOWSIZECHANGED, pygame.WINDOWEXPOSED)
_POLL = 0.01
_BACKLOG = 128
_queue = SharedQueue()


class Window:
    """One of any number of windows. Once it is closed, by either side, its methods do nothing."""

    def __init__(self, title: str, size: tuple[int, int], advice: str, scale: float = 1.0) -> None:
        """`size` is the content's at scale 1, and `advice` says what to do if no window can be shown."""
        self._title, self._size, self._advice = title, size, advice
        self._thread = threading.current_thread()
        self._painter: Painter | None = None
        self._stale = self._dismissed = False
        self._keys: deque[str | Point] = deque(maxlen=_BACKLOG)
        self._corner, self._scale = (0, 0), scale
        process.check(self._thread, advice)
        with process.lock:
            _forget_lost_windows()
            start_display(advice)
            _handle_events()  # A QUIT from before this window's time is not meant for it.
            _queue.hand_back()
            desktop = pygame.display.get_desktop_sizes()[0]
            scale = max(min(scale, 0.95 * desktop[0] / size[0], 0.9 * desktop[1] / size[1]), MIN_SCALE)
            self._native: Any = open_native(title, (round(scale * size[0]), round(scale * size[1])))
            self._native.minimum_size = round(MIN_SCALE * size[0]), round(MIN_SCALE * size[1])
            process.windows.add(self)

    @property
    def closed(self) -> bool:
        """Whether the window is gone."""
        return self._native is None

    def show(self, painter: Painter) -> None:
        """Show what `painter` draws, now and whenever the size changes."""
        self._painter, self._stale = painter, True
        self.wait(0)

    def wait(self, until: float) -> None:
        """Handle events, at least once, up to a time of `time.monotonic`."""
        process.check(self._thread, self._advice)
        if self.closed:
            return
        try:
            _serve_windows()
            while not self.closed and (left := until - time.monotonic()) > 0:
                time.sleep(min(left, _POLL))
                _serve_windows()
        finally:
            with process.lock:
                _queue.hand_back()

    def pressed(self) -> list[str | Point]:
        """The names of the keys pressed since the last call, and the places clicked, in the content at scale 1."""
        return [self._keys.popleft() for _ in range(len(self._keys))]

    def close(self) -> None:
        """Close this window. The display module stays up, as others may be using it."""
        with process.lock:
            _forget_lost_windows()
            if self.closed:
                return
            _handle_events()
            self._native.destroy()
            _queue.drop_parting_events()
            _queue.hand_back()
            self._drop()

    def abandon(self) -> None:
        """Let go of a window that SDL has freed, or that belongs to a parent process."""
        process.leak(self._native)  # Freeing it would destroy whatever is now at its address.
        self._drop()

    def _drop(self) -> None:
        self._native = self._painter = None
        process.windows.discard(self)

    def _repaint(self) -> None:
        self._stale = False
        if self._painter is None:
            return
        surface = self._native.get_surface()
        width, height = surface.get_size()
        self._scale = min(max(min(width / self._size[0], height / self._size[1]), MIN_SCALE), MAX_SCALE)
        image = self._painter(self._scale)
        surface.fill(PAGE)
        self._corner = (width - image.width) // 2, (height - image.height) // 2
        surface.blit(pygame.image.frombuffer(image.tobytes(), image.size, "RGB"), self._corner)
        self._native.flip()


def _forget_lost_windows() -> None:
    """Other libraries quit pygame when they close, which takes every window with it."""
    for window in list(process.windows):
        if not (pygame.display.get_init() and window._native.title == window._title):
            window.abandon()


def _handle_events() -> None:
    """Note what has happened to each window."""
    owners = {id(getattr(one._native, "inner", one._native)): one for one in process.windows}
    for event in _queue.take(owners):
        if event.type == pygame.QUIT:
            for window in owners.values():
                window._dismissed = True
        elif event.type == pygame.WINDOWCLOSE:
            owners[id(event.window)]._dismissed = True
        elif event.type in _REPAINT:
            owners[id(event.window)]._stale = True
        elif event.type == pygame.KEYDOWN:
            name = pygame.key.name(event.key).strip("[]")  # The keypad's names have brackets.
            owners[id(event.window)]._keys.append(name)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            window = owners[id(event.window)]
            x, y = ((at - edge) / window._scale for at, edge in zip(event.pos, window._corner, strict=True))
            window._keys.append((x, y))


def _serve_windows() -> None:
    """Handle the events of every window, since all windows share one queue."""
    with process.lock:
        _forget_lost_windows()
        if process.windows:
            _handle_events()
        for window in list(process.windows):
            if window._dismissed:
                window.close()
            elif window._stale:
                window._repaint()
