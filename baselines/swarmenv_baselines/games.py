"""The one table of how each game is scored in learning curves and on the leaderboard."""

from typing import NamedTuple

from swarmenv.scenarios.options import ENV_IDS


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


SCORING = {
    "formation": Scoring(one_shot=True),
    "markov": Scoring(Sample(solved=0), Sample(solved=8)),
    "endurance": Scoring(Sample(32), Sample(200), sketches=("default", "uavswarm")),
}


def scoring(env_id: str) -> Scoring:
    """The entry of an ID's game."""
    return SCORING[ENV_IDS[env_id][0]]
