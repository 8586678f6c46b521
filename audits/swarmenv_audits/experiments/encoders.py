"""The field audit's encoders: how each is scored, and the paper's rule for choosing among them."""

import math
from collections.abc import Sequence

import numpy as np

from swarmenv.arrays import Array, distances, like, namespace, to_numpy
from swarmenv.scenarios import FormationGame
from swarmenv_audits.experiments.rasters import Encoder, Reader, Sample
from swarmenv_audits.scales import DELTA, nearest

BANDWIDTHS = (0.0, 0.25, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5)
WIDER = (2.0, 3.0, 4.0, 6.0)

SCORES = ("accuracy", "hotspot_error", "joint_loss", "active_cells", "entropy")
ACCURACY, ERROR, LOSS, _, ENTROPY = range(len(SCORES))


class Candidates:
    """The encoders at a study's raster sides. The claims are about the sides `low` and `high`: 32 and 128."""

    def __init__(self, sides: tuple[int, ...]) -> None:
        self.sides, self.low, self.high = sides, nearest(sides, 32), nearest(sides, 128)
        self.encoders = [Encoder(side, bandwidth) for side in sides for bandwidth in BANDWIDTHS]
        self.encoders += [Encoder(self.high, bandwidth) for bandwidth in WIDER]
        # The sets within which one is selected, as places in `encoders`. Each starts with the fixed-pixel one.
        self.families = {(side, "paper"): self._places(side, BANDWIDTHS) for side in sides}
        self.families[self.high, "wider"] = self._places(self.high, BANDWIDTHS + WIDER)
        self.fixed = [members[0] for members in self.families.values()]
        # Those that the claims need: fixed-pixel at every side, and then the paper's family at the high one.
        self.claimed = self.fixed[:-1] + self.families[self.high, "paper"]

    def select(self, means: np.ndarray) -> list[int]:
        """Each family's encoder of least joint loss, given mean SCORES (encoders, 5)."""
        return [members[int(means[members, LOSS].argmin())] for members in self.families.values()]

    def _places(self, side: int, bandwidths: tuple[float, ...]) -> list[int]:
        return [self.encoders.index(Encoder(side, bandwidth)) for bandwidth in bandwidths]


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


def selection_bound(candidates: int, states: int) -> float:
    """The theorem's bound on how much more the selected encoder loses than the best one."""
    return 2 * (1 + math.sqrt(2)) * math.sqrt(math.log(2 * candidates / DELTA) / (2 * states))
