"""The paper's two lemmas on rasters, checked on our states: sparsity, and the stability of the argmax."""

import math
from functools import partial

import numpy as np

from swarmenv.arrays import Array, amax, distances, like, namespace
from swarmenv.games import hotspot, raster
from swarmenv.scenarios import FormationGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments.rasters import ACTIVE, Encoder
from swarmenv_audits.findings import Check, check

FINE = Encoder(128, 1.5)
"""The raster that stands for the continuous score field S."""
COARSE = (Encoder(32, 1.5), Encoder(64, 1.5), Encoder(128, 0.0))
EPSILON = 0.1
SPARSE_SIDES = (64, 128)
"""At smaller sides the bound for 32 points exceeds 1."""


def run(context: Context, game: FormationGame) -> list[Check]:
    """Check both lemmas. The stability lemma's cases are the states and rasters for which its premise holds."""
    seeds, n = range(context.scale.field_training // 4), game.options.n_attackers
    totals = context.total("lemmas", partial(_measure, game), seeds, context.chunk(128 * FINE.side**2))
    checks = [
        check(
            "Raster sparsity",
            f"share of active cells, {name} at side {side}",
            len(seeds),
            totals[f"active {side}"].high[channel],
            sparsity_bound(points, side),
        )
        for channel, (name, points) in enumerate(((f"{n} attackers", n), ("one attacker", 1)))
        for side in SPARSE_SIDES
    ]
    cases, moved = int(totals["premise"].total.sum()), totals["moved if premise"].high.max()
    quantity = "the argmax's move, where the premise holds"
    return [*checks, check("Hotspot argmax stability", quantity, cases, moved, EPSILON)]


def sparsity_bound(points: int, side: int) -> float:
    """n C_τ / m², with the unspecified boundary term taken as one more pixel of each disc's radius."""
    radius = raster.SIGMA_PIXELS * math.sqrt(2 * math.log(points / ACTIVE))
    return points * math.pi * (radius + 1) ** 2 / side**2


def stability(exact: Array, estimate: Array, epsilon: float) -> tuple[Array, Array]:
    """For fields (B, m, m): whether the lemma's premise holds, and how far the estimate's argmax is off."""
    peak, side = hotspot.peak(exact), exact.shape[-1]
    across, down = ((like(np.linspace(0, 1, side), exact) - peak.xy[:, k, None]) ** 2 for k in (0, 1))
    inside = like(down[:, :, None] + across[:, None, :] <= epsilon**2, exact)
    margin = peak.score - amax(exact - 1e6 * inside, (-2, -1))
    moved = distances(hotspot.peak(estimate).xy[:, None], peak.xy[:, None])[:, 0, 0]
    return amax(abs(estimate - exact), (-2, -1)) < margin / 2, moved


def _measure(game: FormationGame, seeds: range) -> dict[str, Array]:
    defender_xy, attacker_xy, asset = game.positions(game.scenarios(seeds))

    def score(encoder: Encoder) -> Array:
        """The raster's score, interpolated bilinearly onto the fine grid."""
        planes = game.backend.planes((defender_xy, attacker_xy, asset[:, None]), encoder.side, encoder.width)
        field = raster.score(planes[:, 0], planes[:, 1], planes[:, 2])
        if encoder.side == FINE.side:
            return field
        places = np.linspace(0, encoder.side - 1, FINE.side)
        weights = game.backend.floats((1 - abs(places[:, None] - np.arange(encoder.side))).clip(0))
        return weights @ field @ weights.T

    exact, xp = score(FINE), namespace(asset)
    pairs = [stability(exact, score(encoder), EPSILON) for encoder in COARSE]
    premise, moved = (xp.stack(part, 1) for part in zip(*pairs, strict=True))
    found = {"premise": premise, "moved if premise": premise * moved}
    for side in SPARSE_SIDES:
        planes = game.backend.planes((attacker_xy, attacker_xy[:, :1]), side, raster.SIGMA_PIXELS)
        found[f"active {side}"] = like((planes > ACTIVE).sum((2, 3)), asset) / side**2
    return found
