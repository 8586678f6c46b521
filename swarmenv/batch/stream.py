"""Runs over more scenarios than fit in memory, in one process or across the ranks of `torchrun`."""

import gc
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from swarmenv.arrays import Array, cast, namespace, to_numpy, widest
from swarmenv.batch import memory
from swarmenv.checks import check_int

MEMORY_BUDGET = memory.CPU_BUDGET
"""Bytes that a chunk's arrays may take, on a CPU."""
MOST_ROWS = 2**24
"""In a chunk of the torch path or a GPU, whose cost is by the launch."""
_WORLD = ContextVar("world", default=(0, 1))


@dataclass(frozen=True)
class Moments:
    """Float64 sums and extremes of a quantity over scenarios. Two add up to those of their union."""

    count: int
    total: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """The moments of values (B, ...) along their first axis."""
        xp = namespace(values)
        if xp is np:  # NumPy reduces far faster along a contiguous last axis.
            x = np.ascontiguousarray(np.moveaxis(values, 0, -1), np.float64)
            return cls(len(values), x.sum(-1), np.einsum("...b,...b->...", x, x), x.min(-1), x.max(-1))
        if widest(values) != "float64":
            return cls.of(to_numpy(values))
        x = cast(values, "float64")
        return cls(len(x), *to_numpy(xp.stack([x.sum(0), (x * x).sum(0), x.amin(0), x.amax(0)])))

    def __add__(self, other: "Moments") -> "Moments":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Moments(
            self.count + other.count, self.total + other.total, self.squares + other.squares, low, high
        )

    @property
    def mean(self) -> Any:
        """The mean over scenarios."""
        return self.total / self.count

    @property
    def deviation(self) -> Any:
        """The sample standard deviation; zero for one scenario."""
        return np.sqrt(np.maximum(self.squares - self.total * self.mean, 0.0) / max(self.count - 1, 1))

    @property
    def interval(self) -> tuple[Any, Any]:
        """The mean's 95% interval, by Student's t. One scenario has none, so both ends are then NaN."""
        half = (
            (students_t(self.count - 1) if self.count > 1 else math.nan)
            * self.deviation
            / math.sqrt(self.count)
        )
        return self.mean - half, self.mean + half


@lru_cache(maxsize=256)
def students_t(freedom: float) -> float:
    """The half-width of a 95% interval in standard errors, for these degrees of freedom.

    With t = √ν tan θ, the density of θ is proportional to cos θ to the power ν - 1. That is integrated here.
    """
    angle = np.linspace(0, min(math.pi / 2, 9 / math.sqrt(freedom)), 2**14)
    mass = np.append(0, (np.cos((angle[1:] + angle[:-1]) / 2) ** (freedom - 1)).cumsum())
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, angle))


Totals = dict[str, Moments]


def chunk_size(row_bytes: int, budget: int = MEMORY_BUDGET, most: int = 2**16) -> int:
    """How many rows of that size to work on at once."""
    return max(1, min(most, budget // max(row_bytes, 1)))


def merge(first: Mapping[str, Moments], second: Mapping[str, Moments]) -> Totals:
    """The totals of two disjoint sets of scenarios."""
    return {**first, **{name: first[name] + part if name in first else part for name, part in second.items()}}


def run(
    measure: Callable[[range], Mapping[str, Array]],
    seeds: range,
    chunk: int,
    progress: Callable[[int], Any] | None = None,
) -> Totals:
    """Call `measure` on chunks of `seeds`, and total the arrays (rows, ...) that it returns.

    Inside `distributed`, each rank takes its share of the seeds and every rank gets the totals of all, so all
    ranks must make the same calls. `progress` is told the size of each chunk that this rank finishes.

    A chunk that runs out of memory is measured again in halves, and later chunks keep the smaller size. So
    `measure` must not keep anything from a call that fails.
    """
    chunk = check_int("chunk", chunk, 1, 2**31)
    rank, ranks = world()
    share = seeds[len(seeds) * rank // ranks : len(seeds) * (rank + 1) // ranks]
    totals: Totals = {}
    while len(share):
        part = share[:chunk]
        found = _fitting(measure, part)
        if found is None:
            gc.collect()  # The failed call's arrays hang in its traceback.
            memory.release()
            chunk = (len(part) + 1) // 2
            continue
        share, totals = share[chunk:], merge(totals, found)
        if progress is not None:
            progress(len(part))
    return reduce(merge, gathered(totals))


def gathered(mine: Any) -> list[Any]:
    """What each rank has passed here."""
    everyone = [mine] * world()[1]
    if len(everyone) > 1:
        sys.modules["torch"].distributed.all_gather_object(everyone, mine)
    return everyone


def _fitting(measure: Callable[[range], Mapping[str, Array]], seeds: range) -> Totals | None:
    """The totals of one chunk, or None if memory runs out and the chunk can still be halved."""
    try:
        return {name: Moments.of(values) for name, values in measure(seeds).items()}
    except Exception as error:
        if not memory.exhausted(error):
            raise
        if len(seeds) == 1:
            error.add_note("Memory ran out on a chunk of one row, so halving cannot help.")
            raise
        return None


def world() -> tuple[int, int]:
    """This process's rank and the number of ranks. Outside `distributed` it is alone, in any process group."""
    return _WORLD.get()


@contextmanager
def distributed(device: str = "cpu") -> Iterator[str]:
    """Share the seeds of every run and score among the ranks of `torchrun`, and yield the device for this rank.

    A process group is joined if there is none: CPUs talk over gloo and GPUs over NCCL, with one GPU a rank. With no
    group and no `torchrun`, this does nothing.
    """
    with ExitStack() as stack:
        if not _in_group() and int(os.environ.get("WORLD_SIZE", "1")) > 1 and "RANK" in os.environ:
            device = stack.enter_context(_joined(device))
        if _in_group():
            group = sys.modules["torch"].distributed
            stack.callback(_WORLD.reset, _WORLD.set((group.get_rank(), group.get_world_size())))
        yield device


def _in_group() -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and torch.distributed.is_available() and torch.distributed.is_initialized()


@contextmanager
def _joined(device: str) -> Iterator[str]:
    import torch

    from swarmenv.backends.device import resolve_device

    resolved = resolve_device(device)
    if resolved.type == "cuda":
        resolved = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
        torch.cuda.set_device(resolved)
    with _stdout_to_stderr():  # The gloo of torch 2.8 prints a line, which would spoil `--json`.
        torch.distributed.init_process_group("nccl" if resolved.type == "cuda" else "gloo")
    try:
        yield str(resolved)
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Also for what compiled code writes."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        os.dup2(2, 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
