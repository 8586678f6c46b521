"""`swarmenv play`: a person takes one side. Scores are in the person's own reward, so higher is better."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from swarmenv import policies
from swarmenv.names import printable
from swarmenv.render.drawing.theme import SIDES
from swarmenv.render.scene import Layers
from swarmenv.viewer.footer import Entry, Footer, Key
from swarmenv.viewer.keys import CONFIRM, Chooser
from swarmenv.viewer.match import Match
from swarmenv.viewer.stage import Stage, counted


class Score(NamedTuple):
    """One seed, as far as it was played."""

    seed: int
    rounds: int
    finished: bool
    score: float
    reference: float | None
    reference_policy: str
    """The policy that earns the reference score."""


class BasePlay(Stage):
    """Waits for the person's move in each round, for `episodes` seeds or without end."""

    advice = "playing needs one; `swarmenv watch --out FILE.gif` makes a recording without"
    reference_name: ClassVar[str]
    """The caption of the score that the person's is compared with."""
    answer: ClassVar[str | None] = None
    """What the M key does, if the frame has an answer to hide."""

    def __init__(self, match: Match, episodes: int | None = None, heatmap: bool = False) -> None:
        super().__init__(match, heatmap)
        (self.opponent,) = match.players
        self.role = policies.other_role(self.opponent)
        self.sign = 1.0 if self.role == "defender" else -1.0
        self.scores: dict[int, Score] = {}
        self._seeds_left = episodes or np.inf
        self._chooser = Chooser(match.game.moves[self.role])
        self.begin()

    @property
    def chooser(self) -> Chooser:
        """The keys of the moves that are legal now."""
        self._chooser.legal = self.match.env.action_masks()[self.role].tolist()
        return self._chooser

    @abstractmethod
    def begin(self) -> None:
        """Get ready for the match's present seed, which is at its start."""

    @abstractmethod
    def reference(self) -> tuple[float | None, str]:
        """The score to compare with, if there is one, and the policy that earns it. It is called after each round."""

    @abstractmethod
    def standing(self) -> list[Entry]:
        """The entries of the footer that show the score."""

    def counts(self, game: Score) -> bool:
        """Whether a seed belongs in the means."""
        return game.finished

    def move_keys(self) -> list[Key]:
        """The keys that `choose` acts on."""
        return self.chooser.keys()

    def choose(self, key: str) -> None:
        """Act on a key that was pressed while a move is due."""
        if (move := self.chooser.press(key)) is not None:
            self.step(move)

    def pick(self, role: str, move: int) -> None:
        due = role == self.role and not (self.match.over or self.match.game.continuous(role))
        if due and self.chooser.legal[move]:
            self.step(move)

    def layers_now(self) -> Layers:
        return super().layers_now()._replace(equilibrium=self.match.over)

    def step(self, move: Any) -> None:
        """Play the person's move, and score it."""
        match = self.match
        match.step(move)
        played = match.seed, len(match.rewards), match.over, self.sign * match.value
        self.scores[match.seed] = Score(*played, *self.reference())
        self.age = 0.0

    def press(self, key: str) -> None:
        if key == "n" or (self.match.over and key in CONFIRM):
            self._next_seed()
        elif key == "m":
            self.layers = self.layers._replace(answer=not self.layers.answer)
        elif not self.match.over:
            self.choose(key)
        super().press(key)

    def results(self) -> dict[str, Any]:
        """The means over the rounds of the seeds that count, and each seed's score."""
        games = [game for game in self.scores.values() if self.counts(game)]
        rounds = sum(game.rounds for game in games)
        references = [game.rounds * game.reference for game in games if game.reference is not None]
        return {
            **self.match.identity,
            "role": self.role,
            "opponent": self.match.names[self.opponent],
            "rounds": rounds,
            "score": sum(game.rounds * game.score for game in games) / rounds if rounds else None,
            "reference": sum(references) / rounds if references else None,
            "games": [game._asdict() for game in self.scores.values()],
        }

    def summary(self) -> list[str]:
        """The results in words."""
        total = self.results()
        if not (rounds := total["rounds"]):
            return []
        held = "" if total["reference"] is None else f"; {self.reference_name}: {total['reference']:.3f}"
        return [
            f"your score as {self.role} against {printable(total['opponent'])}, over {counted(rounds, 'round')}: "
            f"{total['score']:.3f}{held}"
        ]

    def footer(self) -> Footer:
        sides = [
            Entry("you", self.role, SIDES[self.role]),
            Entry("against", self.match.names[self.opponent], SIDES[self.opponent]),
        ]
        onwards = [("Space", "play the next seed" if self._seeds_left > 1 else "finish")]
        other_keys = [("N", "next seed"), *([("M", self.answer)] if self.answer else []), *self.common_keys()]
        return Footer(sides, self.standing(), onwards if self.match.over else self.move_keys(), other_keys)

    def _next_seed(self) -> None:
        self._seeds_left -= 1
        if not self._seeds_left:
            self.done = True
            return
        self.match.skip()
        self.begin()
