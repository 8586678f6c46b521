"""SDL has one event queue for a whole process. This takes our windows' events, and leaves the program its own."""

from collections import deque
from collections.abc import Collection

from swarmenv.render.desktop.display import pygame

MOST_KEPT = 8192
"""A program that never reads its events loses the oldest, long before SDL's queue is full."""

_TWINS = {
    pygame.VIDEORESIZE: (pygame.WINDOWRESIZED, pygame.WINDOWSIZECHANGED),
    pygame.VIDEOEXPOSE: (pygame.WINDOWEXPOSED,),
    pygame.ACTIVEEVENT: (
        *(pygame.WINDOWENTER, pygame.WINDOWLEAVE, pygame.WINDOWFOCUSGAINED, pygame.WINDOWFOCUSLOST),
        *(pygame.WINDOWMINIMIZED, pygame.WINDOWRESTORED),
    ),
}
"""pygame puts an event of its older kind, which names no window, in front of each of these."""
_PARTING = (pygame.WINDOWHIDDEN, pygame.WINDOWLEAVE, pygame.WINDOWFOCUSLOST)


class SharedQueue:
    """The queue can only be read whole, so the program's events are held, and then posted again in order."""

    def __init__(self) -> None:
        self._held: deque[pygame.event.Event] = deque(maxlen=MOST_KEPT)
        self._heard: deque[dict[str, object]] = deque(maxlen=MOST_KEPT)
        """The attributes of each request to quit so far. An event that is posted again keeps its very dict."""

    def take(self, ours: Collection[int]) -> list[pygame.event.Event]:
        """The events of the windows with these `id`s, and any new QUIT, which the program gets too."""
        taken = []
        for event in pygame.event.get():
            if id(getattr(event, "window", None)) in ours:
                if self._held and event.type in _TWINS.get(self._held[-1].type, ()):
                    self._held.pop()
                taken.append(event)
                continue
            self._held.append(event)
            if _closes_display(event) and self._is_new(event) and ours:
                # SDL adds a QUIT only for the last window, so ours would keep the program from ever getting one.
                self._held.append(event := pygame.event.Event(pygame.QUIT))
            if event.type == pygame.QUIT and self._is_new(event):
                taken.append(event)
        return taken

    def drop_parting_events(self) -> None:
        """Remove what destroying a window has just added. Those events can no longer name it."""
        for event in pygame.event.get():
            parting = event.type in _PARTING or (event.type == pygame.ACTIVEEVENT and not event.gain)
            if not parting or getattr(event, "window", None) is not None:
                self._held.append(event)

    def hand_back(self) -> None:
        """Return the program's events to the queue."""
        while self._held and pygame.display.get_init():
            pygame.event.post(self._held.popleft())
        self._held.clear()

    def _is_new(self, event: pygame.event.Event) -> bool:
        if any(event.dict is heard for heard in self._heard):
            return False
        self._heard.append(event.dict)
        return True


def _closes_display(event: pygame.event.Event) -> bool:
    """Whether the user asks to close the window of the program's `set_mode`."""
    unnamed = event.type == pygame.WINDOWCLOSE and getattr(event, "window", None) is None
    return unnamed and pygame.display.get_surface() is not None
