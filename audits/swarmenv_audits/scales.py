"""The audits' names, what a study may vary, and how much each scale runs."""

from typing import Any, NamedTuple

NAMES = (
    "sketch",
    "formation",
    "scale",
    "equalization",
    "readout",
    "field",
    "localizers",
    "markov",
    "ethics",
    "headroom",
)
NEEDS = {"markov": ("localizers",)}
"""Audits that read the findings of earlier ones."""

GAMES = 256
"""Scenarios in the paper's local experiments. Every scale runs these in full."""
DELTA = 0.05
"""The chance of failure at which the paper's probabilistic bounds are evaluated."""


class Study(NamedTuple):
    """What a user may vary. The defaults are the paper's."""

    swarms: tuple[int, ...] = (6, 8, 16, 32)
    """Agents a side, from the fewest."""
    rounds: tuple[int, ...] = (24, 32)
    """Of the Markov game."""
    resolutions: tuple[int, ...] = (32, 48, 64, 96, 128)
    """The sides of the field audit's rasters, from the least."""
    seed: int | None = None

    @property
    def shown_seed(self) -> int:
        """The seed whose scenario is shown in detail."""
        return 17 if self.seed is None else self.seed

    def to_dict(self) -> dict[str, Any]:
        """The fields in the types of JSON."""
        return {name: list(x) if isinstance(x, tuple) else x for name, x in self._asdict().items()}


PAPER = Study()


def nearest(offered: tuple[int, ...], papers: int) -> int:
    """What an experiment uses where the paper has one value: that value, or the nearest that the study offers."""
    return min(offered, key=lambda value: abs(value - papers))


class Scale(NamedTuple):
    """Sample sizes."""

    name: str
    population: int
    """Scenarios of the larger samples that stand beside the paper's 256, and of the sensitivity tables."""
    readout_repeats: int
    """Independent repeats of the paper's readout experiment, each at the paper's size."""
    field_repeats: int
    games: int
    """This and the next three are the paper's server experiments."""
    field_states: int
    localizer_states: int
    trajectories: int
    field_training: int
    """Further states that train the classifiers which read `field_states`."""
    headroom: int


SCALES = {
    scale.name: scale
    for scale in (
        Scale("quick", 1_024, 24, 2, 4_096, 256, 8_192, 4_096, 256, 500),
        Scale("local", 16_384, 100, 20, 65_536, 4_096, 262_144, 262_144, 1_024, 2_000),
        Scale("server", 1_048_576, 400, 50, 2_097_152, 655_360, 16_777_216, 16_777_216, 8_192, 2_000),
    )
}
