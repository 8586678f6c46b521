"""`swarmenv doctor`."""

import math
import platform
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from itertools import product
from typing import Any

import numpy as np
import typer

from swarmenv import solvers
from swarmenv.arrays import Array, to_numpy
from swarmenv.backends import Backend, Fused, comparison, make_backend
from swarmenv.backends.comparison import Case
from swarmenv.backends.gpu import availability
from swarmenv.cli.output import DeviceOption, JsonFlag, print_json, print_table
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.extras import installed, require

_PACKAGES = ("swarmenv", "numpy", "numba", "torch", "triton", "gymnasium", "pettingzoo")
_ROWS = 261
"""Two blocks of any kernel, and a part of a third."""
_SECONDS = 0.2
Row = dict[str, Any]


def doctor(device: DeviceOption = "auto", as_json: JsonFlag = False) -> None:
    """Check this machine: versions, each device's path, and one device's kernels. Exits 1 if that one fails."""
    if device not in ("auto", "cpu"):
        require("batch", f"device {device}")
    place, refusal = _place(device)
    versions, paths = _versions(), _paths()
    backend = make_backend(place)
    path = _path_name(backend)
    kernels = [] if path == "Triton" else _checked(path, _cases(backend, 37))
    if installed("batch") and availability.obstacle(place) is None:
        name, rows = ("Triton", _ROWS) if place.type == "cuda" else ("Triton, interpreted", 5)
        kernels += _checked(name, _cases(make_backend(place, fused="triton"), rows))
    timing = _timing(backend, 2**12 if str(place) == "cpu" else 2**18)

    if as_json:
        print_json(
            {"device": str(place), "versions": versions, "paths": paths, "kernels": kernels, "timing": timing}
        )
    else:
        print_table("Versions", ["package", "version"], versions.items())
        print_table("Devices", ["device", "path", "why"], (list(row.values()) for row in paths))
        print_table(
            f"Kernels on {place}",
            ["kernel", "path", "largest difference", "against the rules"],
            map(_cells, kernels),
        )
        rates = ([row["work"], f"{row['rows']:,}", f"{row['per_second']:,.0f}"] for row in timing)
        print_table(
            f"A short timing on {place}",
            ["work", "rows", "a second"],
            rates,
            "swarmenv bench measures with care.",
        )
    if refusal:
        typer.echo(f"error: {refusal}", err=True)
        raise typer.Exit(1)
    if wrong := [f"{row['kernel']} ({row['path']})" for row in kernels if row["agrees"] is False]:
        typer.echo(f"error: these kernels disagree with the rules: {'; '.join(wrong)}", err=True)
        raise typer.Exit(1)


def _place(device: str) -> tuple[Any, str | None]:
    """The device to check. If the one asked for cannot be had, the CPU and the reason, so that there is a report."""
    if not installed("batch"):
        return "cpu", None
    try:
        with warnings.catch_warnings(action="ignore"):  # The report says why "auto" passes over a card.
            return _devices().resolve_device(device), None
    except RuntimeError as error:
        return _devices().resolve_device("cpu"), str(error)


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "system": platform.platform(terse=True)}
    for name in _PACKAGES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    if installed("batch"):
        found["CUDA"] = import_module("torch").version.cuda or "not in this torch"
    return found


def _paths() -> list[Row]:
    cpu = _path_name(make_backend())
    rows = [("cpu", cpu, "the default for float32" if cpu == "Numba" else "Numba's compiler is switched off")]
    if not installed("batch"):
        rows += [(name, "none", "torch is not installed") for name in ("cuda", "mps")]
    else:
        torch = import_module("torch")
        if torch.cuda.is_available():
            rows += map(_cuda_path, range(torch.cuda.device_count()))
        if len(rows) == 1:
            absent = "torch finds no GPU" if torch.version.cuda else "this torch has no CUDA"
            rows.append(("cuda", "none", _devices().cuda_problem() or absent))
        apple = (
            ("torch rules", "Triton has no Apple target")
            if torch.mps.is_available()
            else ("none", "no Apple GPU")
        )
        rows.append(("mps", *apple))
    return [dict(zip(("device", "path", "why"), row, strict=True)) for row in rows]


