"""Where and how the rules are computed.

`Backend` runs the rules as written, on NumPy arrays. Its subclasses move them to a torch
device or replace them with CPU kernels, and parity tests hold each to this class. Arrays are batch first.
What only one game needs is in that game's `Kernels`.
"""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, arange, cast, clip01, copy, namespace
from swarmenv.games import layouts, raster
from swarmenv.sketch import Sketch
from swarmenv.sketch.probes import PLACE_MASK, QUANTILES, ProbeTables, probe_tables

Fused: TypeAlias = bool | Literal["triton"]
"""True for the device's kernels if they work, False for the rules as written, or "triton" to insist on those."""
KernelsT = TypeVar("KernelsT", bound="Kernels")


class Backend:
    """The rules on NumPy arrays of one precision.

    In the shapes, B counts the rows of a batch. A `key` is (B, 2), from the method of that name. No method
    changes its arguments.

    Args:
        dtype: "float32" or "float64".

    Example:
        >>> backend = Backend()
        >>> key = backend.key(backend.integers([7, 8, 9]), backend.integers([0, 0, 0]))
        >>> backend.uniform(key, 0, 5).shape
        (3, 5)
    """

    pairwise = True
    """Whether payoffs go through arrays with an entry for each pair of agents."""
    kind = "rules"
    """Which of a game's modules holds its operations for this backend: "rules", "cpu" or "gpu"."""
    fused: Fused = True
    """What to pass on to the solvers."""

    def __init__(self, dtype: str = "float64") -> None:
        self.dtype = dtype

    def kernels(self, rules: type[KernelsT]) -> KernelsT:
        """A game's operations on this backend. `rules` is the class `Kernels` of that game's module `rules`."""
        return (rules if self.kind == "rules" else _faster(rules.__module__, self.kind))(self)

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
        """`table[b, first[b] : end[b]]` for every row b, then zeros.

        Args:
            table: (B, K), and so is the result.
            first: (B,) integers from zero up.
            end: The same.
        """
        width = table.shape[1]
        index = first[:, None] + arange(width, first)
        rows = arange(len(index), index)[:, None]
        return table[rows, index.clip(None, width - 1)] * (index < end.clip(None, width)[:, None])

    def tables(self, sketch: Sketch) -> ProbeTables:
        """A sketch's look-up tables."""
        host = probe_tables(sketch)
        return host._replace(levels=self.floats(host.levels), normal=self.floats(host.normal))

    def key(self, seed: Array, episode: Array) -> Array:
        """The keys (B, 2) of the scenarios with these seeds (B,) and episode numbers (B,)."""
        return namespace(seed).stack(hashing.key(seed, episode), -1)

    def words(self, key: Array, first: int, count: int) -> Array:
        """The random 32-bit words (B, count) of the counters from `first` up."""
        return hashing.word(key[:, :1], key[:, 1:], first + arange(count, key))

    def uniform(self, key: Array, first: int, count: int) -> Array:
        """Uniform numbers (B, count) in (0, 1), of the counters from `first` up."""
        return hashing.unit(self.words(key, first, count), self.dtype)

    def sampled(self, table: Array, key: Array, first: int, count: int) -> Array:
        """Entries (B, count) of a table (K,) of reals, by the words of the counters from `first` up."""
        return table[self.words(key, first, count) % len(table)]

    def perturbed(self, key: Array, first: int, centre: Array, rows: int, spread: float) -> Array:
        """Tables (B, rows, K) within [0, 1], each entry uniformly within `spread` of `centre` (B or 1, K)."""
        noise = 2 * spread * (self.uniform(key, first, rows * centre.shape[1]) - 0.5)
        return clip01(centre[:, None] + noise.reshape(len(key), rows, -1))

    def swarm(self, tables: ProbeTables, key: Array, stream: int, n: int) -> tuple[Array, Array]:
        """A swarm's capabilities (B, n, 5) and jitter (B, n, 2), of the counters from `stream` up."""
        channels = arange(hashing.JITTER_CHANNEL + 1, key)
        counters = stream + hashing.AGENT_STRIDE * arange(n, key)[:, None] + channels
        words = hashing.word(key[:, 0, None, None], key[:, 1, None, None], counters)
        capabilities = tables.levels[cast(tables.windows[words[..., :-1] & PLACE_MASK], "int64")]
        quantiles = namespace(key).stack([words[..., -1], words[..., -1] // QUANTILES], -1) % QUANTILES
        return capabilities, layouts.JITTER * tables.normal[quantiles]

    def swarm_mean(self, tables: ProbeTables, key: Array, stream: int, n: int) -> Array:
        """The mean (B, 5) of the capabilities that `swarm` draws."""
        return self.swarm(tables, key, stream, n)[0].mean(1)

    def planes(self, groups: Sequence[Array], side: int, width: float) -> Array:
        """`raster.planes` of groups of points (B, n, 2): (B, channels, side, side), from 0 to 1."""
        return raster.planes(groups, side, width)

    def image(self, groups: Sequence[Array], side: int, width: float, extra: Array | None = None) -> Array:
        """Bytes (B, side, side, channels), each channel scaled to its own maximum.

        Args:
            groups: The points (B, n, 2) of each channel; n may differ between them.
            side: In pixels.
            width: Of the Gaussian around a point, in pixels.
            extra: Bytes (B, side, side) for one more channel.
        """
        channels = [raster.quantize(raster.channel(xy, side, width)) for xy in groups]
        return namespace(groups[0]).stack(channels if extra is None else [*channels, extra], -1)

    def with_channel(self, image: Array, levels: Array, layout: Array) -> Array:
        """A new image (B, side, side, channels + 1).

        Args:
            image: Bytes (B, side, side, channels).
            levels: Bytes (B, K) for the last channel.
            layout: (side, side) integers below K: the level that each pixel shows.
        """
        return namespace(image).concatenate([image, levels[:, layout][..., None]], -1)


class Kernels:
    """One game's own operations on a backend. It keeps no state, and no method changes its arguments.

    A game's package subclasses this in its module `rules`. Its modules `cpu` and `gpu` subclass that in turn,
    under the same name, and are imported only when a backend of their kind asks.
    """

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    def samples(self, draw: Any) -> dict[str, tuple[Any, ...]]:
        """Arguments from a `comparison.Draw`, by the name of a method. A remark may follow after a comma."""
        raise NotImplementedError


@cache
def _faster(rules: str, kind: str) -> Any:
    return import_module(f"{rules.rpartition('.')[0]}.{kind}").Kernels
