"""What `watch` and `play` share: a window that animates a match from round to round, and takes keys and clicks."""

import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from PIL import Image

from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import HEIGHT, WIDTH, Point
from swarmenv.render.frame import paint
from swarmenv.render.scene import Layers, Transition
from swarmenv.viewer.footer import Footer, Key
from swarmenv.viewer.match import Decision, Match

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
        self._targets: list[tuple[Box, str | tuple[str, int]]] = []

    @abstractmethod
    def footer(self) -> Footer:
        """The footer as it is now."""

    def press(self, key: str) -> None:
        """Act on a key, given by pygame's name for it."""
        if key in ("q", "escape"):
            self.done = True
        elif key == "h":
            self.layers = self.layers._replace(heatmap=not self.layers.heatmap)

    def click(self, place: Point) -> None:
        """Act on a click in the picture that was last drawn."""
        for target in [target for box, target in self._targets if box.holds(place)]:
            if isinstance(target, str):
                self.press(target)
            else:
                self.pick(*target)

    def pick(self, role: str, move: int) -> None:  # noqa: B027
        """Act on a click on one of a role's moves."""

    def shown(self) -> tuple[Transition, Decision | None]:
        """The round on show, and how it came about."""
        return self.match.transition, self.match.decision

    def layers_now(self) -> Layers:
        """The layers of the round on show."""
        decision, moves = self.shown()[1], self.match.game.moves
        played = {} if decision is None else decision.moves
        return self.layers._replace(moves=tuple(moves[role][move] for role, move in played.items()))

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
        return self.frame(self.footer(), scale, self.age / self.ease)

    def frame(self, footer: Footer, scale: float, progress: float) -> Image.Image:
        """The round on show above a footer, with its agents that share of the way to their places."""
        canvas = Canvas(WIDTH, HEIGHT + footer.height, scale)
        paint(canvas, self.shown()[0]._replace(progress=progress), self.match.background, self.layers_now())
        footer.paint(canvas)
        self._targets = canvas.targets
        return canvas.image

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
                    if self.done:
                        break
                    if isinstance(key, str):
                        self.press(key)
                    else:
                        self.click(key)
                if changed:
                    window.show(self.picture)
        except KeyboardInterrupt:
            pass  # Ctrl-C is one more way to quit, and the results still count.
        finally:
            window.close()
