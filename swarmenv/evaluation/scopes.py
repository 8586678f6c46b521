"""What holds only while a score is being computed: full precision, and work that is shared."""

import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, TypeVar

T = TypeVar("T")

_PRECISIONS = ("cuda.matmul", "cudnn.conv", "cudnn.rnn", "mkldnn.matmul", "mkldnn.conv", "mkldnn.rnn")


class Shared:
    """Results that are kept inside a `with` block alone, so that no later edit can make them stale."""

    def __init__(self, name: str) -> None:
        self._kept: ContextVar[dict[Hashable, Any] | None] = ContextVar(name, default=None)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Keep results until the outermost such block ends."""
        outer = self._kept.get()
        token = self._kept.set({} if outer is None else outer)
        try:
            yield
        finally:
            self._kept.reset(token)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result for a key."""
        if (kept := self._kept.get()) is None:
            return compute()
        if key not in kept:
            kept[key] = compute()
        found: T = kept[key]
        return found


PLANS = Shared("plans")
"""Responses within one chunk of scenarios. In a population, each answers the earlier ones."""
TARGETS = Shared("targets")
"""The policies that responses answer, while a population is being seated."""


@contextmanager
def full_precision() -> Iterator[None]:
    """Turn off torch's autocast and TF32, if torch is loaded, and put back the caller's settings afterwards."""
    with ExitStack() as stack:
        if (torch := sys.modules.get("torch")) is not None:
            for device in ("cpu", "cuda", "mps"):
                if torch.is_autocast_enabled(device):
                    stack.callback(torch.set_autocast_enabled, device, True)
                    torch.set_autocast_enabled(device, False)
            _without_tf32(torch, stack)
        yield


def _without_tf32(torch: Any, stack: ExitStack) -> None:
    """Torch 2.9 added a second set of switches. The first set writes to it, and cannot be read once they disagree."""
    parts = []
    for name in _PRECISIONS:
        with suppress(AttributeError):
            part = attrgetter(name)(torch.backends)
            stack.callback(setattr, part, "fp32_precision", part.fp32_precision)
            parts.append(part)
    with suppress(RuntimeError):
        stack.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")
    with suppress(RuntimeError):
        stack.callback(setattr, torch.backends.cudnn, "allow_tf32", torch.backends.cudnn.allow_tf32)
        torch.backends.cudnn.allow_tf32 = False
    for part in parts:
        part.fp32_precision = "ieee"
