"""Importing what may be missing: optional dependencies, with one-line errors, and users' own modules."""

import os
import sys
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

_MODULES = {
    "batch": ("torch",),
    "audit": ("torch", "scipy", "jinja2", "filelock"),
    "train": ("torch", "stable_baselines3", "safetensors"),
    "torchrl": ("torch", "torchrl"),
    "benchmarl": ("torch", "torchrl", "benchmarl"),
    "openspiel": ("pyspiel",),
    "bench": ("torch", "scipy", "mpe2"),
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def import_here(name: str) -> Any:
    """The "module" or "module:attribute", also from the current folder, where an installed program does not look."""
    here = os.getcwd()
    sys.path.append(here)
    try:
        return resolve_name(name if ":" in name else f"{name}:")
    finally:
        sys.path.remove(here)


def installed(extra: str) -> bool:
    """Whether the packages of `extra` are installed."""
    return all(find_spec(name) for name in _MODULES[extra])


def require(extra: str, purpose: str) -> None:
    """Raise `MissingExtraError` unless the packages of `extra` are installed. Imports none of them."""
    missing = [name for name in _MODULES[extra] if find_spec(name) is None]
    if missing:
        raise MissingExtraError(
            f"{purpose} needs {', '.join(missing)}: install the '{extra}' extra, "
            f'with pip install ".[{extra}]" in a swarmenv checkout'
        )
