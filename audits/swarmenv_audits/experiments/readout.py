"""The regime read from a 32x32 raster by nearest centroid, at each swarm size."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmenv.arrays import Array, to_numpy
from swarmenv.batch.stream import Totals
from swarmenv.games import raster
from swarmenv.scenarios import FormationGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import moves
from swarmenv_audits.experiments.rasters import REGIMES, Encoder, Reader, Sample
from swarmenv_audits.findings import Findings, Measure, Row, Table, reading_name, sampled, with_interval
from swarmenv_audits.scales import DELTA

SPLITS = {6: (251, 109), 32: (168, 72)}
"""Training and held-out states. The paper gives the latter, which we take to be 30% of all."""


class RasterChoices(NamedTuple):
    """One way to fill in what the paper leaves open about its rasters."""

    sigma_pixels: float = raster.SIGMA_PIXELS
    jitter: float | None = None
    """By default, the game's own."""
    attacks: str = "all"
    standardised: bool = False
    basis: str = ""
    """It is "adopted" if we chose this reading with the paper's figures in view."""

    def game(self, context: Context, n: int) -> FormationGame:
        """The game of n agents a side with this jitter and these attacks."""
        own = context.formation(n)
        jitter = own.constants["jitter"] if self.jitter is None else self.jitter
        variant = context.varied(attacker_formations=moves.attacks(own, self.attacks), jitter=jitter)
        return context.formation(n, variant=variant)

    def encoder(self, side: int, bandwidth: float) -> Encoder:
        return Encoder(side, bandwidth, self.sigma_pixels, self.standardised)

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
    RasterChoices(sigma_pixels=0.75, jitter=0.035, standardised=True, basis="adopted"),
    RasterChoices(attacks="joined pincer", basis="adopted"),
)


def possible_readings(game: FormationGame) -> list[RasterChoices]:
    """Select the READINGS that need only attack formations which the game has."""
    return [reading for reading in READINGS if moves.attacks(game, reading.attacks)]


def run(context: Context) -> Findings:
    game, repeats = context.formation(), context.scale.readout_repeats
    totals = {n: _total(context, n, OURS, repeats) for n in context.study.swarms}
    accuracy = {n: sampled(totals[n]["correct"], (), _split(n)[1]) for n in context.study.swarms}
    varied = {
        n: {
            one: sampled(_total(context, n, one, repeats // 4)["correct"], (), _split(n)[1])
            for one in possible_readings(game)
        }
        for n in (context.small, context.large)
    }
    readings = [
        {**reading.row(game), **{f"accuracy_{n}v{n}": varied[n][reading].value for n in varied}}
        for reading in possible_readings(game)
    ]
    tables = {
        "readout_accuracy": Table(
            f"Held-out accuracy, over {repeats:,} repeats of the paper's experiment",
            [_row(n, totals[n], accuracy[n]) for n in context.study.swarms],
            f"hoeffding_bound is the paper's lower bound for one such experiment, at δ = {DELTA}. majority "
            "always names the regime that is commonest among the held-out states.",
        ),
        "readout_readings": Table(
            "Sensitivity: accuracy under other readings",
            readings,
            "The first row is ours. An adopted one was chosen with the paper's figures in view.",
        ),
    }

    def claimed(n: int) -> Measure:
        others = {reading_name(reading): one for reading, one in varied[n].items() if reading != OURS}
        return (
            accuracy[n]
            .with_readings(others)
            .with_controls({"the commonest regime": _majority(totals[n], _split(n)[1])})
        )

    return Findings(
        tables, {"CvAccuracy": claimed(context.small), "ThirtyTwoVisualAccuracy": claimed(context.large)}
    )


def _split(n: int) -> tuple[int, int]:
    return SPLITS.get(n, SPLITS[32])


def _majority(totals: Totals, held: int) -> Measure:
    """The accuracy of a reader that never looks at the raster."""
    share = totals["majority"].mean
    half = 1.96 * math.sqrt(share * (1 - share) / held)
    return Measure(share, [share - half, share + half])


def _total(context: Context, n: int, reading: RasterChoices, repeats: int) -> Totals:
    stage = f"{n}v{n}, {repeats} repeats, " + " ".join(map(str, reading))
    return context.total(stage, partial(_repeat, reading.game(context, n), reading), range(repeats), 1)


def _repeat(game: FormationGame, reading: RasterChoices, repeat: range) -> dict[str, Array]:
    """One experiment, on seeds of its own."""
    train, held = _split(game.options.n_defenders)
    seeds = range(repeat.start * (train + held), repeat.stop * (train + held))
    training, sample = (Sample.of(game, game.scenarios(s)) for s in (seeds[:train], seeds[train:]))
    reader = Reader(game.backend, reading.encoder(raster.BASE_SIDE, 0.0), training)
    truth, read = to_numpy(sample.regime(training.terciles())), to_numpy(reader.read(sample).regime)
    return {
        "correct": truth == read,
        "accuracy": np.mean(truth == read, keepdims=True),
        "majority": np.bincount(truth).max(keepdims=True) / held,
    }


def _row(n: int, totals: Totals, accuracy: Measure) -> Row:
    train, held = _split(n)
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
