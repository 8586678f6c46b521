"""The torch backend: the rules as written, on any device, differentiable and free of host synchronisation."""

from collections.abc import Callable
from typing import Any

import torch

from swarmenv.arrays import Array
from swarmenv.backends.base import Backend
from swarmenv.sketch import Sketch
from swarmenv.sketch.probes import ProbeTables


def resolve_device(device: Any) -> torch.device:
    """The named device, or for "auto" the best one present."""
    if device == "auto":
        return torch.device(
            "cuda" if torch.cuda.is_available() else "mps" if torch.mps.is_available() else "cpu"
        )
    try:
        resolved = torch.device(device)
    except (RuntimeError, TypeError):
        resolved = None
    if resolved is None or resolved.type not in ("cpu", "cuda", "mps"):
        raise ValueError(f"unknown device {device!r}; choose from cpu, cuda, cuda:N, mps, auto")
    try:
        torch.empty(0, device=resolved)
    except (RuntimeError, AssertionError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise RuntimeError(f"device {resolved} is not available ({reason}); use cpu or auto") from None
    return resolved


class TorchBackend(Backend):
    """The rules on torch tensors."""

    def __init__(self, device: torch.device, dtype: str = "float32", compile: bool = False) -> None:
        super().__init__(dtype)
        self.device = device
        self.compile = compile

    def floats(self, values: Any) -> Array:
        return self._tensor(values, getattr(torch, self.dtype))

    def integers(self, values: Any) -> Array:
        return self._tensor(values, torch.int64)

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return torch.compile(function, fullgraph=True) if self.compile else function

    def tables(self, sketch: Sketch) -> ProbeTables:
        host = super().tables(sketch)
        return host._replace(windows=self.integers(host.windows), cells=self.integers(host.cells))

    def _tensor(self, values: Any, dtype: torch.dtype) -> torch.Tensor:
        if not isinstance(values, torch.Tensor):
            values = torch.tensor(values.copy() if hasattr(values, "strides") else values, dtype=dtype)
        return values.to(self.device, dtype, non_blocking=self.device.type == "cuda")
