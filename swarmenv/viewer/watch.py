"""`swarmenv watch`: two policies play seed after seed."""

from typing import Any

from swarmenv.render.drawing.theme import EQUILIBRIUM, SIDES
from swarmenv.render.names import printable
from swarmenv.viewer.footer import Entry, Footer
from swarmenv.viewer.match import Match
from swarmenv.viewer.stage import Stage, counted


class Watch(Stage):
    """Plays by itself, for `episodes` seeds or without end."""

    advice = "add --out FILE.gif or --out FILE.png to make a recording instead"

    def __init__(self, match: Match, episodes: int | None, heatmap: bool = False, speed: float = 1.0) -> None:
        super().__init__(match, heatmap, speed)
        self.last_seed = None if episodes is None else match.seed + episodes - 1
        self.paused = False
        self.values: dict[int, float] = {}
        """The defender's result for each seed that was played to its end."""

    @property
    def duration(self) -> float:
        """For how long the present transition stays, easing included."""
        if not self.match.rewards:
            return 1.0
        return self.ease + (1.6 if self.match.over else self.staging.hold)

    def advance(self) -> None:
        """Play the next round or, after the last, set up the next seed."""
        if self.match.over:
            self._skip(1)
            return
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
        elif key in ("n", "b"):
            self._skip(1 if key == "n" else -1)
        else:
            super().press(key)

    def caption(self) -> Footer:
        """The footer without its keys."""
        return Footer([Entry(role, name, SIDES[role]) for role, name in self.match.names.items()])

    def footer(self) -> Footer:
        keys = [("Space", "pause / resume"), ("S", "step"), ("N", "next seed"), ("B", "previous seed")]
        state = [Entry("", "paused", EQUILIBRIUM)] * self.paused
        return Footer(self.caption().left, state, keys, self.common_keys())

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
            self.age = 0.0
