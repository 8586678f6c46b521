"""Where the rules are computed. Importing this package loads neither torch nor Numba."""

from typing import TYPE_CHECKING, TypeAlias

from swarmenv.arrays import Array
from swarmenv.backends.base import Backend, Fused
from swarmenv.backends.gpu.availability import check_fused, usable
from swarmenv.checks import check_choice
from swarmenv.extras import installed, require

if TYPE_CHECKING:
    import torch

__all__ = ["Backend", "Device", "Fused", "Precision", "make_backend", "single_backend"]

Device: TypeAlias = "str | torch.device"
"""One of "cpu", "cuda", "cuda:N", "mps" or "auto"."""
Precision: TypeAlias = "str | torch.dtype"
"""Either "float32" or "float64"."""


def make_backend(
    device: Device = "cpu", dtype: Precision = "float32", fused: Fused = True, compile: bool = False
) -> Backend:
    """The device's kernels where they apply: Numba's on the CPU, Triton's on CUDA. Otherwise the torch path."""
    dtype = check_choice("dtype", str(dtype).removeprefix("torch."), ("float32", "float64"))
    fused = check_fused(fused)
    kernels = fused and not compile and dtype == "float32"
    if fused == "triton" and not kernels:
        raise ValueError('fused="triton" needs dtype float32 and compile=False')
    if device == "auto" and not installed("batch"):
        device = "cpu"
    if fused == "triton" or not (kernels and device == "cpu"):
        require("batch", f"the torch path (device {device}, {dtype})")
        from swarmenv.backends.device import TorchBackend, resolve_device

        device = resolve_device(device)
        if device.type == "mps" and dtype == "float64":
            raise ValueError("device mps has no float64; use dtype float32")
        if kernels and (fused == "triton" or device.type == "cuda") and usable(device, fused):
            from swarmenv.backends.gpu.backend import TritonBackend

            return TritonBackend(device, fused)
        if not (kernels and device.type == "cpu"):
            return TorchBackend(device, dtype, compile, fused=fused or device.type == "cpu")
    from swarmenv.backends.cpu.backend import FusedBackend

    return FusedBackend()


def single_backend() -> Backend:
    """The backend of one game at a time: float64, with no torch and no threads."""
    from swarmenv.backends.cpu.backend import SingleBackend

    return SingleBackend()


def in_foreign_capture(x: Array) -> bool:
    """Whether work on `x` is being recorded into a caller's own CUDA graph."""
    if not getattr(x, "is_cuda", False):
        return False
    from swarmenv.backends import graphs

    return graphs.capturing() and not graphs.ours.get()
