"""Five resolutions by eight encoders on 32v32 states: the paper's selection of λ, and a separate test of it."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from swarmenv.arrays import Array
from swarmenv.batch.stream import Moments, Totals
from swarmenv.scenarios import FormationGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import field_claims, field_lemmas
from swarmenv_audits.experiments.encoders import (
    ACCURACY,
    BANDWIDTHS,
    ENCODERS,
    ENTROPY,
    ERROR,
    FAMILIES,
    FIXED,
    LOSS,
    SCORES,
    SIDES,
    Readers,
    select,
    selection_bound,
)
from swarmenv_audits.experiments.field_claims import CLAIMED, FIXED_32, FIXED_128, WIDE_128, family, summarise
from swarmenv_audits.experiments.readout import OURS, RasterChoices, possible_readings
from swarmenv_audits.findings import Check, Findings, Measure, Row, Table, check, reading_name, with_readings
from swarmenv_audits.scales import DELTA

SWARM = 32
TRAINING, HELD_OUT = 268, 116
"""The paper's 384 states, with 30% held out."""
_SHOWN = {"32": FIXED_32, "128": FIXED_128, "wide": WIDE_128}


def run(context: Context) -> Findings:
    game, scale = context.formation(SWARM), context.scale
    local = context.total("repeats", partial(_repeat, game), range(scale.field_repeats), 1)
    others = {
        reading: _sensitivity(context, reading) for reading in possible_readings(game) if reading != OURS
    }
    lemmas = field_lemmas.run(context, game)
    selection, test = _sweep(context, game)
    tables = {
        "field_encoders": Table(
            f"Every encoder, over {scale.field_repeats} repeats of the paper's 384-state experiment",
            _encoders(local["scores"]),
            "Bandwidth is λ, and 0 is the fixed-pixel encoder. Values above 1.5 are our wider grid.",
        ),
        "field_selection": Table(
            "The selected encoder",
            _selection(local),
            "bandwidth is the commonest choice of the repeats. The paper selects λ on the states that it scores; "
            "the test columns score the same choice on as many other states. gain is the fixed-pixel encoder's "
            "joint loss less the selected one's, and bound is the selection theorem's.",
        ),
        "field_readings": Table(
            "Sensitivity: three encoders under other readings",
            [_reading(game, reading, totals) for reading, totals in {OURS: local, **others}.items()],
            "The first row is ours. 32 and 128 are fixed-pixel rasters, and wide is λ = 1.5 at 128. The last "
            "column is for the encoder selected at 128.",
        ),
        "field_sweep": Table(
            f"Every encoder on {scale.field_states:,} states, trained on {scale.field_training:,} others",
            _encoders(selection + test),
        ),
    }
    measures = {
        "FieldResolutionMaxSide": Measure(SIDES[-1]),
        **field_claims.measures(
            local, {reading_name(one): totals for one, totals in others.items()}, HELD_OUT
        ),
        **_swept(selection, test),
    }
    return Findings(tables, measures, lemmas + _selection_checks(local))


def _seeds(repeat: range) -> tuple[range, range, range]:
    """A repeat's own seeds: for training, held out, and for the separate test."""
    size = TRAINING + 2 * HELD_OUT
    seeds = range(repeat.start * size, repeat.stop * size)
    return seeds[:TRAINING], seeds[TRAINING:-HELD_OUT], seeds[-HELD_OUT:]


def _repeat(game: FormationGame, repeat: range) -> dict[str, Array]:
    training, *splits = _seeds(repeat)
    held, test = map(Readers(game, ENCODERS, training).score, splits)
    own, other = held.mean(0)[:, LOSS], test.mean(0)[:, LOSS]
    chosen, on_paper = select(held.mean(0)), list(FAMILIES.values())[: len(SIDES)]
    return {
        "scores": held,
        "chosen": held[:, chosen],
        "gain": held[:, FIXED] - held[:, chosen],
        "test": test[:, chosen],
        "test_gain": test[:, FIXED] - test[:, chosen],
        "picks": np.eye(len(ENCODERS))[None, chosen],
        "change": (own[chosen] - own[FIXED])[None, : len(SIDES)],
        "excess": other[None, chosen[: len(SIDES)]] - other[on_paper].min(-1),
        **summarise(held[:, CLAIMED]),
    }


