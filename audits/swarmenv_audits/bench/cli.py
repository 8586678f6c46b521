"""`swarmenv bench`."""

import platform
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv.checks import check_choice, check_int
from swarmenv.cli.output import DeviceOption, JsonFlag, print_json, print_table
from swarmenv.extras import require
from swarmenv.progress import progress_bar

FORMAT_VERSION = 1
GROUPS = {
    **dict.fromkeys(("mw", "games", "exact", "minimax", "rollouts", "raster"), "batches"),
    **dict.fromkeys(("observations", "vectors"), "steps"),
    **dict.fromkeys(("training", "scores"), "training"),
    "variants": "variants",
    "openspiel": "goofspiel",
    "single": "singles",
    "kernels": "kernels",
    "gpu": "gpu",
}
"""The module of each group. Its function of that name takes a `Bench`, and yields cases, or notes on those skipped."""
_CPU_ONLY = ("openspiel", "single", "kernels")
MEMORY = "coco"
"""The group that measures a process's memory, and has no yardstick to time."""
_NAMES = (*GROUPS, MEMORY)


def bench(
    groups: Annotated[
        list[str] | None,
        typer.Argument(help=f"Any of {', '.join(_NAMES)}. Default: all but gpu, which takes a CUDA card."),
    ] = None,
    device: DeviceOption = "cpu",
    threads: Annotated[int | None, typer.Option(help="CPU threads for both sides. Default: torch's.")] = None,
    compile: Annotated[bool, typer.Option(help="Run our side through torch.compile.")] = False,
    rounds: Annotated[int, typer.Option(help="Alternating rounds; each side's best one counts.")] = 3,
    as_json: JsonFlag = False,
    seconds: Annotated[float, typer.Option(min=0, max=60, help="The least length of a round.")] = 0.25,
) -> None:
    """Time swarmenv against yardsticks. Fails if two answers disagree; a missed target is only reported."""
    chosen = [check_choice("benchmark", name, _NAMES) for name in groups or _NAMES if groups or name != "gpu"]
    rounds = check_int("rounds", rounds, 0, 1000)
    require("batch" if chosen == ["gpu"] else "bench", "swarmenv bench")
    import torch

    from swarmenv.backends.device import resolve_device
    from swarmenv_audits.bench import coco, timing

    if "gpu" in chosen and not torch.cuda.is_available():
        raise RuntimeError(
            "swarmenv bench gpu needs a CUDA card, and torch finds none; `swarmenv doctor` says why"
        )
    resolved = resolve_device("cuda" if "gpu" in chosen and not device.startswith("cuda") else device)
    if threads is not None:
        torch.set_num_threads(check_int("threads", threads, 1, 4096))
    rows: list[dict[str, Any]] = []
    memory, notes = [], []
    with progress_bar() as bar:
        for name in bar.track(chosen, description="timing"):
            if name == MEMORY:
                memory = [coco.measure(work, *sizes) for work, sizes in coco.CASES.items()]
                continue
            place = torch.device("cpu") if name in _CPU_ONLY else resolved
            cases = getattr(import_module(f"{__package__}.{GROUPS[name]}"), name)
            found = list(cases(timing.Bench(place, compile)))
            notes += [note for note in found if isinstance(note, str)]
            rows += timing.measure(
                (case for case in found if not isinstance(case, str)), place, seconds, rounds
            )
    for note in notes:
        typer.echo(f"note: {note}", err=True)

    hardware = torch.cuda.get_device_name(resolved) if resolved.type == "cuda" else _processor()
    setting = {
        "device": str(resolved),
        "hardware": hardware,
        "threads": torch.get_num_threads(),
        "compile": compile,
    }
    if as_json:
        versions = {
            name: version(name) for name in ("swarmenv", "torch", "numpy", "numba", "gymnasium", "pettingzoo")
        }
        results = {"cases": rows, "memory": memory}
        print_json({"format_version": FORMAT_VERSION, **setting, "versions": versions, **results})
    elif rows:
        header = [
            "work",
            "ours",
            "yardstick",
            "its time",
            "ratio",
            "target",
            "difference",
            "first call",
            "peak MB",
        ]
        note = "Times are for one unit of work. Peak memory is ours / the yardstick's. Targets are for CPUs, but gpu's."
        print_table(f"{hardware}, {resolved}, {setting['threads']} threads", header, map(_cells, rows), note)
    if memory and not as_json:
        coco.show(memory)
    if wrong := [row["work"] for row in rows if row["agrees"] is False]:
        raise RuntimeError(f"our answer and the yardstick's disagree in: {'; '.join(wrong)}")


def _cells(row: dict[str, Any]) -> list[str]:
    peaks = (side.get("peak_bytes") for side in (row["ours"], row["theirs"]))
    return [
        row["work"],
        _duration(row["ours"]["seconds"]),
        row["yardstick"],
        _duration(row["theirs"]["seconds"]),
        f"{row['ratio']:,.{2 if row['ratio'] < 10 else 0}f}x{' as long' * row['at_most']}",
        _verdict(row),
        "-" if row["difference"] is None else f"{row['difference']:.0e}",
        f"{row['ours']['first_call_seconds']:.2f} s",
        " / ".join("-" if peak is None else f"{peak / 1e6:.0f}" for peak in peaks),
    ]


def _verdict(row: dict[str, Any]) -> str:
    if row["target"] is None:
        return "-"
    return f"{'at most ' * row['at_most']}{row['target']:,}x {'met' if row['met'] else 'MISSED'}"


def _duration(seconds: float) -> str:
    scale, unit = next(((s, u) for s, u in ((1e-3, "ms"), (1e-6, "µs")) if seconds >= s), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


def _processor() -> str:
    with suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip(" \t:")
    return platform.processor() or platform.machine()
