"""Endurance's operations on batches, by the rules as written. `cpu` and `gpu` hold faster versions."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from swarmenv.arrays import Array, arange, cast, like, namespace, pick
from swarmenv.backends import base
from swarmenv.backends.comparison import Draw
from swarmenv.formation.rules import sample_scenario
from swarmenv.games import endurance, endurance_view

Efforts: TypeAlias = tuple[float, float]
"""The effort shift and the low pressure."""


class Kernels(base.Kernels):
    """In the shapes, R and C count the defender's and the attacker's formations."""

    def payoff_matrix(
        self,
        defenders: Array,
        attackers: Array,
        defender_xy: Array,
        attacker_xy: Array,
        asset: Array,
        efforts: Efforts,
    ) -> Array:
        """Endurance's payoffs (B, 2 R, 2 C): the formation game's, at each side's low and full effort."""
        return endurance.payoff_matrix(defenders, attackers, defender_xy, attacker_xy, asset, *efforts)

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
        """One round of Endurance: the next `round` and `stocks`, the moves played (B, 2), and the reward (B,).

        Args:
            payoffs: (B, 2 R, 2 C).
            mean_payoff: (B,).
            schedule: (B, K) stakes by round. The last one holds for any later round.
            round: (B,) rounds that are over.
            stocks: (B, 2), the defender's and the attacker's.
            defender: (B,) integers below 2 R.
            attacker: (B,) integers below 2 C.
        """
        return self.backend.rowwise(_step, payoffs, mean_payoff, schedule, round, stocks, defender, attacker)

    def stage(self, reward: Array, following: Array, stocks: Array) -> Array:
        """The games (B, 2 R, 2 C) of this round's `reward` and the values (B, S, S) that follow, at `stocks` (B, 2)."""
        return stage(reward, following, stocks[:, :1], stocks[:, 1:])[:, 0, 0]

    def vector(
        self, scenario: Sequence[Array], schedule: Array, round: Array, rounds: Array, stocks: Array
    ) -> Array:
        """Endurance's flat observation (B, K + 67), in new float32 memory.

        Args:
            scenario: Arrays (B, ...) that come first, with K numbers a row in all.
            schedule: (B, 64) stakes by round.
            round: (B,) rounds that are over.
            rounds: (B,) rounds in the episode.
            stocks: (B, 2).
        """
        shades = endurance_view.shade(self.backend.shifted(schedule, round, rounds))
        return self.backend.joined(
            [*scenario, shades, self.backend.rowwise(_reserves, round, rounds, stocks)]
        )

    def levels(self, schedule: Array, round: Array, rounds: Array, stocks: Array, side: int) -> Array:
        """The bytes (B, 64 + 2 side) of Endurance's panel, from the arguments of `vector`."""
        return endurance_view.levels(
            self.backend.shifted(schedule, round, rounds), like(stocks, schedule), side
        )

    def samples(self, draw: Draw) -> dict[str, tuple[Any, ...]]:
        real, whole, (R, C), placed = draw.real, draw.whole, draw.moves, sample_scenario(draw)
        schedule, played, stocks = self.backend.floats(whole(1, 5, 64)), whole(0, 66), whole(0, 3, 2) ** 4
        moves = whole(0, 2 * R), whole(0, 2 * C)
        return {
            "payoff_matrix": (*placed, (endurance.EFFORT_SHIFT, endurance.LOW_PRESSURE)),
            "payoff_matrix, other efforts": (*placed, (1.0, 0.1)),
            "step": (real(2 * R, 2 * C), real(), schedule, played, stocks, *moves),
            "levels": (schedule, played, whole(1, 65), stocks, draw.side),
        }


def stage(reward: Array, following: Array, defender_stock: Array, attacker_stock: Array) -> Array:
    """The stage games (B, D, A, R, C) at each pair of the stocks (B or 1, D) and (B or 1, A).

    `reward` is (B, R, C), and `following` (B, S, S) the values a round later, by stock. A stock beyond S - 1
    counts as S - 1: a side with a full effort for every round has no use for more.
    """
    rows = arange(len(reward), reward)[:, None, None, None, None]
    made: list[Array] = []
    left: list[Array] = []
    stocks = defender_stock[:, :, None, None, None], attacker_stock[:, None, :, None, None]
    for stock, count in zip(stocks, reward.shape[1:], strict=True):
        moves = arange(count, reward)
        made.append(endurance.played(moves if made else moves[:, None], stock, count // 2))
        left.append((stock - endurance.effort(made[-1], count // 2)).clip(None, following.shape[-1] - 1))
    return reward[rows, made[0], made[1]] + following[rows, left[0], left[1]]


def _step(
    payoffs: Array, mean_payoff: Array, schedule: Array, round: Array, stocks: Array, *moves: Array
) -> tuple[Array, Array, Array, Array]:
    xp, counts = namespace(stocks), [size // 2 for size in payoffs.shape[1:]]
    r, c = stance = [endurance.played(moves[side], stocks[:, side], counts[side]) for side in (0, 1)]
    used = xp.stack([endurance.effort(stance[side], counts[side]) for side in (0, 1)], -1)
    payoff = pick(payoffs.reshape(len(payoffs), -1), payoffs.shape[2] * r + c)
    stake = pick(schedule, round.clip(None, schedule.shape[1] - 1))
    return round + 1, stocks - used, xp.stack(stance, -1), endurance.reward(stake, payoff, mean_payoff)


def _reserves(round: Array, rounds: Array, stocks: Array) -> Array:
    counts = [cast(x, "float32") for x in (stocks[:, 0], stocks[:, 1], (rounds - round).clip(0))]
    return namespace(stocks).stack(list(endurance_view.reserves(*counts)), -1)
