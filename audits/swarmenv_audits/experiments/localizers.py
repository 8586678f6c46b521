"""Six rules that estimate the hotspot, and the screen that each estimate places. The formulas are ours."""

from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, columns, distances, namespace, pick, sqrt
from swarmenv.backends.cpu import runtime
from swarmenv.backends.cpu.backend import FusedBackend
from swarmenv.batch.stream import Totals
from swarmenv.games import hotspot, layouts, raster
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv.sketch import BUNDLED
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import kernels
from swarmenv_audits.findings import (
    Findings,
    Measure,
    Row,
    Table,
    mean_of,
    reading_name,
    with_interval,
    with_readings,
)

RULES = (
    "asset only",
    "centroid screen",
    "dataset prior",
    "prior-centroid mixture",
    "pattern fusion",
    "posterior field",
)
FUSION, POSTERIOR = RULES.index("pattern fusion"), RULES.index("posterior field")
PRIOR_BLUR = 0.05
_CELLS = kernels.blocked(np.indices((hotspot.GRID, hotspot.GRID))[::-1])


class Formulas(NamedTuple):
    """The free numbers of our rules, the size of the swarms, and the sketch whose prior they read."""

    prior_weight: float = 0.45
    """Pattern fusion: the prior's height, where each attacker's is 1 / n_a."""
    asset_share: float = 0.0
    """Posterior field: how much of H's asset term it keeps. With all of it, it is H."""
    advance: float = 1.0
    """How far from the asset to the estimate the screen stands."""
    largest_offset: float = 0.267
    """Calibrated: fitted to the paper's best screen payoff."""
    swarm: int | None = None
    """By default 32, the largest size of the paper's other server runs, or the study's nearest."""
    sketch: str | None = None
    """By default the run's."""


HALFWAY = Formulas(advance=0.5, largest_offset=layouts.SCREEN_HIGH[0], swarm=6)
"""The reading in which nothing is fitted."""
READINGS = (
    Formulas(),
    HALFWAY,
    Formulas(largest_offset=0.288, swarm=6),
    Formulas(largest_offset=0.275, swarm=16),
    *(Formulas(swarm=n) for n in (6, 8, 16)),
    Formulas(prior_weight=0.2),
    Formulas(prior_weight=1.0),
    Formulas(asset_share=0.5),
    Formulas(largest_offset=layouts.SCREEN_HIGH[0]),
    Formulas(advance=0.7, largest_offset=1.0),
    *(Formulas(sketch=name) for name in BUNDLED),
)


class Localizers:
    """The six rules on one game."""

    def __init__(self, game: FormationGame, reading: Formulas = READINGS[0]) -> None:
        self.game, self.reading = game, reading
        mass = game.options.sketch.prior / game.options.sketch.prior.sum()
        centres = (np.arange(len(mass)) + 0.5) / len(mass)
        self.prior_mean = game.backend.floats([(mass.sum(0) * centres).sum(), (mass.sum(1) * centres).sum()])
        cells = np.stack(np.meshgrid(centres, centres), -1).reshape(-1, 1, 2)[mass.ravel() > 0]
        blurred = raster.channel(cells, hotspot.GRID, PRIOR_BLUR * (hotspot.GRID - 1))
        prior = (mass[mass > 0][:, None, None] * blurred).sum(0)
        self.bases = game.backend.floats(
            np.stack([0 * prior, reading.prior_weight * prior / prior.max(), 0 * prior])
        )

    def locate(self, state: FormationState) -> tuple[Array, Array]:
        """The true hotspot (B, 2), and each rule's estimate of it (B, 6, 2)."""
        defender_xy, attacker_xy, asset = self.game.positions(state)
        xp, n = namespace(asset), attacker_xy.shape[1]
        terms = hotspot.sources(state.defenders, state.attackers, defender_xy, attacker_xy, asset)
        weights = xp.stack([terms.weight, 0.0 * terms.weight, terms.weight], 1)
        weights[:, 1, :n] = 1 / n
        weights[:, 2, n] *= self.reading.asset_share
        peaks = self._peaks(terms, weights)
        centroid, prior = attacker_xy.mean(1), 0.0 * asset + self.prior_mean
        estimates = [asset, centroid, prior, (centroid + prior) / 2, peaks[:, 1], peaks[:, 2]]
        return peaks[:, 0], xp.stack(estimates, 1)

    def screens(self, state: FormationState, estimates: Array) -> Array:
        """Positions (B, 6, n_d, 2) of screens of the fixed span that face the estimates."""
        xp = namespace(estimates)
        dx, dy = columns(estimates - state.asset[:, None])
        offset = self.reading.advance * sqrt(dx * dx + dy * dy)
        offset = offset.clip(layouts.SCREEN_LOW[0], self.reading.largest_offset)
        theta = xp.stack([offset, 0.0 * offset + layouts.PAPER.screen_span], -1)
        shapes = layouts.screen(theta, self.game.options.n_defenders)
        return self.game.kernels.place(shapes, state.jitter, state.asset, xp.arctan2(dy, dx))

    def measure(self, seeds: range) -> dict[str, Array]:
        """Each rule's distance from the hotspot, and its screen's payoff against the attack that stands."""
        state = self.game.scenarios(seeds)
        truth, estimates = self.locate(state)
        attack = pick(state.attacker_options, state.stance[:, 1])[:, None]
        payoff = self.game.matrix_of(state._replace(attacker_options=attack), self.screens(state, estimates))
        return {"error": distances(estimates, truth[:, None])[..., 0], "payoff": payoff[..., 0]}

    def _peaks(self, terms: hotspot.Sources, weights: Array) -> Array:
        backend: Any = self.game.backend
        if backend.kind == "gpu":
            from swarmenv.formation.gpu.peaks import peaks

            inputs = terms.xy, weights, backend.constant(terms.scale), hotspot.GRID, self.bases
            if (found := backend.attempt(lambda: peaks(*inputs), inputs)) is not None:
                return found.xy
        if not isinstance(backend, FusedBackend):
            xy = namespace(weights).stack([terms.xy] * 3, 1)
            return hotspot.peak(hotspot.field(hotspot.Sources(xy, weights, terms.scale)) + self.bases).xy
        out = np.empty((len(weights), 3, 2), np.float32)
        arrays = map(runtime.dense, (terms.xy, weights, terms.scale, kernels.blocked(self.bases), _CELLS))
        runtime.run(kernels.three_peaks, len(out), 0.1 * len(terms.scale) * hotspot.GRID**2, *arrays, out)
        return out


