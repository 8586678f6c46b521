"""Trained policies by name or by path, as `swarmenv.policies` finds them. Listing the names needs no torch."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from swarmenv.core.options import AGENTS
from swarmenv.extras import require
from swarmenv_baselines.naming import policy_name

if TYPE_CHECKING:
    from swarmenv_baselines.policy import Policy

__all__ = ["load", "names"]

FOLDER = Path(__file__).with_name("weights")
"""Laid out like the output of `swarmenv train`: RECIPE/seed-N/ROLE.json."""


def catalogue(folder: Path = FOLDER) -> dict[str, dict[int, Path]]:
    """The descriptions in a folder of runs, by policy name and training seed."""
    found: dict[str, dict[int, Path]] = {}
    for role in AGENTS:
        for path in sorted(folder.glob(f"*/seed-*/{role}.json")):
            if (seed := path.parent.name.removeprefix("seed-")).isdecimal():
                name = policy_name(path.parent.parent.name, role)
                found.setdefault(name, {})[int(seed)] = path
    return found


def names() -> list[str]:
    """The names of the shipped policies."""
    return list(catalogue())


def load(name: str) -> "Policy | None":
    """The policy for NAME, NAME@SEED or a checkpoint's path, and None for any other string."""
    path = _shipped(name) or _description(Path(name))
    if path is None:
        return None
    require("train", f"the trained policy {name}")
    from swarmenv_baselines import checkpoint

    return checkpoint.load(path, name)


def _shipped(name: str) -> Path | None:
    base, marked, seed = name.partition("@")
    if (seeds := catalogue().get(base)) is None:
        return None
    if marked and not (seed.isdecimal() and int(seed) in seeds):
        raise ValueError(f"{base} has no training seed {seed!r}; choose from {', '.join(map(str, seeds))}")
    return seeds[int(seed) if marked else min(seeds)]


def _description(path: Path) -> Path | None:
    """The JSON file that a path stands for: itself, the one beside some weights, or a run's only one."""
    if path.suffix in (".json", ".safetensors") and not path.is_dir():
        if not (description := path.with_suffix(".json")).is_file():
            raise ValueError(f"the policy's description {description} does not exist")
        return description
    if not os.path.isdir(path):
        return None
    found = [file for role in AGENTS if (file := path / f"{role}.json").is_file()]
    if len(found) == 1:
        return found[0]
    if found := found or sorted(path.glob("seed-*/*er.json")):
        raise ValueError(f"{path} is not a single policy; choose from {', '.join(map(str, found))}")
    return None
