"""`swarmenv bench gpu`: launches, registers and bytes. They are counted, not timed, so no GPU is needed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from swarmenv import solvers
from swarmenv.backends import Backend
from swarmenv.backends.gpu import inspection, runtime
from swarmenv.backends.gpu.inspection import Count
from swarmenv.batch.env import TensorEnv
from swarmenv.cli.output import print_table
from swarmenv.scenarios import make_game
from swarmenv.scenarios.options import AGENTS, Options
from swarmenv_audits.bench.census import META, absent_gpu, count_audits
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


WORK: dict[str, tuple[Work, int]] = {
    "Markov step": (partial(step, "Markov-v0"), 16),
    "FormationVaried step, with its image and reset": (partial(step, "FormationVaried-v0"), 32),
    "solvers.exact, 4x4": (partial(solve, solvers.exact), 8),
    "MW, 768 steps": (partial(solve, partial(solvers.multiplicative_weights, steps=768)), 8),
    "all audits at server scale": (partial(count_audits, list(NAMES), SCALES["server"], CARD), 10**6),
}
"""Each row, and the most launches that it should take."""


def measure(name: str, capability: int | None) -> dict[str, Any]:
    """One row. Without a `capability`, such as 90 for sm_90, nothing is compiled."""
    (work, target), counts = WORK[name], []
    for kernels in (True, False):
        with absent_gpu(kernels) as (backend, count):
            work(backend, count)
        counts.append(count)
    ours, rules = counts
    used = [inspection.resources(call, capability) for call in ours.kernels.values()] if capability else []
    return {
        "work": name,
        "launches": ours.launches,
        "target": target,
        "met": ours.launches <= target,
        "bytes": round(ours.bytes),
        "registers": max((one.registers for one in used), default=None),
        "spilled_bytes": max((one.spilled for one in used), default=None),
        "torch_launches": rules.launches,
        "torch_bytes": round(rules.bytes),
    }


def report() -> dict[str, Any]:
    """All rows, compiled for this machine's GPU, or else for sm_90."""
    major, minor = torch.cuda.get_device_capability() if torch.cuda.is_available() else (9, 0)
    capability = None if runtime.INTERPRETED or torch.version.hip else 10 * major + minor
    rows = [measure(name, capability) for name in WORK]
    return {
        "compiled_for": capability and f"sm_{capability}",
        "rows": ROWS,
        "card_bytes": CARD,
        "cases": rows,
    }


def show(found: dict[str, Any]) -> None:
    """Print a `report`."""
    header = ["work", "launches", "target", "registers", "spilled", "moved", "torch launches", "torch moves"]
    rows = (
        [
            row["work"],
            f"{row['launches']:,}",
            f"{row['target']:,} {'met' if row['met'] else 'MISSED'}",
            *("-" if row[name] is None else str(row[name]) for name in ("registers", "spilled_bytes")),
            _size(row["bytes"]),
            f"{row['torch_launches']:,}",
            _size(row["torch_bytes"]),
        ]
        for row in found["cases"]
    )
    note = (
        f"Counted, not timed: for {found['rows']:,} rows, and the audits for a card with {CARD / 1e9:.0f} GB free. "
        "Registers and spilled bytes are a thread's, in the kernel that needs most. Moved is each launch's inputs "
        "and outputs. The last two columns are without the kernels."
    )
    print_table(f"The Triton kernels, {found['compiled_for'] or 'not compiled'}", header, rows, note)


def _size(count: int) -> str:
    scale, unit = next((s, u) for s, u in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if count >= s)
    return f"{count / scale:,.1f} {unit}"
