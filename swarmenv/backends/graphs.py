"""CUDA graphs: work that is recorded once, and then costs the host a single call."""

import gc
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from swarmenv.backends.nested import leaves

T = TypeVar("T")
aten = torch.ops.aten

PLAIN_CALLS = 2
"""Before a capture. The first builds kernels and sends constants to the card, and the second is watched."""

_READS = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
ours: ContextVar[bool] = ContextVar("our capture", default=False)
"""Whether a `Replayed` has begun the capture that is under way."""


class Replayed(Generic[T]):
    """A function without arguments that, on a CUDA device, is replayed as a graph from its third call on.

    A replay repeats the card's work and none of the Python. So give the function its inputs by copying them into
    tensors that it reads, and use or copy its results before the next call, which overwrites them. A function that
    exchanges values with the host is never captured, and on other devices it is simply called.

    Example:
        >>> total = torch.zeros(())
        >>> count = Replayed(lambda: total.add_(1), "cpu")
        >>> [count().item() for _ in range(3)]
        [1.0, 2.0, 3.0]
    """

    def __init__(self, function: Callable[[], T], device: "str | torch.device") -> None:
        self._function, self._device, self._calls = function, torch.device(device), 0
        self._replay: Callable[[], None] | None = None
        self.capturable = available(self._device)
        """False once it is known that the function will never be replayed."""

    def __call__(self) -> T:
        self._calls += 1
        if self.capturable and self._calls == PLAIN_CALLS:
            with _HostWatch() as watch:
                result = self._function()
            self.capturable = not watch.involved
            return result
        if self.capturable and self._calls == PLAIN_CALLS + 1:
            token = ours.set(True)
            try:
                self._replay, self._result = capture(self._function, self._device)
            except Exception as error:
                self.capturable, reason = False, str(error).partition("\n")[0]
                warnings.warn(f"no CUDA graph was captured, so this runs slower: {reason}", RuntimeWarning, 2)
            finally:
                ours.reset(token)
        if self._replay is None:
            return self._function()
        self._replay()
        return self._result


def available(device: torch.device) -> bool:
    """Whether a device has graphs."""
    return device.type == "cuda"


def capture(function: Callable[[], T], device: torch.device) -> tuple[Callable[[], None], T]:
    """A call that does the function's work on the card, and the tensors that it fills. Nothing has run yet."""
    graph, collecting = torch.cuda.CUDAGraph(), gc.isenabled()
    torch.cuda.synchronize(device)
    gc.disable()  # Freeing another graph would break the capture.
    try:
        with torch.cuda.device(device), torch.cuda.stream(torch.cuda.Stream(device)):
            graph.capture_begin(capture_error_mode="thread_local")
            try:
                return graph.replay, function()
            finally:
                graph.capture_end()
                torch.cuda.synchronize(device)  # Beginning a capture sets the random state on this stream.
    finally:
        if collecting:
            gc.enable()


def capturing() -> bool:
    """Whether the current stream is being recorded."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


class _HostWatch(TorchDispatchMode):
    """Notes whether values pass between the host and a device, which a replay would not repeat."""

    involved = False

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Otherwise torch imports its compiler, which takes seconds.

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), options: Any = None) -> Any:
        result, packet = function(*args, **options or {}), function.overloadpacket
        tensors = [x for x in leaves((args, result)) if isinstance(x, torch.Tensor)]
        devices = {x.device for x in tensors if x.ndim or packet in (aten._to_copy, aten.copy_)}
        if packet in (aten.index, aten.index_put, aten.index_put_):
            read = any(x.dtype == torch.bool for x in leaves(args[1]))
        else:
            read = packet is aten.lift_fresh or not _READS.isdisjoint(function.tags)
        self.involved |= len(devices) > 1 or (read and any(available(x.device) for x in tensors))
        return result