def _devices() -> Any:
    """`backends.device`, which loads torch."""
    return import_module("swarmenv.backends.device")


def _cuda_path(index: int) -> tuple[str, str, str]:
    try:
        device = _devices().resolve_device(f"cuda:{index}")
    except RuntimeError as error:
        return f"cuda:{index}", "none", str(error)
    name = import_module("torch").cuda.get_device_name(index)
    reason = availability.obstacle(device)
    return (
        f"{device} ({name})",
        "torch rules" if reason else "Triton",
        reason or "the default for float32",
    )


def _path_name(backend: Backend) -> str:
    rules = "torch rules" if hasattr(backend, "device") else "NumPy rules"
    return {"cpu": "Numba", "gpu": "Triton"}.get(backend.kind, rules)


def _cases(backend: Backend, rows: int) -> dict[str, Case]:
    """A backend's operations and the solvers that go with it, beside the rules in float64."""
    solved: dict[str, Callable[[Array, Fused], Any]] = {
        "exact": lambda U, fused: solvers.exact(U, fused=fused)[2:],
        "multiplicative_weights": lambda U, fused: solvers.multiplicative_weights(U, 16, fused=fused),
        "quantal_response": lambda U, fused: solvers.quantal_response(U, 5.0, fused=fused),
    }
    found = comparison.all_cases(backend, Backend(), rows=rows)
    for (name, solve), side in product(solved.items(), (4, 8)):
        U = np.random.default_rng(0).random((rows, side, side))
        found[f"{name}, {side}x{side}"] = Case(
            partial(solve, backend.floats(U), backend.fused), partial(solve, U, False)
        )
    return found


def _checked(path: str, cases: dict[str, Case]) -> list[Row]:
    rows = []
    for name, case in cases.items():
        row: Row = {"kernel": name, "path": path, "difference": None, "agrees": None}
        try:
            difference, row["agrees"] = case.run()
            row["difference"] = difference if math.isfinite(difference) else None
        except availability.KernelError as error:
            row["error"] = str(error)
        rows.append(row)
    return rows


def _cells(row: Row) -> list[str]:
    verdict = f"did not run: {row['error']}" if "error" in row else "agrees" if row["agrees"] else "DISAGREES"
    return [
        row["kernel"],
        row["path"],
        "-" if row["difference"] is None else f"{row['difference']:.1e}",
        verdict,
    ]


def _timing(backend: Backend, rows: int) -> list[Row]:
    markov = make_game(Options.create("Markov-v0"), backend)
    formation = make_game(Options.create("Formation-v0"), backend)
    state, moves = markov.scenarios(range(rows)), backend.integers(np.arange(rows) % 6)
    few = rows // 16
    scenarios = formation.scenarios(range(few))
    U = formation.matrix(scenarios)
    work: dict[str, tuple[int, Callable[[], Array]]] = {
        "Markov steps": (rows, lambda: markov.step_observed(state, moves, moves)[1]),
        "6v6 games drawn, with their matrix": (
            few,
            lambda: formation.matrix(formation.scenarios(range(few))),
        ),
        "64x64 images": (few, lambda: formation.observe(scenarios)),
        "exact solutions, 4x4": (few, lambda: solvers.exact(U).value),
        "MW solutions, 768 steps": (few, lambda: solvers.multiplicative_weights(U, 768).value),
    }
    return [{"work": name, "rows": n, "per_second": n / _seconds(call)} for name, (n, call) in work.items()]


def _seconds(call: Callable[[], Array]) -> float:
    """The time of one call, after a first that may compile. Reading a result waits for the device."""
    to_numpy(call()[:1])
    calls, started = 0, time.perf_counter()
    while not calls or time.perf_counter() - started < _SECONDS:
        to_numpy(call()[:1])
        calls += 1
    return (time.perf_counter() - started) / calls
