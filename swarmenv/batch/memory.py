"""How much memory a chunk or a batch may take, and how to tell that it has run out."""

import os
import re
import sys
from typing import Any

from gymnasium import spaces

from swarmenv.core.game import Game

CPU_BUDGET = 256 * 2**20
"""Larger chunks are no faster on a CPU."""
SHARE = 0.5
"""Of a GPU's free memory. The rest is for the allocator's gaps and for the user's own networks."""

_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}
_MESSAGES = (
    "out of memory",
    "can't allocate memory",
    "not enough memory",
    "alloc_failed",
    "invalid buffer size",
)


def parse(memory: int | str) -> int:
    """Bytes, from their number or from a size such as "512MiB" or "16GB"."""
    text = "" if isinstance(memory, bool) else str(memory).strip().lower()
    size = 0.0
    if found := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?|\.\d+) ?(?:([kmgt])(i?))?b?", text):
        number, prefix, binary = found.groups()
        size = float(number) * (1024 if binary else 1000) ** _UNITS.get(prefix, 0)
    if not 1000 <= size < 2**63:  # A bare 16 surely means another unit.
        raise ValueError(f"memory must be a size such as 512MB or 16GiB, and at least 1kB, not {memory!r}")
    return int(size)


def budget(device: Any = "cpu", memory: int | str | None = None) -> int:
    """Bytes for a chunk: `memory` if it is given, otherwise what suits the device now."""
    if memory is not None:
        return parse(memory)
    if str(device) == "cpu":
        return CPU_BUDGET
    import torch

    kind = torch.device(device).type
    if kind == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return int(SHARE * (torch.cuda.mem_get_info(device)[0] + cached))
    if kind == "mps":
        return int(SHARE * max(torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory(), 0))
    return CPU_BUDGET


def exhausted(error: BaseException) -> bool:
    """Whether an error says that memory ran out. MPS, cuBLAS and torch's CPU allocator say so only in words."""
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    return isinstance(error, RuntimeError) and any(words in str(error).lower() for words in _MESSAGES)


def release() -> None:
    """Hand torch's cached blocks back, so that smaller chunks can be laid out afresh."""
    if torch := sys.modules.get("torch"):
        if torch.cuda.is_initialized():
            torch.cuda.empty_cache()
        elif torch.mps.is_available():
            torch.mps.empty_cache()


def check_fits(game: Game, rows: int) -> None:
    """Refuse a batch on the CPU whose observations alone would not fit in this machine."""
    space: Any = game.observation_space()
    parts: Any = space.values() if isinstance(space, spaces.Dict) else [space]
    needed = rows * (sum(part.low.nbytes for part in parts) + 8 * game.sizes[0])
    if str(getattr(game.backend, "device", "cpu")) == "cpu" and hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if needed > memory:
            raise ValueError(
                f"num_envs={rows} needs at least {needed / 1e9:.1f} GB with these options, and this machine has "
                f"{memory / 1e9:.1f} GB; lower num_envs or resolution"
            )
