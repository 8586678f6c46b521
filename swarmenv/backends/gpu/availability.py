"""Whether a device gets the kernels: Triton must be there, and nothing may have failed on that device yet."""

import sys
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from swarmenv.backends.base import Fused

if TYPE_CHECKING:
    import torch

T = TypeVar("T")

MAX_ENTRIES = 64 * 64
"""Of a matrix that the solvers' kernels take, with each side rounded up to a power of two."""

_refused: dict[str, str] = {}
"""The devices that have fallen back to the rules, and why."""
_warned: set[str] = set()


class KernelError(RuntimeError):
    """The kernels cannot be used."""


def check_fused(fused: Any) -> Fused:
    """A valid value of the argument `fused`."""
    if isinstance(fused, str) and fused != "triton":
        raise ValueError(f'fused must be True, False or "triton", not {fused!r}')
    return "triton" if isinstance(fused, str) else bool(fused)


def unavailable(device: "torch.device") -> str | None:
    """Why Triton cannot even be tried on a device."""
    try:
        interpreted = import_module("triton").knobs.runtime.interpret
    except Exception as error:  # A broken installation fails in many ways.
        return f"Triton is missing or cannot be imported ({type(error).__name__}: {error})"
    if device.type != "cuda" and not (device.type == "cpu" and interpreted):
        return "Triton needs a CUDA device or, on the CPU, TRITON_INTERPRET=1 set before it is imported"
    return None


def obstacle(device: "torch.device") -> str | None:
    """Why a device does not run the kernels, if it does not."""
    return _refused.get(_name(device)) or unavailable(device)


def usable(device: "torch.device", fused: Fused) -> bool:
    """Whether to use the kernels. If not, "triton" raises, and otherwise the first refusal warns."""
    if (reason := obstacle(device)) is None:
        return True
    decline(device, fused, reason)
    return False


def attempt(device: "torch.device", fused: Fused, kernels: Callable[[], T]) -> T | None:
    """`kernels()`, or None if the device has fallen back, as it does when a size that is new to it fails to build."""
    if _refused and fused != "triton" and _name(device) in _refused:
        return None
    try:
        return kernels()
    except KernelError as error:
        if fused == "triton":
            raise
        _warn(device, str(error))
        _refused[_name(device)] = str(error)
        return None


def decline(device: "torch.device", fused: Fused, reason: str) -> None:
    """Say why the rules run in place of the kernels: with a warning or, if `fused` is "triton", with an error."""
    if fused == "triton":
        raise KernelError(f'fused="triton" cannot have its kernels on {device}: {reason}')
    _warn(device, reason)


def needs_rules(arrays: Iterable["torch.Tensor"]) -> bool:
    """Whether torch is following these tensors, for gradients, `torch.func` or `torch.compile`."""
    torch = sys.modules["torch"]
    return (
        torch.compiler.is_compiling()
        or (torch.is_grad_enabled() and any(x.requires_grad for x in arrays))
        or torch._C._are_functorch_transforms_active()
        or torch.autograd.forward_ad._current_level >= 0
    )


def _name(device: "torch.device") -> str:
    if device.type != "cuda":
        return device.type
    cuda = sys.modules["torch"].cuda
    return f"cuda:{(cuda.current_device() if device.index is None and cuda.is_initialized() else device.index) or 0}"


def _warn(device: "torch.device", reason: str) -> None:
    if _name(device) not in _warned:
        _warned.add(_name(device))
        message = (
            f"{device} will run the torch rules in place of the Triton kernels, which is far slower: {reason}"
        )
        warnings.warn(f"{message}. `swarmenv doctor` says more.", RuntimeWarning, stacklevel=4)
