"""The formation game's operations in Triton."""

from collections.abc import Sequence

from swarmenv.arrays import Array
from swarmenv.backends.gpu import images
from swarmenv.backends.gpu.backend import falling_back_to
from swarmenv.formation import rules
from swarmenv.formation.gpu import payoffs, peaks, placing
from swarmenv.games import formation, hotspot

_or_rules = falling_back_to(rules.Kernels)


class Kernels(rules.Kernels):
    """Each operation is one kernel, or three for a matrix."""

    @_or_rules
    def place(self, offsets: Array, jitter: Array, asset: Array, angle: Array | None = None) -> Array:
        return placing.place(*self.backend.reals(offsets, jitter, asset, angle))

    @_or_rules
    def outcome(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> formation.Outcome:
        return payoffs.outcome(*self.backend.reals(defenders, attackers, defender_xy, attacker_xy, asset))

    @_or_rules
    def payoff_matrix(
        self, defenders: Array, attackers: Array, defender_xy: Array, attacker_xy: Array, asset: Array
    ) -> Array:
        return payoffs.matrix(*self.backend.reals(defenders, attackers, defender_xy, attacker_xy, asset))

    @_or_rules
    def peak(self, terms: hotspot.Sources, side: int = hotspot.GRID) -> hotspot.Hotspot:
        points, weights = self.backend.reals(terms.xy, terms.weight[:, None])
        xy, score = peaks.peaks(points, weights, self.backend.constant(terms.scale), side)
        return hotspot.Hotspot(xy[:, 0], score[:, 0])

    @_or_rules
    def lit_image(self, groups: Sequence[Array], weights: Sequence[Array], side: int, width: float) -> Array:
        points, bounds = self.backend.gathered(groups)
        return images.image(points, bounds, side, width, None, self.backend.joined(weights))
