"""Work on a GPU that is not there: tensors of torch's `meta` device have sizes but no memory and no values."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from swarmenv.arrays import Array
from swarmenv.backends import Backend
from swarmenv.backends.device import TorchBackend
from swarmenv.backends.gpu import availability
from swarmenv.backends.gpu.backend import TritonBackend
from swarmenv.batch import memory, stream
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.sketch import load_sketch
from swarmenv_audits.bench import inspection
from swarmenv_audits.bench.inspection import Count
from swarmenv_audits.context import Context, Setup
from swarmenv_audits.findings import plain
from swarmenv_audits.scales import Scale

META = torch.device("meta")
aten = torch.ops.aten


class _Pretence(TorchDispatchMode):
    """Makes up whatever the host reads from the device, and remembers results' shapes, which are slow to infer."""

    def __init__(self) -> None:
        super().__init__()
        self._shapes: dict[Any, tuple[Any, ...]] = {}

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), options: Any = None) -> Any:
        options, first = options or {}, args[0] if args else None
        if not (isinstance(first, torch.Tensor) and first.is_meta) or function.is_view:
            return function(*args, **options)
        if function is aten._to_copy.default and options.get("device") == torch.device("cpu"):
            # Rows differ from each other but not from call to call, as scenarios do for a cache of solutions.
            return torch.rand(first.shape, generator=torch.Generator().manual_seed(0)).to(
                options.get("dtype", first.dtype)
            )
        if function is aten.index.Tensor and getattr(args[1][0], "dtype", None) == torch.bool:
            return torch.empty_like(first)  # The most that a mask can select.
        form = function, _form(args), _form(tuple(options.items()))
        if form in self._shapes:
            shape, strides, dtype = self._shapes[form]
            return torch.empty_strided(shape, strides, dtype=dtype, device=META)
        result = function(*args, **options)
        if torch.is_tensor(result) and not function._schema.is_mutable:
            self._shapes[form] = result.shape, result.stride(), result.dtype
        return result


def _form(x: Any) -> Any:
    if isinstance(x, torch.Tensor):
        return x.shape, x.stride(), x.dtype
    return tuple(map(_form, x)) if isinstance(x, tuple | list) else (type(x), x)


@contextmanager
def absent_gpu(kernels: bool) -> Iterator[tuple[Backend, Count]]:
    """A backend with or without the kernels, and the count of what it would launch."""
    with ExitStack() as stack:
        if kernels:
            stack.enter_context(availability.assumed(META))
        stack.enter_context(_Pretence())
        yield (
            (TritonBackend if kernels else TorchBackend)(META),
            stack.enter_context(inspection.counting(False)),
        )


def count_audits(names: list[str], scale: Scale, card: int, backend: Backend, count: Count) -> None:
    """Add to `count` what audits launch with `card` bytes free. Their findings are made up, and are dropped."""
    setup = Setup(scale, load_sketch("default"), str(META), budget=int(memory.SHARE * card))
    earlier: dict[str, Any] = {}
    for name in names:
        with np.errstate(all="ignore"):
            found = import_module(f"swarmenv_audits.experiments.{name}").run(
                _Counted(name, setup, earlier, backend, count)
            )
        earlier[name] = plain(found)


class _Counted(Context):
    """Runs two chunks of each stage at their real size. The second stands for all that follow it."""

    def __init__(
        self, name: str, setup: Setup, earlier: Mapping[str, Any], backend: Backend, count: Count
    ) -> None:
        super().__init__(name, setup, earlier)
        self.backend, self.count = backend, count

    def total(
        self, stage: str, measure: Callable[[range], Mapping[str, Array]], seeds: range, chunk: int
    ) -> stream.Totals:
        before = self.count.launches
        totals, rest = stream.run(measure, seeds[:chunk], chunk), seeds[chunk:]
        if rest and self.count.launches > before:  # Some stages work on the host alone.
            with self.count.repeated(-(-len(rest) // chunk), len(rest) / len(rest[:chunk])):
                stream.run(measure, rest[:chunk], chunk)
        return totals

    def _game(self, env_id: str, **options: Any) -> Any:
        options = {"sketch": self.setup.sketch, "obs_mode": "state", **options}
        return make_game(Options.create(env_id, **options), self.backend)
