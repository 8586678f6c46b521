"""What `watch` and `play` share: a window that animates a match from round to round, and takes keys."""

import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from PIL import Image

from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.drawing.theme import HEIGHT, WIDTH
from swarmenv.render.frame import paint
from swarmenv.render.scene import Layers, Transition
from swarmenv.viewer.footer import Footer, Key
from swarmenv.viewer.match import Match

FRAME_SECONDS = 1 / 60
LONGEST_TICK = 0.25
"""A slow policy or a first compilation must not use up the time for which its result is shown."""


class Staging(NamedTuple):
    """The pace and the keys of a game's viewer."""

    ease: float
    """The seconds in which agents glide to their new positions."""
    hold: float
    """The seconds for which `watch` then rests, if the episode goes on."""
    gif_episodes: int = 1
    heatmap: bool = False
    """Whether the game's frame has a heat map."""


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural unless it is 1."""
    return f"{number} {noun}{'s' * (number != 1)}"


def picture(
    match: Match, transition: Transition, footer: Footer, scale: float, layers: Layers
) -> Image.Image:
    """A frame with a footer."""
    canvas = Canvas(WIDTH, HEIGHT + footer.height, scale)
    paint(canvas, transition, match.background, layers._replace(moves=match.last_moves))
    footer.paint(canvas)
    return canvas.image


class Stage(ABC):
    """A match that is being shown. Only `run` needs a window."""

    advice: str
    """What to do instead, if there is no display."""

    def __init__(self, match: Match, heatmap: bool = False, speed: float = 1.0) -> None:
        self.match, self.layers, self.speed = match, Layers(heatmap), speed
        self.done = False
        self.staging: Staging = match.game.options.part("viewer").STAGING
        self.ease = self.staging.ease
        self.age = 0.0
        """For how long the match's present transition has been on show, in seconds at speed 1."""

    @abstractmethod
    def footer(self) -> Footer:
        """The footer as it is now."""

    def press(self, key: str) -> None:
        """Act on a key, given by pygame's name for it."""
        if key in ("q", "escape"):
            self.done = True
        elif key == "h":
            self.layers = self.layers._replace(heatmap=not self.layers.heatmap)

    def common_keys(self) -> list[Key]:
        """The keys that `Stage.press` acts on."""
        return [("H", "heat map")] * self.staging.heatmap + [("Q", "quit")]

    def tick(self, seconds: float) -> bool:
        """Let time pass; gives whether the picture has changed."""
        easing = self.match.transition.before is not None and self.age < self.ease
        self.age += seconds * self.speed
        return easing

    def picture(self, scale: float = 1.0) -> Image.Image:
        """The window's content as it is now."""
        transition = self.match.transition._replace(progress=self.age / self.ease)
        return picture(self.match, transition, self.footer(), scale, self.layers)

    def run(self, title: str, scale: float = 1.0) -> None:
        """Open a window, and serve it until the show is over or the user ends it."""
        from swarmenv.render.window import Window

        window = Window(title, (WIDTH, HEIGHT + self.footer().height), self.advice, scale)
        try:
            window.show(self.picture)
            last = time.monotonic()
            while not (self.done or window.closed):
                window.wait(last + FRAME_SECONDS)
                now = time.monotonic()
                changed, last = self.tick(min(now - last, LONGEST_TICK)), now
                for key in window.pressed():
                    changed = True
                    if not self.done:
                        self.press(key)
                if changed:
                    window.show(self.picture)
        except KeyboardInterrupt:
            pass  # Ctrl-C is one more way to quit, and the results still count.
        finally:
            window.close()
