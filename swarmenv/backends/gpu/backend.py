"""The backend that runs on the Triton kernels."""

from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from itertools import accumulate
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import torch

from swarmenv.arrays import Array
from swarmenv.backends import edits
from swarmenv.backends.base import Fused
from swarmenv.backends.device import TorchBackend
from swarmenv.backends.gpu import draws, fields, images, panels
from swarmenv.backends.gpu.availability import attempt, decline, needs_rules, usable
from swarmenv.backends.gpu.rowwise import RowKernel
from swarmenv.backends.gpu.tracing import Traced
from swarmenv.backends.nested import leaves
from swarmenv.sketch.probes import ProbeTables

Method = TypeVar("Method", bound=Callable[..., Any])
_ROW_TYPES = (torch.float32, torch.int64, torch.bool)


def falling_back_to(parent: type) -> Callable[[Method], Method]:
    """A decorator for methods that launch kernels. Where those cannot serve, `parent`'s method of that name does."""

    def decorate(method: Method) -> Method:
        rules = getattr(parent, method.__name__)

        @wraps(method)
        def either(self: Any, *args: Any, **named: Any) -> Any:
            backend = getattr(self, "backend", self)
            found = backend.attempt(lambda: method(self, *args, **named), (*args, *named.values()))
            return rules(self, *args, **named) if found is None else found

        return cast(Method, either)

    return decorate


_or_rules = falling_back_to(TorchBackend)


class TritonBackend(TorchBackend):
    """Kernels for everything, in float32: the default on CUDA. Inputs that need gradients go through the rules."""

    pairwise = False
    kind = "gpu"

    def __init__(self, device: torch.device, fused: Fused = True) -> None:
        super().__init__(device, fused=fused)
        edits.check()
        self._constants: dict[Hashable, Array] = {}
        self._traces: WeakKeyDictionary[Any, dict[Hashable, RowKernel | None]] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {"device": self.device, "fused": self.fused}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The process that loads this may have no Triton."""
        TritonBackend.__init__(self, **state)
        usable(self.device, self.fused)

    def attempt(self, kernels: Callable[[], Any], inputs: Any) -> Any:
        """`kernels()`, or None if these inputs have to go through the rules."""
        wanting = []
        for x in leaves(inputs):
            if type(x) is Traced:
                return None
            if getattr(x, "requires_grad", False):
                wanting.append(x)
        if needs_rules(wanting):
            return None
        if edits.changed:
            reason = f"{edits.changed} was changed, and the kernels cannot follow that; a variant keeps them"
            decline(self.device, self.fused, reason)
            return None
        return attempt(self.device, self.fused, kernels)

    def rowwise(self, function: Callable[..., Any], *arrays: Any) -> Any:
        def kernel() -> Any:
            tensors, form = [], list[Hashable]((function.__name__, *[x is None for x in arrays]))
            for x in leaves(arrays):
                if isinstance(x, torch.Tensor):
                    tensors.append(x)
                    x = tuple(x.shape)[1:], x.dtype, x.device
                form.append(x)
            # A method's trace holds its object's constants, and goes when that does.
            traces = self._traces.setdefault(getattr(function, "__self__", function), {})
            if (name := tuple(form)) not in traces:
                fits = all(x.dtype in _ROW_TYPES and x.device.type == self.device.type for x in tensors)
                traces[name] = self._traced(function, arrays) if fits and tensors else None
            trace = traces[name]
            return None if trace is None else trace(tensors)

        found = self.attempt(kernel, arrays)
        return function(*arrays) if found is None else found

    def key(self, seed: Array, episode: Array) -> Array:
        if type(seed) is Traced:
            return super().key(seed, episode)
        return self.rowwise(super().key, self.integers(seed), self.integers(episode))

    @_or_rules
    def words(self, key: Array, first: int, count: int) -> Array:
        return draws.words(self.integers(key), first, count, torch.int64)

    @_or_rules
    def uniform(self, key: Array, first: int, count: int) -> Array:
        return draws.words(self.integers(key), first, count, torch.float32)

    @_or_rules
    def perturbed(self, key: Array, first: int, centre: Array, rows: int, spread: float) -> Array:
        return self.rowwise(super().perturbed, self.integers(key), first, self.floats(centre), rows, spread)

    @_or_rules
    def swarm(self, tables: ProbeTables, key: Array, stream: int, n: int) -> tuple[Array, Array]:
        return draws.swarm(tables, self.integers(key), stream, n)

    @_or_rules
    def swarm_mean(self, tables: ProbeTables, key: Array, stream: int, n: int) -> Array:
        return draws.swarm_mean(tables, self.integers(key), stream, n)

    @_or_rules
    def planes(self, groups: Sequence[Array], side: int, width: float) -> Array:
        return fields.planes(*self.gathered(groups), side, width)

    @_or_rules
    def image(self, groups: Sequence[Array], side: int, width: float, extra: Array | None = None) -> Array:
        return images.image(*self.gathered(groups), side, width, extra, None)

    @_or_rules
    def joined(self, parts: Sequence[Array]) -> Array:
        return panels.joined(self.reals(*parts))

    @_or_rules
    def shifted(self, table: Array, first: Array, end: Array) -> Array:
        if table.dtype != torch.float32:
            return super().shifted(table, first, end)
        return panels.shifted(table, self.integers(first), self.integers(end))

    @_or_rules
    def with_channel(self, image: Array, levels: Array, layout: Array) -> Array:
        return panels.with_channel(image, levels, self.integers(layout))

    def reals(self, *arrays: Array | None) -> list[Any]:
        """The arrays as float32 on the device. None stays None."""
        return [None if x is None else self._tensor(x, torch.float32) for x in arrays]

    def constant(self, values: tuple[float, ...], dtype: torch.dtype = torch.float32) -> Array:
        """A few numbers on the device. They are sent there only once."""
        if (values, dtype) not in self._constants:
            self._constants[values, dtype] = self._tensor(values, dtype)
        return self._constants[values, dtype]

    def gathered(self, groups: Sequence[Array]) -> tuple[Array, Array]:
        """The points of all groups (B, n, 2) in one array, and where each group starts."""
        starts = tuple(accumulate((group.shape[1] for group in groups), initial=0))
        return self.joined(groups).view(len(groups[0]), starts[-1], 2), self.constant(starts, torch.int32)

    def _traced(self, function: Callable[..., Any], arrays: tuple[Any, ...]) -> RowKernel | None:
        """The function's kernel, or None if it does more than can be traced, as a user's own may."""
        try:
            return RowKernel(function, arrays)
        except (TypeError, AttributeError):
            if self.fused == "triton":
                raise
            return None
