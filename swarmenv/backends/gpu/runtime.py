"""What all the kernels share: operands, block sizes and the launch.

The kernels keep three rules that the interpreter cannot check. A row number is an int64 before it is multiplied
by anything. Every load and store of a block is masked. Each output entry is written by one program, and no
program reads an output, so there is nothing to race for.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from swarmenv.backends.gpu.availability import KernelError

INTERPRETED = bool(triton.knobs.runtime.interpret)
THREADS = 128
"""Of a program, at Triton's default of four warps."""
widen_blocks = INTERPRETED
"""The interpreter's cost is by the program, so there one program takes many blocks' rows."""


def power_of_two(n: int) -> int:
    """The least one that is `n` or more. Triton's own takes microseconds on the host."""
    return 1 << max(n - 1, 0).bit_length()


class Launch(NamedTuple):
    """A call of a kernel."""

    kernel: Any
    programs: int
    arguments: tuple[Any, ...]
    constants: dict[str, Any]


_stand_in: ContextVar[Callable[[Launch], None] | None] = ContextVar("stand_in", default=None)


def launch(
    kernel: Any, rows: int, block: int | None, *arguments: Any, copies: int = 1, **constants: Any
) -> None:
    """Run `kernel(rows, *arguments, BLOCK=block, **constants)`, with `copies` programs for each block of rows.

    With no `block`, each row gets a program and the kernel has no BLOCK.
    """
    if rows == 0:
        return
    if block is not None:
        constants["BLOCK"] = block = min(64 * block, power_of_two(rows)) if widen_blocks else block
    constants["enable_fp_fusion"] = True
    (_stand_in.get() or execute)(
        Launch(kernel, -(-rows // (block or 1)) * copies, (rows, *arguments), constants)
    )


def execute(call: Launch) -> None:
    """Hand a launch to Triton, which builds the kernel if it has to. This does not wait for the device."""
    first = next(x for x in call.arguments if isinstance(x, Tensor))
    if first.untyped_storage().device.type == "meta":
        raise KernelError("the tensors have no memory")
    try:
        # Masked lanes may divide by zero, which only the interpreter would mention.
        with warnings.catch_warnings(action="ignore") if INTERPRETED else torch.cuda.device(first.device):
            call.kernel[(call.programs,)](*call.arguments, **call.constants)
    except Exception as error:
        if isinstance(error, MemoryError) or "out of memory" in str(error):
            raise
        reason = (str(error).strip().splitlines() or [""])[-1]
        raise KernelError(
            f"Triton cannot build or run {call.kernel.__name__} ({type(error).__name__}: {reason})"
        ) from error


@contextmanager
def diverted(stand_in: Callable[[Launch], None]) -> Iterator[None]:
    """Give this thread's launches to `stand_in`, in place of `execute`."""
    token = _stand_in.set(stand_in)
    try:
        yield
    finally:
        _stand_in.reset(token)


def operand(x: Tensor, *shape: int) -> tuple[Tensor, int]:
    """`x` broadcast to `shape` with each row dense, and the distance between rows.

    Kernels do not check bounds, so every input passes through here. Most need no copy.
    """
    given, strides = x.shape, x.stride()
    if (step := _row_step(given, strides, shape)) is not None:
        return x, step
    try:
        x = x.expand(shape)
    except RuntimeError:
        raise ValueError(f"expected an array of shape {shape}, not {tuple(given)}") from None
    if not x[:1].is_contiguous():
        x = x.contiguous()
    return x, x.stride(0)


@lru_cache(1024)
def _row_step(given: tuple[int, ...], strides: tuple[int, ...], shape: tuple[int, ...]) -> int | None:
    """The distance between rows, if an array's are dense and have the shape already."""
    if not given or given[1:] != shape[1:] or given[0] not in (1, shape[0]):
        return None
    dense = all(given[k] == 1 or strides[k] == math.prod(shape[k + 1 :]) for k in range(1, len(shape)))
    return None if not dense else strides[0] if given[0] == shape[0] else 0


def empty(like: Tensor, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
    """Room for a result, on the device of `like`."""
    return like.new_empty(shape, dtype=dtype)


def as_words(out: Tensor, run: int) -> Tensor:
    """New bytes as int32 words, which are faster to write, if runs of that many bytes are whole words."""
    return out if run % 4 else out.view(-1).view(torch.int32)


@triton.jit
def block_rows(program, rows, BLOCK: tl.constexpr):
    """The row numbers of a program's block, and which of them exist."""
    row = program.to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    return row, row < rows


@triton.jit
def load_columns(pointer, mask, COUNT: tl.constexpr):
    """A tuple of the COUNT entries that start at each pointer."""
    values = ()
    for k in tl.static_range(COUNT):
        values = values + (tl.load(pointer + k, mask, 0),)  # type: ignore[assignment]  # noqa: RUF005
    return values


@triton.jit
def store_columns(pointer, values, mask, COUNT: tl.constexpr):
    """The reverse of `load_columns`."""
    for k in tl.static_range(COUNT):
        tl.store(pointer + k, values[k], mask)
