"""Eight encoders at each resolution, on large swarms: the paper's selection of λ, and a separate test of it."""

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
    ENTROPY,
    ERROR,
    LOSS,
    SCORES,
    Candidates,
    Readers,
    selection_bound,
)
from swarmenv_audits.experiments.field_claims import FIXED_HIGH, WIDE_HIGH, family, summarise
from swarmenv_audits.experiments.rasters import in_kernel
from swarmenv_audits.experiments.readout import OURS, RasterChoices, possible_readings
from swarmenv_audits.findings import (
    Check,
    Findings,
    Measure,
    Row,
    Table,
    check,
    mean_columns,
    reading_name,
    with_readings,
)
from swarmenv_audits.scales import DELTA

TRAINING, HELD_OUT = 268, 116
"""The paper's 384 states, with 30% held out."""


def run(context: Context) -> Findings:
    game, scale, candidates = (
        context.formation(context.large),
        context.scale,
        Candidates(context.study.resolutions),
    )
    local = context.total("repeats", partial(_repeat, game, candidates), range(scale.field_repeats), 1)
    others = {one: _sensitivity(context, candidates, one) for one in possible_readings(game) if one != OURS}
    lemmas = field_lemmas.run(context, game)
    selection, test = _sweep(context, game, candidates)
    repeats = f"{scale.field_repeats} repeats of the paper's 384-state experiment at {context.large}v{context.large}"
    tables = {
        "field_selection": Table(
            f"The selected encoder, over {repeats}",
            _selection(candidates, local),
            "bandwidth is the commonest choice of the repeats. The paper selects λ on the states that it scores; "
            "the test columns score the same choice on as many other states. gain is the fixed-pixel encoder's "
            "joint loss less the selected one's, and bound is the selection theorem's.",
        ),
        "field_encoders": Table(
            "Every encoder, over the same repeats",
            _encoders(candidates, local["scores"]),
            "Bandwidth is λ, and 0 is the fixed-pixel encoder. Values above 1.5 are our wider grid.",
        ),
        "field_readings": Table(
            "Sensitivity: three encoders under other readings",
            [one.row(game) | _reading(candidates, totals) for one, totals in {OURS: local, **others}.items()],
            "The first row is ours. An adopted one was chosen with the paper's figures in view. A number names a "
            f"fixed-pixel raster's side. wide is λ = 1.5, and it and the selected encoder have side {candidates.high}.",
        ),
        "field_sweep": Table(
            f"Every encoder on {scale.field_states:,} states, trained on {scale.field_training:,} others",
            _encoders(candidates, selection + test),
        ),
    }
    readings = {reading_name(one): totals for one, totals in others.items()}
    measures = field_claims.measures(candidates, local, readings, HELD_OUT) | _swept(
        candidates, selection, test
    )
    return Findings(tables, measures, lemmas + _selection_checks(local))


def _seeds(repeat: range) -> tuple[range, range, range]:
    """A repeat's own seeds: for training, held out, and for the separate test."""
    size = TRAINING + 2 * HELD_OUT
    seeds = range(repeat.start * size, repeat.stop * size)
    return seeds[:TRAINING], seeds[TRAINING:-HELD_OUT], seeds[-HELD_OUT:]


def _repeat(game: FormationGame, candidates: Candidates, repeat: range) -> dict[str, Array]:
    training, *splits = _seeds(repeat)
    held, test = map(Readers(game, candidates.encoders, training).score, splits)
    own, other, fixed = held.mean(0), test.mean(0), candidates.fixed
    chosen, on_paper = candidates.select(own), list(candidates.families.values())[:-1]
    means = {
        "scores": own,
        "chosen": own[chosen],
        "gain": own[fixed, LOSS] - own[chosen, LOSS],
        "test": other[chosen],
        "test_gain": other[fixed, LOSS] - other[chosen, LOSS],
        "picks": np.eye(len(own))[chosen],
        "excess": other[chosen[:-1], LOSS] - other[on_paper, LOSS].min(-1),
    }
    return {name: x[None] for name, x in means.items()} | summarise(held[:, candidates.claimed])


