"""The regime read from a 32x32 raster by nearest centroid, at each swarm size."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, to_numpy
from swarmenv.batch.stream import Totals
from swarmenv.games import raster
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import moves
from swarmenv_audits.experiments.rasters import REGIMES, Encoder, Reader, Sample
from swarmenv_audits.experiments.stances import jittered
from swarmenv_audits.findings import Findings, Measure, Row, Table, changes, sampled, with_interval
from swarmenv_audits.scales import DELTA, SWARM_SIZES

SPLITS = {6: (251, 109), 8: (168, 72), 16: (168, 72), 32: (168, 72)}
"""Training and held-out states. The paper gives the latter, which we take to be 30% of all."""


class RasterChoices(NamedTuple):
    """One way to fill in what the paper leaves open about its rasters."""

    sigma_pixels: float = raster.SIGMA_PIXELS
    jitter: float | None = None
    """By default, the game's own."""
    attacks: str = "all"

    def states(self, game: FormationGame, seeds: range) -> FormationState:
        """The seeds' scenarios, each in the pair of formations that its reset draws."""
        state, attacks = game.scenarios(seeds), game.moves["attacker"]
        state = state if self.jitter is None else jittered(game, state, self.jitter)
        if self.attacks == "line":
            state.stance[:, 1] = attacks.index("line")
        elif self.attacks == "no pincer":
            word = game.backend.words(state.key, hashing.USER, 1)[:, 0]
            other = hashing.choice(word, len(attacks) - 1)
            state.stance[:, 1] = other + (other >= attacks.index("pincer"))
        return state

    def row(self, game: FormationGame) -> Row:
        """The choices as a table's columns."""
        return self._asdict() | ({"jitter": game.constants["jitter"]} if self.jitter is None else {})


OURS = RasterChoices()
READINGS = (
    OURS,
    *(RasterChoices(sigma_pixels=sigma) for sigma in (0.75, 1.0, 2.0, 3.0)),
    *(RasterChoices(jitter=jitter) for jitter in (0.0, 0.02, 0.035)),
    RasterChoices(attacks="line"),
    RasterChoices(attacks="no pincer"),
)


def posed(game: FormationGame) -> list[RasterChoices]:
    """Select the READINGS that need only attack formations which the game has."""
    possible = {
        "all": True,
        "line": not moves.lacking(game, moves.LINE),
        "no pincer": not moves.lacking(game, moves.PINCER) and len(game.moves["attacker"]) > 1,
    }
    return [reading for reading in READINGS if possible[reading.attacks]]


def run(context: Context) -> Findings:
    game, repeats = context.formation(), context.scale.readout_repeats
    totals = {n: _total(context, n, OURS, repeats) for n in SWARM_SIZES}
    accuracy = {n: sampled(totals[n]["correct"], (), SPLITS[n][1]) for n in SWARM_SIZES}
    confusion = [
        {"regime": name, **dict(zip(REGIMES, row / max(row.sum(), 1), strict=True))}
        for name, row in zip(REGIMES, totals[6]["confusion"].total, strict=True)
    ]
    varied = {
        n: {
            one: sampled(_total(context, n, one, repeats // 4)["correct"], (), SPLITS[n][1])
            for one in posed(game)
        }
        for n in (6, 32)
    }
    readings = [
        {**reading.row(game), **{f"accuracy_{n}v{n}": varied[n][reading].value for n in varied}}
        for reading in posed(game)
    ]
    tables = {
        "readout_accuracy": Table(
            f"Held-out accuracy, over {repeats:,} repeats of the paper's experiment",
            [_row(n, totals[n], accuracy[n]) for n in SWARM_SIZES],
            f"hoeffding_bound is the paper's lower bound for one such experiment, at δ = {DELTA}. majority "
            "always names the regime that is commonest among the held-out states.",
        ),
        "readout_confusion": Table("6v6: what each true regime is read as", confusion),
        "readout_readings": Table(
            "Sensitivity: accuracy under other readings", readings, "The first row is ours."
        ),
    }

    def claimed(n: int) -> Measure:
        others = {changes(reading): one for reading, one in varied[n].items() if reading != OURS}
        return accuracy[n].under(others).against({"the commonest regime": _majority(totals[n], SPLITS[n][1])})

    measures = {
        "CvAccuracy": claimed(6),
        "CvTestN": Measure(totals[6]["correct"].count // repeats),
        "ThirtyTwoVisualAccuracy": claimed(32),
        "ThirtyTwoVisualTestN": Measure(totals[32]["correct"].count // repeats),
    }
    return Findings(tables, measures)


def _majority(totals: Totals, held: int) -> Measure:
    """The accuracy of a reader that never looks at the raster."""
    share = totals["majority"].mean
    half = 1.96 * math.sqrt(share * (1 - share) / held)
    return Measure(share, [share - half, share + half])


def _total(context: Context, n: int, reading: RasterChoices, repeats: int) -> Totals:
    stage = f"{n}v{n}, {repeats} repeats, " + " ".join(map(str, reading))
    return context.total(stage, partial(_repeat, context.formation(n), reading), range(repeats), 1)


def _repeat(game: FormationGame, reading: RasterChoices, repeat: range) -> dict[str, Array]:
    """One experiment, on seeds of its own."""
    train, held = SPLITS[game.options.n_defenders]
    seeds = range(repeat.start * (train + held), repeat.stop * (train + held))
    training, sample = (Sample.of(game, reading.states(game, s)) for s in (seeds[:train], seeds[train:]))
    reader = Reader(game.backend, Encoder(raster.BASE_SIDE, 0.0, reading.sigma_pixels), training)
    truth, read = to_numpy(sample.regime(training.terciles())), to_numpy(reader.read(sample).regime)
    confusion = np.bincount(3 * truth + read, minlength=9).reshape(1, 3, 3)
    return {
        "correct": truth == read,
        "accuracy": np.mean(truth == read, keepdims=True),
        "majority": confusion.sum(-1).max(-1) / held,
        "confusion": confusion,
    }


def _row(n: int, totals: Totals, accuracy: Measure) -> Row:
    train, held = SPLITS[n]
    return {
        "swarms": f"{n}v{n}",
        "training": train,
        "held_out": held,
        **with_interval("accuracy", accuracy),
        "worst_repeat": totals["accuracy"].low,
        "best_repeat": totals["accuracy"].high,
        "hoeffding_bound": accuracy.value - math.sqrt(math.log(2 / DELTA) / (2 * held)),
        "chance": 1 / len(REGIMES),
        "majority": totals["majority"].mean,
    }
