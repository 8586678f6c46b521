"""`watch` and `play` for the formation game. A person's score is compared with the equilibrium value."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from swarmenv.formation.game import FormationGame
from swarmenv.games import layouts
from swarmenv.render.drawing.theme import EQUILIBRIUM, SIDES
from swarmenv.render.reading import figure
from swarmenv.render.scene import Transition
from swarmenv.viewer.footer import Entry, Key
from swarmenv.viewer.keys import CONFIRM
from swarmenv.viewer.play import BasePlay, Score
from swarmenv.viewer.stage import Staging

STAGING = Staging(ease=0.7, hold=1.0, gif_episodes=4, heatmap=True)
SCREEN_STEP = 0.2
"""What an arrow key adds to the screen action, which runs from -1 to 1."""

_ARROWS = {"left": (-1, 0), "right": (1, 0), "down": (0, -1), "up": (0, 1)}


def default_defender(options: Mapping[str, Any]) -> str:
    """The baseline to watch, given the options that the user set."""
    return "tuned-screen" if options.get("defender_action") == "screen" else "nash"


class Play(BasePlay):
    """A key chooses a formation. A screen is set up with the arrows, and kept from seed to seed."""

    reference_name = "equilibrium value"
    answer = "hide / show matrix"
    _screen: Any = None

    def begin(self) -> None:
        self._equilibrium = float(self.match.env.turn().equilibrium.value[0])
        if self.match.game.continuous(self.role):
            if self._screen is None:
                self._screen = layouts.action_from_screen(
                    self.match.transition.scene.state.screen[0],
                    cast(FormationGame, self.match.game).screen_box,
                )
            self._preview()

    def reference(self) -> tuple[float, str]:
        return self.sign * self._equilibrium, "equilibrium"

    def counts(self, game: Score) -> bool:
        return True

    def standing(self) -> list[Entry]:
        total, among = self.results(), " over the screen grid" * self.match.game.continuous("defender")
        return [
            Entry("rounds", str(total["rounds"])),
            Entry("your mean score", figure(total["score"]), SIDES[self.role]),
            Entry(self.reference_name + among, figure(total["reference"]), EQUILIBRIUM),
        ]

    def move_keys(self) -> list[Key]:
        if self._screen is None:
            return super().move_keys()
        arrows = [("Left", "nearer"), ("Right", "farther"), ("Down", "narrower"), ("Up", "wider")]
        return [*arrows, ("Enter", "play")]

    def choose(self, key: str) -> None:
        if self._screen is None:
            super().choose(key)
        elif key in CONFIRM:
            self.step(self._screen)
        elif key in _ARROWS:
            self._screen = np.clip(self._screen + SCREEN_STEP * np.array(_ARROWS[key]), -1, 1)
            self._preview()

    def _preview(self) -> None:
        """Show the screen that the person is setting up. The game, and so the opponent, knows nothing of it."""
        scene = self.match.transition.scene
        state, _, _ = self.match.game.step(scene.state, self._screen[None], scene.state.stance[:, 1])
        self.match.transition = Transition(scene._replace(state=state))