def _sweep(context: Context, game: FormationGame, candidates: Candidates) -> tuple[Moments, Moments]:
    count, trained = context.scale.field_states, context.scale.field_training
    readers = cache(lambda: Readers(game, candidates.encoders, context.seeds(range(count, count + trained))))
    stored = [side for side in candidates.sides if not in_kernel(game.backend, side)]
    chunk = context.chunk(game.row_bytes + 48 * max(stored, default=0) ** 2, 2048)
    selection, test = (
        context.total(stage, lambda part: {"scores": readers().score(part)}, seeds, chunk)["scores"]
        for stage, seeds in (("first half", range(count // 2)), ("second half", range(count // 2, count)))
    )
    return selection, test


def _sensitivity(context: Context, candidates: Candidates, reading: RasterChoices) -> Totals:
    game, repeats = reading.game(context, context.large), context.scale.field_repeats
    encoders = [reading.encoder(*candidates.encoders[i][:2]) for i in candidates.claimed]

    def measure(repeat: range) -> dict[str, Array]:
        training, held, _ = _seeds(repeat)
        return summarise(Readers(game, encoders, training).score(held))

    # The adopted readings are quoted beside ours, so they are repeated as often.
    return context.total(
        reading_name(reading), measure, range(repeats if reading.basis else max(1, repeats // 5)), 1
    )


def _reading(candidates: Candidates, totals: Totals) -> Row:
    means, low = totals["claimed"].mean, candidates.low
    shown = {low: candidates.sides.index(low), candidates.high: FIXED_HIGH, "wide": WIDE_HIGH}
    return {
        "repeats": totals["bandwidth"].count,
        **{f"accuracy_{name}": means[encoder, ACCURACY] for name, encoder in shown.items()},
        **{f"error_{name}": means[encoder, ERROR] for name, encoder in shown.items()},
        f"entropy_{candidates.high}": means[FIXED_HIGH, ENTROPY],
        "selected_accuracy_gain": totals["optimized_gain"].mean[0, ACCURACY],
    }


def _encoders(candidates: Candidates, scores: Moments) -> list[Row]:
    return [
        {"side": encoder.side, "bandwidth": encoder.bandwidth, **mean_columns(scores, SCORES, k)}
        for k, encoder in enumerate(candidates.encoders)
    ]


def _selection(candidates: Candidates, local: Totals) -> list[Row]:
    picks = local["picks"].mean
    return [
        {
            "side": side,
            "grid": grid,
            "bandwidth": candidates.encoders[picks[f].argmax()].bandwidth,
            "share": picks[f].max(),
            **mean_columns(local["chosen"], SCORES[:3], f),
            "gain": local["gain"].mean[f],
            **mean_columns(local["test"], [f"test_{name}" for name in SCORES[:3]], f),
            "test_gain": local["test_gain"].mean[f],
            "bound": selection_bound(len(members), HELD_OUT),
        }
        for f, ((side, grid), members) in enumerate(candidates.families.items())
    ]


def _swept(candidates: Candidates, selection: Moments, test: Moments) -> dict[str, Measure]:
    """What the paper says of its sweep: the family selected at the high side, and its lower hotspot error."""
    members = candidates.families[candidates.high, "paper"]

    def figures(pick: int) -> dict[str, Measure]:
        errors = test.mean[members, ERROR]
        return {
            "RemoteFieldEncoder": replace(family(np.eye(len(members))[pick]), shares=None),
            "RemoteFieldHotspotDrop": Measure(errors[0] - errors[pick]),
        }

    by_loss, by_error = (figures(int(selection.mean[members, score].argmin())) for score in (LOSS, ERROR))
    return with_readings(by_loss, {"selection by hotspot error alone": by_error})


def _selection_checks(local: Totals) -> list[Check]:
    """The theorem on the paper's grid. A repeat's separate test states stand for the population."""
    name, excess, bound = "Encoder selection", local["excess"], selection_bound(len(BANDWIDTHS), HELD_OUT)
    cases = excess.count * len(excess.mean)
    return [
        check(name, "held-out loss less the fixed-pixel encoder's", cases, -local["gain"].low[:-1].min(), 0),
        check(name, f"test loss less the best encoder's, δ = {DELTA}", cases, excess.high.max(), bound),
    ]
