"""The audits' names, and how much each scale runs."""

from typing import NamedTuple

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
SWARM_SIZES = (6, 8, 16, 32)
DELTA = 0.05
"""The chance of failure at which the paper's probabilistic bounds are evaluated."""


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
