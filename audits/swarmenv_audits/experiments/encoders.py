"""The field audit's encoders: how each is scored, and the paper's rule for choosing among them."""

import math
from collections.abc import Sequence

import numpy as np

from swarmenv.arrays import Array, distances, like, namespace, to_numpy
from swarmenv.scenarios import FormationGame
from swarmenv_audits.experiments.rasters import Encoder, Reader, Sample
from swarmenv_audits.scales import DELTA

SIDES = (32, 48, 64, 96, 128)
BANDWIDTHS = (0.0, 0.25, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5)
WIDER = (2.0, 3.0, 4.0, 6.0)
ENCODERS = (
    *(Encoder(side, bandwidth) for side in SIDES for bandwidth in BANDWIDTHS),
    *(Encoder(SIDES[-1], bandwidth) for bandwidth in WIDER),
)
FAMILIES = {
    **{(side, "paper"): [ENCODERS.index(Encoder(side, b)) for b in BANDWIDTHS] for side in SIDES},
    (SIDES[-1], "wider"): [ENCODERS.index(Encoder(SIDES[-1], b)) for b in BANDWIDTHS + WIDER],
}
"""The sets within which an encoder is selected, as places in ENCODERS. Each starts with the fixed-pixel one."""
FIXED = [members[0] for members in FAMILIES.values()]

SCORES = ("accuracy", "hotspot_error", "joint_loss", "active_cells", "entropy")
ACCURACY, ERROR, LOSS, _, ENTROPY = range(len(SCORES))


class Readers:
    """Readers for several encoders, trained on the same states."""

    def __init__(self, game: FormationGame, encoders: Sequence[Encoder], seeds: range) -> None:
        self.game = game
        training = Sample.of(game, game.scenarios(seeds))
        self.terciles = training.terciles()
        self.readers = [Reader(game.backend, encoder, training) for encoder in encoders]

    def score(self, seeds: range) -> np.ndarray:
        """SCORES (states, encoders, 5) of other states."""
        state = self.game.scenarios(seeds)
        sample = Sample.of(self.game, state)
        regime, peak = sample.regime(self.terciles), self.game.hotspot(state).xy
        xp = namespace(peak)

        def scores(reader: Reader) -> Array:
            read = reader.read(sample)
            correct = like(read.regime == regime, peak)
            error = distances(read.hotspot[:, None], peak[:, None])[:, 0, 0]
            return xp.stack([correct, error, 1.0 - correct + error, read.active, read.entropy], -1)

        return to_numpy(xp.stack([scores(reader) for reader in self.readers], 1))


def select(means: np.ndarray) -> list[int]:
    """Each family's encoder of least joint loss, given mean SCORES (encoders, 5)."""
    return [members[int(means[members, LOSS].argmin())] for members in FAMILIES.values()]


def selection_bound(candidates: int, states: int) -> float:
    """The theorem's bound on how much more the selected encoder loses than the best one."""
    return 2 * (1 + math.sqrt(2)) * math.sqrt(math.log(2 * candidates / DELTA) / (2 * states))
