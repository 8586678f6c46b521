"""The formation game's operations on batches, by the rules as written. `cpu` and `gpu` hold faster versions."""

from collections.abc import Sequence
from typing import Any

from swarmenv.arrays import Array, namespace
from swarmenv.backends import base
from swarmenv.backends.comparison import Draw
from swarmenv.games import formation, hotspot, layouts, matchup_view, raster


class Kernels(base.Kernels):
    """In the shapes, n_d and n_a count the agents, and R and C the defender's and the attacker's formations."""

    def place(self, offsets: Array, jitter: Array, asset: Array, angle: Array | None = None) -> Array:
        """The positions (B, F, n, 2) of a swarm in F formations.

        Args:
            offsets: (B or 1, F, n, 2), from the asset.
            jitter: (B, n, 2), added in every formation.
            asset: (B, 2).
            angle: (B, F), to turn each formation and slide it into the field. With None it is clipped.
        """
        if angle is None:
            return layouts.place(offsets, jitter, asset)
        return layouts.place_inside(layouts.turn(offsets, angle), jitter, asset)

    def outcome(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> formation.Outcome:
        """What one pair of formations yields: each field is (B,), but `interception` is (B, n_a).

        Args:
            defenders: Capabilities (B, n_d, 5).
            attackers: Capabilities (B, n_a, 5).
            defender_xy: Positions (B, n_d, 2).
            attacker_xy: Positions (B, n_a, 2).
            asset: (B, 2).
        """
        return formation.outcome(defenders, attackers, defender_xy, attacker_xy, asset)

    def payoff_matrix(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> Array:
        """The payoffs (B, R, C): as `outcome`, for positions (B, R, n_d, 2) and (B, C, n_a, 2)."""
        return formation.payoff_matrix(defenders, attackers, defender_xy, attacker_xy, asset)

    def peak(self, terms: hotspot.Sources, side: int = hotspot.GRID) -> hotspot.Hotspot:
        """The highest point (B, 2) of a field of exponentials on a grid of side by side, and its height (B,)."""
        return hotspot.peak(hotspot.field(terms, side))

    def lit_image(self, groups: Sequence[Array], weights: Sequence[Array], side: int, width: float) -> Array:
        """Bytes (B, side, side, channels): `matchup_view.channel` of each group (B, n, 2) and its weights (B, n)."""
        pairs = zip(groups, weights, strict=True)
        channels = [raster.quantize(matchup_view.channel(xy, weight, side, width)) for xy, weight in pairs]
        return namespace(groups[0]).stack(channels, -1)

    def samples(self, draw: Draw) -> dict[str, tuple[Any, ...]]:
        real, (R, _) = draw.real, draw.moves
        defenders, attackers, *_, asset = placed = sample_scenario(draw)
        standing = real(draw.n_d, 2), real(draw.n_a, 2)
        placing = 0.6 * real(R, draw.n_d, 2)[:1] - 0.3, 0.01 * real(draw.n_d, 2), asset
        return {
            "place": placing,
            "place, turned": (*placing, 14 * real(R) - 7),
            "outcome": (defenders, attackers, *standing, asset),
            "payoff_matrix": placed,
            "peak": (hotspot.sources(defenders, attackers, *standing, asset), draw.side),
            "lit_image": (standing, (real(draw.n_d), real(draw.n_a)), draw.side, draw.width),
        }


def sample_scenario(draw: Draw) -> tuple[Array, ...]:
    """Random arguments for `Kernels.payoff_matrix`."""
    real, n_d, n_a, (R, C) = draw.real, draw.n_d, draw.n_a, draw.moves
    return real(n_d, 5), real(n_a, 5), real(R, n_d, 2), real(C, n_a, 2), real(2)
