"""Timing two pieces of work against each other."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from swarmenv.arrays import to_numpy
from swarmenv.batch import open_game

Job = tuple[Callable[[], Any], int]
"""A call, and the units of work that it does."""


class Bench(NamedTuple):
    """Where a group of cases runs, and whether our side goes through `torch.compile`."""

    device: torch.device
    compile: bool = False

    def game(self, env_id: str, **options: Any) -> Any:
        """Open a game on the device, with its kernels."""
        return open_game(env_id, self.device, compile=self.compile, **options)

    def sizes(self, *sizes: int) -> tuple[int, ...]:
        """The batch sizes to try. A GPU also tries a larger one."""
        return sizes if self.device.type == "cpu" else (*sizes, 4 * sizes[-1])


class Side(NamedTuple):
    """A contestant: `prepare(batch)` sets up its job, untimed, and it gets the best of its batch sizes."""

    prepare: Callable[[int], Job]
    batches: Sequence[int] = (1,)


class Case(NamedTuple):
    """One row of the benchmark."""

    work: str
    unit: str
    ours: Side
    yardstick: str
    theirs: Side | float
    """A contestant, or a fixed number of seconds for each unit."""
    target: float | None
    difference: Callable[[], float] | None = None
    """The largest difference between the two answers, where both compute the same thing."""
    tolerance: float = 1e-5
    at_most: bool = False
    """Whether the ratio is our time over the yardstick's, and the target a limit. Otherwise it is our speed-up."""


def repeated(call: Callable[[], Any], times: int, units: int) -> Job:
    """A job that makes a call, of that many units of work, several times."""

    def run() -> None:
        for _ in range(times):
            call()

    return run, times * units


def largest_difference(ours: Any, theirs: Any) -> float:
    """The largest absolute difference between two arrays, or two tuples of them."""
    if isinstance(ours, tuple):
        return float(
            np.max([largest_difference(a, b) for a, b in zip(ours, theirs, strict=True) if a is not None])
        )
    return float(np.abs(to_numpy(ours).astype(np.float64) - to_numpy(theirs)).max())


def measure(
    cases: Iterable[Case], device: torch.device, seconds: float, rounds: int
) -> Iterator[dict[str, Any]]:
    """A row for each case. Its sides are timed in alternating rounds, and each one's best round is kept.

    Neighbouring cases that share a `Side` take their turns together, so that no job is timed twice.
    """
    together: list[Case] = []
    for case in cases:
        if together and not _sides(together).keys() & _sides([case]).keys():
            yield from _measured(together, device, seconds, rounds)
            together = []
        together.append(case)
    yield from _measured(together, device, seconds, rounds)


def _sides(cases: list[Case]) -> dict[int, Side]:
    return {id(side): side for case in cases for side in (case.ours, case.theirs) if isinstance(side, Side)}


def _measured(cases: list[Case], device: torch.device, seconds: float, rounds: int) -> list[dict[str, Any]]:
    runners = {key: _Runner(side, device, seconds) for key, side in _sides(cases).items()}
    for _ in range(rounds):
        for runner in runners.values():
            runner.time()
    times = {key: runner.report() for key, runner in runners.items()}
    return [
        _row(case, times[id(case.ours)], times.get(id(case.theirs), {"seconds": case.theirs}))
        for case in cases
    ]


def _row(case: Case, ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
    ratio = ours["seconds"] / theirs["seconds"] if case.at_most else theirs["seconds"] / ours["seconds"]
    met = None if case.target is None else ratio <= case.target if case.at_most else ratio >= case.target
    difference = None if case.difference is None else case.difference()
    return {
        "work": case.work,
        "unit": case.unit,
        "yardstick": case.yardstick,
        "ours": ours,
        "theirs": theirs,
        "ratio": ratio,
        "target": case.target,
        "at_most": case.at_most,
        "met": met,
        "difference": None if difference is None or math.isnan(difference) else difference,
        "agrees": None if difference is None else difference <= case.tolerance,
    }


class _Runner:
    def __init__(self, side: Side, device: torch.device, seconds: float) -> None:
        self.device, self.seconds, self.best, self.first = device, seconds, math.inf, None
        for batch in side.batches:
            started = time.perf_counter()
            job = side.prepare(batch)
            self._timed(job, 0.0)
            self.first = self.first or time.perf_counter() - started
            _reset_peak(device)
            if (each := self._timed(job, seconds)) < self.best:
                self.best, self.batch, self.job, self.peak = each, batch, job, _peak(device)

    def time(self) -> None:
        self.best = min(self.best, self._timed(self.job, self.seconds))

    def report(self) -> dict[str, Any]:
        return {
            "seconds": self.best,
            "batch": self.batch,
            "first_call_seconds": self.first,
            "peak_bytes": self.peak,
        }

    def _timed(self, job: Job, seconds: float) -> float:
        call, units = job
        calls, started = 0, time.perf_counter()
        while True:
            call()
            calls += 1
            if self.device.type != "cpu":
                torch.accelerator.synchronize(self.device)
            if (elapsed := time.perf_counter() - started) >= seconds:
                return elapsed / (calls * units)


def _reset_peak(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak(device: torch.device) -> int | None:
    """Allocated GPU memory, or the whole process's resident memory. Only Linux can reset the latter's peak."""
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
