"""Backends that run on the CPU kernels. They work on NumPy arrays and need no torch."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from swarmenv.arrays import Array
from swarmenv.backends.base import Backend, Rollout
from swarmenv.backends.cpu import draws, fields, payoffs, single, trajectories
from swarmenv.backends.cpu.runtime import WIDTH, dense, run
from swarmenv.games import formation, hotspot, markov
from swarmenv.sketch.probes import ProbeTables

_NO_EXTRA = np.empty((0, 0, 0), np.uint8)
_NO_PLANES = np.empty((0, 0, 0, 0), np.float32)


class KernelBackend(Backend):
    """The kernels that serve both precisions: scenarios, formation payoffs and images."""

    pairwise = False

    def key(self, seed: Array, episode: Array) -> Array:
        out = np.empty((len(seed), 2), np.int64)
        _same_rows(seed, episode)
        run(draws.keys, len(out), 5, dense(seed, np.int64), dense(episode, np.int64), out)
        return out

    def words(self, key: Array, first: int, count: int) -> Array:
        out = np.empty((len(key), count), np.int64)
        run(draws.words, len(out), 2 * count, dense(key, np.int64), first, out)
        return out

    def swarm(self, tables: ProbeTables, key: Array, stream: int, n: int) -> tuple[Array, Array]:
        out = np.empty((len(key), n, 5), self.dtype), np.empty((len(key), n, 2), self.dtype)
        run(draws.swarm, len(key), 10 * n, dense(key, np.int64), stream, *tables[:3], *out)
        return out

    def swarm_mean(self, tables: ProbeTables, key: Array, stream: int, n: int) -> Array:
        out = np.empty((5, len(key)), self.dtype)
        run(draws.swarm_mean, len(key), 8 * n, dense(key, np.int64), stream, n, *tables[:2], out)
        return out.T

    def place(self, offsets: Array, jitter: Array, asset: Array, angle: Array | None = None) -> Array:
        count, (sources, formations, n, _) = len(jitter), offsets.shape
        offsets = dense(offsets, self.dtype)
        jitter, asset = (
            dense(jitter, self.dtype).reshape(count, n, 2),
            dense(asset, self.dtype).reshape(count, 2),
        )
        if sources != 1:
            _same_rows(offsets, jitter)
        if angle is None:
            out = np.empty((count, formations, 2 * n), self.dtype)
            flat = offsets.reshape(sources, formations, 2 * n), jitter.reshape(count, 2 * n)
            run(draws.place, count, 2 * formations * n, *flat, asset, out)
            return out.reshape(count, formations, n, 2)
        turned = np.empty((count, formations, n, 2), self.dtype)
        angle = dense(angle, self.dtype).reshape(count, formations)
        run(draws.place_turned, count, formations * (20 + 5 * n), offsets, jitter, asset, angle, turned)
        return turned

    def outcome(self, *placed: Array) -> formation.Outcome:
        defenders, attackers, defender_xy, attacker_xy, asset = placed
        interception, readouts = (
            np.empty(attackers.shape[:2], self.dtype),
            np.empty((4, len(asset)), self.dtype),
        )
        options = defender_xy[:, None], attacker_xy[:, None]
        payoff = self._payoffs((defenders, attackers, *options, asset), interception, readouts)[:, 0, 0]
        return formation.Outcome(payoff, readouts[0], interception, *readouts[1:])

    def payoff_matrix(self, *placed: Array) -> Array:
        no_details = np.empty((0, 0), self.dtype)
        return self._payoffs(placed, no_details, no_details)

    def _payoffs(self, placed: Sequence[Array], *details: Array) -> Array:
        defenders, attackers, defender_xy, attacker_xy, _ = placed
        (count, n_d, _), n_a = defenders.shape, attackers.shape[1]
        rows, columns = defender_xy.shape[1], attacker_xy.shape[1]
        sizes = (5 * n_d, 5 * n_a, 2 * rows * n_d, 2 * columns * n_a, 2)
        inputs = [dense(x, self.dtype).reshape(count, size) for x, size in zip(placed, sizes, strict=True)]
        out = np.empty((count, rows, columns), self.dtype)
        kernel = payoffs.payoffs if self.dtype == "float32" else single.payoffs
        run(kernel, count, 0.3 * rows * columns * (n_d + 8) * (n_a + 8), *inputs, out, *details)
        return out

    def image(self, groups: Sequence[Array], side: int, width: float, extra: Array | None = None) -> Array:
        if len(groups) not in ((3, 9) if extra is None else (3,)):
            return super().image(groups, side, width, extra)
        count = len(groups[0])
        out = np.empty((count, side, side, len(groups) + (extra is not None)), np.uint8)
        extra = _NO_EXTRA if extra is None else dense(extra, np.uint8).reshape(count, side, side)
        _raster(groups, side, width, extra, out, _NO_PLANES)
        return out


class SingleBackend(KernelBackend):
    """For one game at a time, in float64. It never starts a thread."""

    def markov_step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        chosen = policies[0, policy.item()].tolist()
        chosen[0] += edge.item()
        following, utility = markov.advance(state[0].tolist(), chosen, modes[0, mode.item()].tolist())
        return np.array([following]), np.array([utility])


class FusedBackend(KernelBackend):
    """Kernels for everything, in float32: the default for batches on the CPU."""

    def __init__(self) -> None:
        super().__init__("float32")

    def peak(self, terms: hotspot.Sources, side: int = hotspot.GRID) -> hotspot.Hotspot:
        count, n = len(terms.xy), len(terms.scale)
        out = hotspot.Hotspot(np.empty((count, 2), np.float32), np.empty(count, np.float32))
        inputs = (
            dense(terms.xy).reshape(count, n, 2),
            dense(terms.weight).reshape(count, n),
            dense(terms.scale),
        )
        run(fields.peak, count, 0.4 * n * side**2, *inputs, side, *out)
        return out

    def planes(self, groups: Sequence[Array], side: int, width: float) -> Array:
        out = np.empty((len(groups[0]), len(groups), side, side), np.float32)
        _raster(groups, side, width, _NO_EXTRA, np.empty((0, side, side, 0), np.uint8), out)
        return out

    def markov_step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        return _markov_step(state, edge, policies, modes, policy, mode, twin=False)[:2]

    def markov_step_observed(self, *step: Array) -> tuple[Array, Array, Array]:
        return _markov_step(*step, twin=True)

    def rollout(
        self, state: Array, policy: Array, modes: Array, key: Array, rounds: int, edge: Array | None = None
    ) -> Rollout:
        count = len(state)
        edge = np.zeros(count) if edge is None else edge
        _same_rows(state, key, edge, *(table for table in (policy, modes) if len(table) != 1))
        policy = np.repeat(policy, WIDTH, 0) if len(policy) == 1 else policy
        inputs = dense(state).reshape(count, 11), dense(edge), dense(policy).reshape(len(policy), 6)
        draw = dense(modes).reshape(len(modes), -1), dense(key, np.int64), dense(markov.discounts(rounds))
        value, closest, final = (np.empty(shape, np.float32) for shape in (count, count, (count, 11)))
        run(trajectories.rollout, count, 3 * rounds, *inputs, *draw, value, closest, final)
        return Rollout(value, closest > 0, final)


def _markov_step(*step: Array, twin: bool) -> tuple[Array, Array, Array]:
    state, edge, policies, modes, policy, mode = step
    _same_rows(state, edge, policy, mode, *(() if len(policies) == len(modes) == 1 else (policies, modes)))
    count = len(state)
    following, utility, copied = (
        np.empty(size, np.float32) for size in (11 * count, count, 11 * count * twin)
    )
    tables = dense(policies).reshape(-1, 36), dense(modes).reshape(-1, 30)
    moves = dense(policy, np.int64), dense(mode, np.int64)
    run(
        trajectories.step,
        count,
        6,
        dense(state).reshape(count, 11),
        dense(edge),
        *tables,
        *moves,
        following,
        utility,
        copied,
    )
    return following.reshape(-1, 11), utility, copied.reshape(-1, 11)


def _raster(groups: Sequence[Array], side: int, width: float, *outputs: Array) -> None:
    points = dense(np.concatenate(groups, 1))
    bounds = np.array(list(accumulate((group.shape[1] for group in groups), initial=0)))
    cost = side * side * (0.02 * points.shape[1] + 0.2 * len(groups))
    run(fields.raster, len(points), cost, points, bounds, float(width), *outputs)


def _same_rows(*arrays: Array) -> None:
    """Kernels do not check bounds, so their callers do."""
    if len(set(map(len, arrays))) > 1:
        raise ValueError(f"batch sizes differ: {[len(x) for x in arrays]}")