def run(context: Context) -> Findings:
    totals = _total(context, "our reading", READINGS[0], context.scale.localizer_states)
    error = totals["error"]
    others = {reading: _sensitivity(context, reading) for reading in READINGS[1:]}
    tables = {
        "localizers_rules": Table(
            f"Each rule on {error.count:,} {context.large}v{context.large} states",
            _rules(totals),
            "error is the distance from the true hotspot. payoff is u for the screen that faces the estimate.",
        ),
        "localizers_halfway": Table(
            "Sensitivity: each rule at 6v6, with the screen halfway to its estimate", _rules(others[HALFWAY])
        ),
        "localizers_readings": Table(
            "Sensitivity: other choices in our formulas, and other swarm sizes and sketches",
            [_row(context, reading, one) for reading, one in {READINGS[0]: totals, **others}.items()],
            "The first row is ours, and its largest offset was fitted to the paper's best payoff. So were those of "
            "0.288 and 0.275, each at its own size. In the second row the screen stands halfway, with no fit.",
        ),
    }
    measures = with_readings(
        _figures(totals), {reading_name(reading): _figures(one) for reading, one in others.items()}
    )
    return Findings(tables, measures)


def _rules(totals: Totals) -> list[Row]:
    return [
        {
            "rule": name,
            **with_interval("error", mean_of(totals["error"], r)),
            **with_interval("payoff", mean_of(totals["payoff"], r)),
        }
        for r, name in enumerate(RULES)
    ]


def _figures(totals: Totals) -> dict[str, Measure]:
    best = int(totals["payoff"].mean.argmax())
    return {
        "RemoteStrategyBest": Measure(RULES[best]),
        "RemoteStrategyBestValue": mean_of(totals["payoff"], best),
        "RemoteStrategyFusionError": mean_of(totals["error"], FUSION),
        "RemoteStrategyPosteriorError": mean_of(totals["error"], POSTERIOR),
    }


def _total(context: Context, stage: str, reading: Formulas, count: int) -> Totals:
    game = context.formation(reading.swarm or context.large, sketch=reading.sketch or context.setup.sketch)
    grids = 64 * hotspot.GRID**2 if game.backend.pairwise else 0
    return context.total(
        stage, Localizers(game, reading).measure, range(count), context.chunk(game.row_bytes + grids)
    )


def _sensitivity(context: Context, reading: Formulas) -> Totals:
    count = min(max(512, context.scale.population // 8), 2**15)
    return _total(context, reading_name(reading), reading, count)


def _row(context: Context, reading: Formulas, totals: Totals) -> Row:
    error, payoff = totals["error"].mean, totals["payoff"].mean
    return {
        **reading._replace(
            swarm=reading.swarm or context.large, sketch=reading.sketch or "the run's"
        )._asdict(),
        "fusion_error": error[FUSION],
        "posterior_error": error[POSTERIOR],
        "best_rule": RULES[payoff.argmax()],
        "best_payoff": payoff.max(),
    }
