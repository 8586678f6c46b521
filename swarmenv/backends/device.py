"""The torch backend: the rules as written, on any device, differentiable and free of host synchronisation."""

import itertools
import os
import shutil
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch
from torch.torch_version import TorchVersion

from swarmenv.arrays import Array
from swarmenv.backends.base import Backend, Fused
from swarmenv.sketch import Sketch
from swarmenv.sketch.probes import ProbeTables

COMPILES_FROM = "2.13"
"""The oldest torch with which `compile=True` is tested. 2.8 cannot trace the games' named tuples."""

_INSTALL = "pip install --force-reinstall {} --index-url https://download.pytorch.org/whl/{}"
_CURRENT = _INSTALL.format("torch", "cu130")
"""CUDA 13 needs driver 580, and has code for Turing (compute capability 7.5) and all later cards."""
_LEGACY = _INSTALL.format('"torch<2.15"', "cu126")
"""CUDA 12.6 needs driver 525, and has code for Maxwell (5.0) to Hopper (9.0). Torch 2.14 is its last build."""
_OTHERWISE = f"With a driver from 525 and a card from Maxwell to Hopper, but not Blackwell: {_LEGACY}"

_serial = itertools.count()


def resolve_device(device: Any) -> torch.device:
    """The named device, or for "auto" the best one present. "cuda" is tied to the card that is current now.

    "auto" warns if it has to pass over an NVIDIA card that this torch cannot use.
    """
    if device == "auto":
        device = _best()
        if device == "cpu" and torch.version.cuda and (problem := cuda_problem()):
            warnings.warn(f'device "auto" takes the CPU: {problem}', RuntimeWarning, stacklevel=2)
    try:
        resolved = torch.device(device)
    except (RuntimeError, TypeError):
        resolved = None
    if resolved is None or resolved.type not in ("cpu", "cuda", "mps"):
        raise ValueError(f"unknown device {device!r}; choose from cpu, cuda, cuda:N, mps, auto")
    try:
        placed = torch.empty(0, device=resolved).device
    except (RuntimeError, AssertionError) as error:
        reason = (resolved.type == "cuda" and cuda_problem()) or _first_sentence(error)
        raise RuntimeError(f"device {resolved} is not available ({reason}); use cpu or auto") from None
    if resolved.type == "cuda" and torch.version.cuda and (problem := _missing_code(placed)):
        raise RuntimeError(f"device {resolved} is not available: {problem}")
    return placed if resolved.type == "cuda" else resolved


def cuda_problem() -> str | None:
    """If this machine has an NVIDIA driver that torch cannot use: what is wrong, and what to install."""
    if torch.version.cuda is None:
        if torch.version.hip or not shutil.which("nvidia-smi"):
            return None
        return f"this torch has no CUDA. With an NVIDIA driver from 580, run: {_CURRENT}. {_OTHERWISE}"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):  # The user has hidden the cards.
        return None
    try:
        if torch.cuda.device_count() or shutil.which("nvidia-smi"):
            torch.cuda.init()
    except (RuntimeError, AssertionError) as error:
        reason = f"torch {torch.__version__} cannot start CUDA {torch.version.cuda}: {_first_sentence(error)}"
        return (
            f"{reason}. Update the driver to 580 or later. {_OTHERWISE}"
            if "driver" in str(error).lower()
            else reason
        )
    return _missing_code(torch.device("cuda")) if torch.cuda.is_available() else None


def _missing_code(card: torch.device) -> str | None:
    """What to install, if this torch has no code for a card. Only running some shows that."""
    try:
        torch.ones(1, device=card)
    except RuntimeError as error:
        if "no kernel image" not in str(error):
            return None
        major, minor = torch.cuda.get_device_capability(card)
        advice = f"Run: {_LEGACY}" if (major, minor) < (7, 5) else f"With a driver from 580, run: {_CURRENT}"
        return f"torch {torch.__version__} has no code for a card of compute capability {major}.{minor}. {advice}"
    return None


def idle_gpu(device: Any) -> str | None:
    """A notice, if `device` is the CPU of a machine that has a GPU."""
    best = _best()
    if resolve_device(best if device == "auto" else device).type != "cpu":
        return None
    if best != "cpu":
        return f"note: using the CPU while a GPU stands idle; --device {best} would use it"
    problem = cuda_problem()
    return problem and f"note: using the CPU while a GPU may stand idle: {problem}"


def _best() -> str:
    usable = torch.cuda.is_available() and not (torch.version.cuda and cuda_problem())
    return "cuda" if usable else "mps" if torch.mps.is_available() else "cpu"


def _first_sentence(error: Exception) -> str:
    return str(error).partition("\n")[0].split(". ")[0].rstrip(".")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`torch.compile(function)`, with a cache of its own.

    Torch keeps its variants by code object and refuses a ninth, and all games share the code of their methods.
    """

    def call(*args: Any) -> Any:
        return function(*args)

    call.__code__ = call.__code__.replace(co_name=f"{function.__name__}_{next(_serial)}")
    return torch.compile(call, fullgraph=True)


class TorchBackend(Backend):
    """The rules on torch tensors."""

    def __init__(
        self, device: torch.device, dtype: str = "float32", compile: bool = False, fused: Fused = True
    ) -> None:
        super().__init__(dtype)
        if compile and TorchVersion(torch.__version__) < COMPILES_FROM:
            raise RuntimeError(
                f"compile=True needs torch {COMPILES_FROM} or later, and this is {torch.__version__}; "
                "upgrade torch, or leave compile out"
            )
        self.device = device
        self.compile = compile
        self.fused = fused

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def floats(self, values: Any) -> Array:
        return self._tensor(values, getattr(torch, self.dtype))

    def integers(self, values: Any) -> Array:
        return self._tensor(values, torch.int64)

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return (
            vars(self).setdefault("_compiled", lru_cache(16)(compiled))(function)
            if self.compile
            else function
        )

    def tables(self, sketch: Sketch) -> ProbeTables:
        host = super().tables(sketch)
        # The windows stay bytes, so that they fit in a small card's cache.
        return host._replace(windows=self._tensor(host.windows, torch.uint8), cells=self.integers(host.cells))

    def _tensor(self, values: Any, dtype: torch.dtype) -> torch.Tensor:
        if not isinstance(values, torch.Tensor):
            values = torch.tensor(values.copy() if hasattr(values, "strides") else values, dtype=dtype)
        elif values.dtype is dtype and values.device == self.device:
            return values
        elif self.device.type == "cuda" and values.device.type == "cpu":
            # CUDA reads pinned memory after `to` has returned, when its owner may be refilling it.
            values = values.clone()
        return values.to(self.device, dtype, non_blocking=self.device.type == "cuda")
