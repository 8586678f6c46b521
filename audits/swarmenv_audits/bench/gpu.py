"""`swarmenv bench gpu`: launches, registers, bytes and the host's time. None of them needs a GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from swarmenv import solvers
from swarmenv.backends import Backend
from swarmenv.backends.gpu import runtime
from swarmenv.batch.env import TensorEnv
from swarmenv.cli.output import print_table
from swarmenv.core.game import make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv_audits.bench import host, inspection
from swarmenv_audits.bench.census import META, absent_gpu, count_audits
from swarmenv_audits.bench.inspection import Count
from swarmenv_audits.scales import NAMES, SCALES

ROWS = 4096
CARD = 16 * 10**9
Work = Callable[[Backend, Count], None]


def step(env_id: str, backend: Backend, count: Count) -> None:
    """The second step of a batch, with actions that are on the device."""
    env = TensorEnv(make_game(Options.create(env_id), backend), ROWS)
    moves = {agent: torch.empty(ROWS, dtype=torch.int64, device=META) for agent in AGENTS}
    env.reset(seed=0)
    env.step(moves)
    count.clear()
    env.step(moves)


def solve(solver: Callable[[torch.Tensor], Any], backend: Backend, count: Count) -> None:
    """One call on a batch of 4x4 games."""
    solver(torch.empty(ROWS, 4, 4, device=META))


WORK: dict[str, tuple[Work, int, int | None]] = {
    "Markov step": (partial(step, "Markov-v0"), 16, None),
    "FormationVaried step, with its image and reset": (partial(step, "FormationVaried-v0"), 32, None),
    "Endurance step, with its image": (partial(step, "Endurance-v0"), 8, None),
    "solvers.exact, 4x4": (partial(solve, solvers.exact), 8, None),
    "MW, 768 steps": (partial(solve, partial(solvers.multiplicative_weights, steps=768)), 8, None),
    "quantal response": (partial(solve, lambda U: solvers.quantal_response(U, 50.0)), 8, None),
    "all audits at server scale": (
        partial(count_audits, list(NAMES), SCALES["server"], CARD),
        10**6,
        14_800_000,
    ),
}
"""Each row, and the most launches that it should take with the kernels and without."""
HOSTED = ("Markov-v0", "Endurance-v0", "Formation-v0", "FormationVaried-v0")


def measure(name: str, kernels: bool, capability: int | None) -> dict[str, Any]:
    """One row. Without a `capability`, such as 90 for sm_90, nothing is compiled."""
    work, *targets = WORK[name]
    with absent_gpu(kernels) as (backend, count):
        work(backend, count)
    used = [inspection.resources(call, capability) for call in count.kernels.values()] if capability else []
    target = targets[0 if kernels else 1]
    return {
        "work": name,
        "launches": count.launches,
        "target": target,
        "met": None if target is None else count.launches <= target,
        "registers": max((one.registers for one in used), default=None),
        "spilled_bytes": max((one.spilled for one in used), default=None),
        "bytes": round(count.bytes),
    }


def report(kernels: bool) -> dict[str, Any]:
    """All rows, with the kernels or the torch rules. Kernels are compiled for this machine's GPU, or for sm_90."""
    major, minor = torch.cuda.get_device_capability() if torch.cuda.is_available() else (9, 0)
    capability = 10 * major + minor if kernels and not (runtime.INTERPRETED or torch.version.hip) else None
    return {
        "path": "Triton kernels" if kernels else "torch rules",
        "compiled_for": capability and f"sm_{capability}",
        "rows": ROWS,
        "card_bytes": CARD,
        "cases": [measure(name, kernels, capability) for name in WORK],
        "host_seconds": {env_id: host.step_seconds(env_id) for env_id in HOSTED if kernels},
    }


def show(found: dict[str, Any]) -> None:
    """Print a `report`."""
    rows = (
        [
            row["work"],
            f"{row['launches']:,}",
            "-" if row["target"] is None else f"{row['target']:,} {'met' if row['met'] else 'MISSED'}",
            *("-" if row[name] is None else str(row[name]) for name in ("registers", "spilled_bytes")),
            _size(row["bytes"]),
        ]
        for row in found["cases"]
    )
    note = (
        f"Counted, not timed: for {found['rows']:,} rows, and the audits for a card with {CARD / 1e9:.0f} GB free. "
        "Registers and spilled bytes are a thread's, in the kernel that needs most. Bytes moved are each launch's "
        "inputs and outputs."
    )
    title = ", on ".join(filter(None, [f"A GPU's work with the {found['path']}", found["compiled_for"]]))
    print_table(title, ["work", "launches", "target", "registers", "spilled", "bytes moved"], rows, note)
    if found["host_seconds"]:
        print_table(
            "The host's time for a step",
            ["game", "microseconds"],
            ([env_id, f"{1e6 * seconds:,.0f}"] for env_id, seconds in found["host_seconds"].items()),
            "Timed on this CPU over whole episodes. Triton's own time to launch each kernel is left out.",
        )


def _size(count: int) -> str:
    scale, unit = next((s, u) for s, u in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if count >= s)
    return f"{count / scale:,.1f} {unit}"
