"""Classic pygame has no `pygame.Window`. Other packages install it over pygame-ce, so this stands in."""

import pygame
from pygame._sdl2 import video


class ClassicWindow:
    """Those methods of pygame-ce's window that the viewer uses, on a software renderer."""

    def __init__(self, title: str, size: tuple[int, int], resizable: bool) -> None:
        self.inner = video.Window(title, size, resizable=resizable)
        """The SDL window, which its events refer to."""
        self._renderer = video.Renderer(self.inner, accelerated=0)

    @property
    def title(self) -> str:
        return self.inner.title

    def get_surface(self) -> pygame.Surface:
        """A surface as large as the window, for `flip` to show."""
        self._surface = pygame.Surface(self.inner.size, depth=32)
        return self._surface

    def flip(self) -> None:
        """Show the surface."""
        video.Texture.from_surface(self._renderer, self._surface).draw()
        self._renderer.present()

    def destroy(self) -> None:
        """Close the window. Its renderer must go first."""
        del self._renderer
        self.inner.destroy()
