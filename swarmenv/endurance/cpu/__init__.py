"""Endurance's operations on the Numba kernels."""

from collections.abc import Sequence

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends.cpu import recycling
from swarmenv.backends.cpu.arguments import WHOLE, flattened
from swarmenv.backends.cpu.runtime import IN_NUMPY, WIDTH, dense, run, run_lazily, too_soon
from swarmenv.endurance import rules
from swarmenv.endurance.cpu import stakes
from swarmenv.formation.cpu import matrix
from swarmenv.games import endurance


class Kernels(rules.Kernels):
    """They serve both precisions, and leave arrays of unusual shapes to the rules."""

    def payoff_matrix(
        self,
        defenders: Array,
        attackers: Array,
        defender_xy: Array,
        attacker_xy: Array,
        asset: Array,
        efforts: rules.Efforts,
    ) -> Array:
        placed = defenders, attackers, defender_xy, attacker_xy, asset
        return matrix(self.backend, placed, efforts=tuple(map(float, efforts)))

    def step(
        self,
        payoffs: Array,
        mean_payoff: Array,
        schedule: Array,
        round: Array,
        stocks: Array,
        defender: Array,
        attacker: Array,
    ) -> tuple[Array, Array, Array, Array]:
        real, count = self.backend.dtype, len(payoffs)
        reals = dense(payoffs, real), dense(mean_payoff, real), dense(schedule, real)
        whole = dense(round, WHOLE), dense(stocks, WHOLE), dense(defender, WHOLE), dense(attacker, WHOLE)
        rows, (games, width) = (count,), reals[2].shape
        if (
            [x.shape for x in (reals[1], *whole)] != [rows, rows, (count, 2), rows, rows]
            or games != count
            or not width
        ):
            return super().step(*reals, *whole)
        following, reward = np.empty(count, WHOLE), np.empty(count, real)
        out = following, np.empty((count, 2), WHOLE), np.empty((count, 2), WHOLE), reward
        run_lazily(stakes.step, count, 6, *reals, *whole, *out)
        return out

    def stage(self, reward: Array, following: Array, stocks: Array) -> Array:
        count, cost, real = len(reward), reward[:1].size, self.backend.dtype
        usual = stocks.shape == (count, 2) and following.shape[:2] == (count, following.shape[2])
        if not usual or too_soon(stakes.stage, IN_NUMPY * count * cost):
            return super().stage(reward, following, stocks)
        out = np.empty(reward.shape, real)
        run(stakes.stage, count, cost, dense(reward, real), dense(following, real), dense(stocks, WHOLE), out)
        return out

    def vector(
        self, scenario: Sequence[Array], schedule: Array, round: Array, rounds: Array, stocks: Array
    ) -> Array:
        count, progress = len(schedule), _progress(schedule, round, rounds, stocks)
        if progress is None or too_soon(stakes.vector, IN_NUMPY * 50 * count):
            return super().vector(scenario, schedule, round, rounds, stocks)
        flat, size = flattened(scenario, count)
        out = recycling.empty(self.backend, (count, size + endurance.MAX_ROUNDS + 3), np.float32)
        run(stakes.vector, count, 20 + 0.25 * size, flat, *progress, out)
        return out

    def levels(self, schedule: Array, round: Array, rounds: Array, stocks: Array, side: int) -> Array:
        count, progress = len(schedule), _progress(schedule, round, rounds, stocks)
        if progress is None or side < WIDTH or too_soon(stakes.levels, IN_NUMPY * 50 * count):
            return super().levels(schedule, round, rounds, stocks, side)
        out = np.empty((count, endurance.MAX_ROUNDS + 2 * side), np.uint8)
        run(stakes.levels, count, 10 + 0.1 * side, *progress, out)
        return out


def _progress(schedule: Array, round: Array, rounds: Array, stocks: Array) -> tuple[Array, ...] | None:
    """How far games of Endurance have come, as the kernels take it; None for other shapes than theirs."""
    count = len(schedule)
    shapes = (count, endurance.MAX_ROUNDS), (count,), (count,), (count, 2)
    if (schedule.shape, round.shape, rounds.shape, stocks.shape) != shapes:
        return None
    return dense(schedule), dense(round, WHOLE), dense(rounds, WHOLE), dense(stocks, WHOLE)
