"""Where and how the rules are computed.

`Backend` runs the rules as written, on NumPy arrays. Its subclasses move them to a torch
device or replace them with CPU kernels, and parity tests hold each to this class. Arrays are batch first.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, arange, cast, clip01, copy, like, namespace, pick
from swarmenv.backends.gpu.admission import Fused
from swarmenv.games import endurance, formation, hotspot, layouts, markov, markov_view, matchup_view, raster
from swarmenv.sketch import Sketch
from swarmenv.sketch.probes import PLACE_MASK, QUANTILES, ProbeTables, probe_tables


class Rollout(NamedTuple):
    """The end of a batch of Markov trajectories."""

    value: Array
    """The discounted, normalised return."""
    survived: Array
    final: Array


class Backend:
    """The rules on NumPy arrays of one precision."""

    pairwise = True
    """Whether payoffs go through arrays with an entry for each pair of agents."""
    on_triton = False
    """Whether this is `gpu.backend.TritonBackend`, for code that has a kernel of its own but must not load Triton."""
    fused: Fused = True
    """What to pass on to the solvers."""

    def __init__(self, dtype: str = "float64") -> None:
        self.dtype = dtype

    def floats(self, values: Any) -> Array:
        """`values` as this backend's real numbers."""
        return np.asarray(values, dtype=self.dtype)

    def integers(self, values: Any) -> Array:
        """`values` as this backend's int64."""
        return np.asarray(values, dtype=np.int64)

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, fused if this backend has a compiler."""
        return function

    def rowwise(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function(*arrays)`, for array code that treats each row (B or 1, ...) apart. A GPU makes it one launch.

        Rows are short, and `function` is the same object in every call. It may use `key`, `words`, `uniform` and
        constant arrays of this backend, looked up as `table[index, ...]`. It changes no argument and reads no value.
        """
        return function(*arrays)

    def copy(self, x: Array) -> Array:
        """A copy that shares no memory with `x`."""
        return copy(x)

    def joined(self, parts: Sequence[Array]) -> Array:
        """Arrays (B, ...), flattened and side by side, as new float32 (B, K)."""
        flat = [part.reshape(len(part), -1) for part in parts]
        return cast(namespace(flat[0]).concatenate(flat, -1), "float32")

    def shifted(self, table: Array, first: Array, end: Array) -> Array:
        """`table[b, first[b] : end[b]]` for every row b, then zeros up to the table's width. No bound is negative."""
        width = table.shape[1]
        index = first[:, None] + arange(width, first)
        rows = arange(len(index), index)[:, None]
        return table[rows, index.clip(None, width - 1)] * (index < end.clip(None, width)[:, None])

    def tables(self, sketch: Sketch) -> ProbeTables:
        """A sketch's look-up tables."""
        host = probe_tables(sketch)
        return host._replace(levels=self.floats(host.levels), normal=self.floats(host.normal))

    def key(self, seed: Array, episode: Array) -> Array:
        """The keys (B, 2) of scenarios."""
        return namespace(seed).stack(hashing.key(seed, episode), -1)

    def words(self, key: Array, first: int, count: int) -> Array:
        """The random words (B, count) of consecutive counters."""
        return hashing.word(key[:, :1], key[:, 1:], first + arange(count, key))

    def uniform(self, key: Array, first: int, count: int) -> Array:
        """Uniform numbers (B, count) of consecutive counters."""
        return hashing.unit(self.words(key, first, count), self.dtype)

    def perturbed(self, key: Array, first: int, centre: Array, rows: int, spread: float) -> Array:
        """Tables (B, rows, K) within [0, 1], each entry uniformly within `spread` of `centre` (B or 1, K)."""
        noise = 2 * spread * (self.uniform(key, first, rows * centre.shape[1]) - 0.5)
        return clip01(centre[:, None] + noise.reshape(len(key), rows, -1))

    def swarm(self, tables: ProbeTables, key: Array, stream: int, n: int) -> tuple[Array, Array]:
        """A swarm's capabilities (B, n, 5) and jitter (B, n, 2)."""
        channels = arange(hashing.JITTER_CHANNEL + 1, key)
        counters = stream + hashing.AGENT_STRIDE * arange(n, key)[:, None] + channels
        words = hashing.word(key[:, 0, None, None], key[:, 1, None, None], counters)
        capabilities = tables.levels[tables.windows[words[..., :-1] & PLACE_MASK]]
        quantiles = namespace(key).stack([words[..., -1], words[..., -1] // QUANTILES], -1) % QUANTILES
        return capabilities, layouts.JITTER * tables.normal[quantiles]

    def swarm_mean(self, tables: ProbeTables, key: Array, stream: int, n: int) -> Array:
        """A swarm's mean capabilities (B, 5)."""
        return self.swarm(tables, key, stream, n)[0].mean(1)

    def place(self, offsets: Array, jitter: Array, asset: Array, angle: Array | None = None) -> Array:
        """Positions (B, F, n, 2) from offsets (B or 1, F, n, 2): clipped, or turned by `angle` and slid in."""
        if angle is None:
            return layouts.place(offsets, jitter, asset)
        return layouts.place_inside(layouts.turn(offsets, angle), jitter, asset)

    def outcome(self, *placed: Array) -> formation.Outcome:
        """`formation.outcome`."""
        return formation.outcome(*placed)

    def payoff_matrix(self, *placed: Array) -> Array:
        """`formation.payoff_matrix`."""
        return formation.payoff_matrix(*placed)

    def endurance_matrix(self, *placed: Array) -> Array:
        """`endurance.payoff_matrix`."""
        return endurance.payoff_matrix(*placed)

    def peak(self, terms: hotspot.Sources, side: int = hotspot.GRID) -> hotspot.Hotspot:
        """The maximiser of a field of exponentials."""
        return hotspot.peak(hotspot.field(terms, side))

    def planes(self, groups: Sequence[Array], side: int, width: float) -> Array:
        """`raster.planes`: (B, channels, side, side), from 0 to 1."""
        return raster.planes(groups, side, width)

    def image(self, groups: Sequence[Array], side: int, width: float, extra: Array | None = None) -> Array:
        """Bytes (B, side, side, channels): a channel for each group of points, then `extra` (B, side, side)."""
        channels = [raster.quantize(raster.channel(xy, side, width)) for xy in groups]
        return namespace(groups[0]).stack(channels if extra is None else [*channels, extra], -1)

    def lit_image(self, groups: Sequence[Array], weights: Sequence[Array], side: int, width: float) -> Array:
        """Bytes (B, side, side, channels): `matchup_view.channel` of each group (B, n, 2) and its weights (B, n)."""
        pairs = zip(groups, weights, strict=True)
        channels = [raster.quantize(matchup_view.channel(xy, weight, side, width)) for xy, weight in pairs]
        return namespace(groups[0]).stack(channels, -1)

    def gauges(self, state: Array, side: int, tables: Array | None = None) -> Array:
        """`markov_view.gauges`."""
        return markov_view.gauges(state, side, tables)

    def with_channel(self, image: Array, levels: Array, layout: Array) -> Array:
        """A new image with one more channel: the bytes `levels` (B, K), as `layout` (side, side) picks them."""
        return namespace(image).concatenate([image, levels[:, layout][..., None]], -1)

    def markov_step(
        self, state: Array, edge: Array, policies: Array, modes: Array, policy: Array, mode: Array
    ) -> tuple[Array, Array]:
        """One round, with moves given as rows of the tables (B or 1, 6, ...). `edge` adds to base security."""
        return markov.transition(state, with_edge(_rows(policies, policy), edge), _rows(modes, mode))

    def markov_step_observed(self, *step: Array) -> tuple[Array, Array, Array]:
        """`markov_step`, and then a float32 copy of the new state."""
        following, utility = self.markov_step(*step)
        return following, utility, copy(cast(following, "float32"))

    def rollout(
        self, state: Array, policy: Array, modes: Array, key: Array, rounds: int, edge: Array | None = None
    ) -> Rollout:
        """Hold `policy` (B or 1, 6) while each round's mode is drawn uniformly from `modes` (B or 1, K, 5)."""
        count, policy = modes.shape[1], policy if edge is None else with_edge(policy, edge)
        value, survived = 0.0, markov.alive(state)
        transition = self.compiled(markov.transition)
        for t, weight in enumerate(markov.discounts(rounds).tolist()):
            mode = hashing.choice(self.words(key, hashing.MOVES + 2 * t + 1, 1)[:, 0], count)
            state, utility = transition(state, policy, _rows(modes, mode))
            value, survived = value + weight * utility, survived & markov.alive(state)
        return Rollout(like(value, state), survived, state)


def with_edge(policy: Array, edge: Array) -> Array:
    """Policies (..., 6) with `edge` (...) added to their base security."""
    return policy + edge[..., None] * like(arange(6, policy) == 0, policy)


def _rows(table: Array, index: Array) -> Array:
    return table[0][index] if len(table) == 1 else pick(table, index)
