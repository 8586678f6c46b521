"""How many scenarios of a game learning curves and leaderboards score."""

from typing import NamedTuple

from swarmenv.core import catalog


class Sample(NamedTuple):
    """How many of a range of scenarios get a value, and how many of the first get a worst case. None is all."""

    played: int | None = None
    solved: int | None = None


class Scoring(NamedTuple):
    """A game's samples, which are as small as its worst cases are costly, and what its boards add."""

    validation: Sample = Sample()
    test: Sample = Sample()
    one_shot: bool = False
    """Whether a single matrix is the whole game, so that the best blind mix and each view's floor can be found."""
    sketches: tuple[str, ...] = ("default",)
    """Each has its own boards. The pretrained policies have seen only the first."""


def scoring(env_id: str) -> Scoring:
    """The `SCORING` that an ID's part "scores" states, or the default."""
    return getattr(catalog.entry(env_id).part("scores"), "SCORING", Scoring())
