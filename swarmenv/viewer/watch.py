"""`swarmenv watch`: two policies play seed after seed."""

from collections import deque
from typing import Any

import numpy as np

from swarmenv.names import printable
from swarmenv.render.drawing.theme import EQUILIBRIUM, SIDES
from swarmenv.render.scene import Layers, Transition
from swarmenv.viewer.footer import Entry, Footer, Odds
from swarmenv.viewer.match import Decision, Match
from swarmenv.viewer.stage import Stage, counted

REMEMBERED = 256
"""How many rounds one can step back."""


class Watch(Stage):
    """Plays by itself, for `episodes` seeds or without end."""

    advice = "add --out FILE.gif or --out FILE.png to make a recording instead"

    def __init__(self, match: Match, episodes: int | None, heatmap: bool = False, speed: float = 1.0) -> None:
        super().__init__(match, heatmap, speed)
        self.last_seed = None if episodes is None else match.seed + episodes - 1
        self.paused = False
        self.values: dict[int, float] = {}
        """The defender's result for each seed that was played to its end."""
        self._earlier: deque[tuple[Transition, Decision | None]] = deque(maxlen=REMEMBERED)
        self._back = 0
        """How many rounds before the match's present the show stands. The policies are never asked again."""

    @property
    def duration(self) -> float:
        """For how long the present transition stays, easing included."""
        if self.shown()[1] is None:
            return 1.0
        return self.ease + (1.6 if self.match.over and not self._back else self.staging.hold)

    def shown(self) -> tuple[Transition, Decision | None]:
        return self._earlier[-self._back] if self._back else super().shown()

    def layers_now(self) -> Layers:
        transition = self.shown()[0]
        layers, players = super().layers_now(), self.match.players.values()
        # A user's policy may have a view of its own, and a scripted one sees no image.
        watched = next((one for player in players for _, one in player.members if one.caller), None)
        view, who = (
            (self.match.game, "the agents") if watched is None else (watched.view, f"the {watched.role}")
        )
        scene = transition.before or transition.scene
        state = view.clocked(scene.state, np.array([scene.round]), np.array([scene.max_cycles]))
        when = "will act on" if transition.before is None else f"acted on in round {scene.round + 1}"
        return layers._replace(seen=(view, state, f"What {who} {when}"))

    def advance(self) -> None:
        """Show the next round, playing it if need be. After the last, set up the next seed."""
        if self._back:
            self._back, self.age = self._back - 1, 0.0
            return
        if self.match.over:
            self._skip(1)
            return
        self._earlier.append(self.shown())
        self.match.step()
        self.age = 0.0
        if self.match.over:
            self.values[self.match.seed] = self.match.value

    def tick(self, seconds: float) -> bool:
        changed = super().tick(seconds)
        if self.paused or self.age < self.duration:
            return changed
        self.advance()
        return True

    def press(self, key: str) -> None:
        if key == "space":
            self.paused = not self.paused
        elif key in ("s", "right"):
            self.paused = True
            self.advance()
        elif key == "left":
            self.paused, self._back, self.age = True, min(self._back + 1, len(self._earlier)), self.ease
        elif key in ("n", "b"):
            self._skip(1 if key == "n" else -1)
        else:
            super().press(key)

    def caption(self) -> Footer:
        """The footer without its keys."""
        decision, names, moves = self.shown()[1], self.match.names, self.match.game.moves
        odds = [
            Odds(moves[role], decision.strategies[role].tolist(), decision.moves[role])
            if decision is not None and role in decision.moves
            else None
            for role in names
        ]
        return Footer([Entry(role, name, SIDES[role]) for role, name in names.items()], odds=odds)

    def footer(self) -> Footer:
        keys = [("Space", "pause / resume"), ("Left", "step back"), ("Right", "step")]
        keys += [("N", "next seed"), ("B", "previous seed")]
        state = [Entry("", "paused", EQUILIBRIUM)] * self.paused
        return self.caption()._replace(right=state, main_keys=keys, other_keys=self.common_keys())

    def results(self) -> dict[str, Any]:
        """What was played, for printing."""
        games = [{"seed": seed, "value": value} for seed, value in self.values.items()]
        mean = sum(self.values.values()) / len(games) if games else None
        return {**self.match.identity, **self.match.names, "value": mean, "games": games}

    def summary(self) -> list[str]:
        """The results in words."""
        if not self.values:
            return []
        players, seeds = (
            " against ".join(map(printable, self.match.names.values())),
            counted(len(self.values), "seed"),
        )
        return [f"{players}: the defender's mean value over {seeds} is {self.results()['value']:.3f}"]

    def _skip(self, count: int) -> None:
        if count > 0 and self.match.seed == self.last_seed:
            self.done = True
        else:
            self.match.skip(count)
            self._earlier.clear()
            self._back, self.age = 0, 0.0