def _sweep(context: Context, game: FormationGame) -> tuple[Moments, Moments]:
    count, trained = context.scale.field_states, context.scale.field_training
    readers = cache(lambda: Readers(game, ENCODERS, range(count, count + trained)))
    rasters = 48 * SIDES[-1] ** 2 if game.backend.pairwise else 0
    chunk = context.chunk(game.row_bytes + rasters, 2048)
    selection, test = (
        context.total(stage, lambda part: {"scores": readers().score(part)}, seeds, chunk)["scores"]
        for stage, seeds in (("first half", range(count // 2)), ("second half", range(count // 2, count)))
    )
    return selection, test


def _sensitivity(context: Context, reading: RasterChoices) -> Totals:
    game = reading.game(context, SWARM)
    encoders = [ENCODERS[i]._replace(sigma_pixels=reading.sigma_pixels) for i in CLAIMED]

    def measure(repeat: range) -> dict[str, Array]:
        training, held, _ = _seeds(repeat)
        return summarise(Readers(game, encoders, training).score(held))

    return context.total(reading_name(reading), measure, range(max(1, context.scale.field_repeats // 5)), 1)


def _reading(game: FormationGame, reading: RasterChoices, totals: Totals) -> Row:
    means = totals["claimed"].mean
    return {
        **reading.row(game),
        **{f"accuracy_{name}": means[encoder, ACCURACY] for name, encoder in _SHOWN.items()},
        **{f"error_{name}": means[encoder, ERROR] for name, encoder in _SHOWN.items()},
        "entropy_128": means[FIXED_128, ENTROPY],
        "selected_accuracy_gain": totals["optimized_gain"].mean[0, ACCURACY],
    }


def _encoders(scores: Moments) -> list[Row]:
    return [
        {"side": encoder.side, "bandwidth": encoder.bandwidth, **dict(zip(SCORES, means, strict=True))}
        for encoder, means in zip(ENCODERS, scores.mean, strict=True)
    ]


def _selection(local: Totals) -> list[Row]:
    names = "picks", "chosen", "gain", "test", "test_gain"
    picks, own, gain, test, test_gain = (local[name].mean for name in names)
    return [
        {
            "side": side,
            "grid": grid,
            "bandwidth": ENCODERS[picks[f].argmax()].bandwidth,
            "share": picks[f].max(),
            **dict(zip(SCORES[:3], own[f], strict=False)),
            "gain": gain[f, LOSS],
            **{f"test_{name}": x for name, x in zip(SCORES[:3], test[f], strict=False)},
            "test_gain": test_gain[f, LOSS],
            "bound": selection_bound(len(members), HELD_OUT),
        }
        for f, ((side, grid), members) in enumerate(FAMILIES.items())
    ]


def _swept(selection: Moments, test: Moments) -> dict[str, Measure]:
    """What the paper says of its sweep: the family selected at the largest side, and its lower hotspot error."""
    members = FAMILIES[SIDES[-1], "paper"]

    def figures(pick: int) -> dict[str, Measure]:
        errors = test.mean[members, ERROR]
        return {
            "RemoteFieldEncoder": replace(family(np.eye(len(members))[pick]), shares=None),
            "RemoteFieldHotspotDrop": Measure(errors[0] - errors[pick]),
        }

    by_loss, by_error = (figures(int(selection.mean[members, score].argmin())) for score in (LOSS, ERROR))
    return {
        "RemoteFieldScenarios": Measure((selection + test).count),
        "RemoteFieldMaxSide": Measure(SIDES[-1]),
        **with_readings(by_loss, {"selection by hotspot error alone": by_error}),
    }


def _selection_checks(local: Totals) -> list[Check]:
    """The theorem on the paper's grid. A repeat's separate test states stand for the population."""
    name, excess, cases = "Encoder selection", local["excess"], local["excess"].count * len(SIDES)
    return [
        check(name, "held-out loss less the fixed-pixel encoder's", cases, local["change"].high.max(), 0),
        check(
            name,
            f"test loss less the best encoder's, δ = {DELTA}",
            cases,
            excess.high.max(),
            selection_bound(len(BANDWIDTHS), HELD_OUT),
        ),
    ]
