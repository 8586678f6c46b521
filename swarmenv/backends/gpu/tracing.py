"""Array code to Triton source.

A function of `games/` is run on `Traced` arrays, whose entries are the names of variables. Indexing, stacking and
broadcasting only move names about, and each arithmetic operation writes a line. The result is straight-line code.
Triton keys its cache by that source, so a program that changes the rules leaves nothing wrong there for the next.
"""

import hashlib
import linecache
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partialmethod, reduce
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from numpy.lib.mixins import NDArrayOperatorsMixin

from swarmenv.backends import edits
from swarmenv.backends.nested import leaves

_NAN = "propagate_nan=tl.PropagateNan.ALL"
_ARITHMETIC = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "negative": "-{}",
    "absolute": "tl.abs({})",
    "maximum": f"tl.maximum({{}}, {{}}, {_NAN})",
    "minimum": f"tl.minimum({{}}, {{}}, {_NAN})",
    "left_shift": "{} << {}",
    "right_shift": "{} >> {}",
}
_BITWISE = {"bitwise_and": "{} & {}", "bitwise_or": "{} | {}", "bitwise_xor": "{} ^ {}", "invert": "~{}"}
_REAL = {
    "divide": "{} / {}",
    "exp": "tl.exp({})",
    "log": "tl.log({})",
    "log1p": "tl.log(1.0 + {})",
    "sqrt": "tl.sqrt({})",
    "floor": "tl.floor({})",
}
_COMPARISONS = {
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "greater": "{} > {}",
    "greater_equal": "{} >= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
}
_TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float32"}


class Tape:
    """The lines of one function, and the constant tensors that they read."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._stored: dict[str, tuple[str, int]] = {}
        """For a variable that is read from a row of an argument: the row's pointer, and the place in the row."""
        self.tables: list[torch.Tensor] = []

    def write(self, template: str, *operands: Any, dtype: Any) -> "Traced":
        """`template`, filled in with each entry of the broadcast operands."""

        def line(*parts: Any) -> str:
            return self._names.setdefault(template.format(*parts), f"v{len(self._names)}")

        return Traced(self, np.frompyfunc(line, len(operands), 1)(*operands), dtype)

    def row(self, pointer: str, shape: Sequence[int], dtype: Any) -> "Traced":
        """The array (1, *shape) at `pointer`, where the variable `live` is true."""
        places = np.arange(math.prod(shape)).reshape(1, *shape)
        x = self.write(f"tl.load({pointer} + {{}}, live, 0)", places, dtype=dtype)
        self._stored.update({name: (pointer, place) for place, name in enumerate(x.names.flat)})
        return x

    def chosen(self, options: "Traced", index: "Traced") -> "Traced":
        """`options[index]`, read from memory: the options must be evenly spaced parts of a `row`. Outside them, 0."""
        stored = [self._stored.get(name, ("", 0)) for name in options.names.flat]
        pointer, places = stored[0][0], np.reshape([place for _, place in stored], options.shape)
        steps = np.unique(np.diff(places, axis=0)).tolist() or [0]
        if not pointer or any(other != pointer for other, _ in stored) or len(steps) > 1:
            raise TypeError("traced code can look up only its arguments and constants")
        index = index[(..., *(None,) * (options.ndim - 1))]
        inside, place = (index >= 0) & (index < len(options)), index * steps[0] + places[0]
        load = f"tl.load({pointer} + {{}}, live & {{}}, 0)"
        return self.write(load, place.names, inside.names, dtype=options.dtype)

    def table(self, values: torch.Tensor) -> str:
        """The name of the pointer to a constant tensor."""
        self.tables.append(values.contiguous())
        return f"table{len(self.tables) - 1}"

    def lift(self, x: Any) -> "Traced":
        """A number or a constant array as an operand."""
        if isinstance(x, Traced):
            return x
        if isinstance(x, torch.Tensor):
            places = np.arange(x.numel()).reshape(x.shape)
            return self.write(f"tl.load({self.table(x)} + {{}})", places, dtype=type_of(x))
        x = np.asarray(x)
        return Traced(self, np.frompyfunc(_literal, 1, 1)(x), _TYPES[x.dtype.kind])

    def lines(self, last: Sequence[str]) -> list[str]:
        """The lines that those of `last` depend on, and then those."""
        lines, needed = list(last)[::-1], set(re.findall(r"\bv\d+", " ".join(last)))
        for expression, name in reversed(self._names.items()):
            if name in needed:
                lines.append(f"{name} = {expression}")
                needed.update(re.findall(r"\bv\d+", expression))
        return lines[::-1]


class Traced(NDArrayOperatorsMixin):
    """An array of variables, with as much of NumPy's interface as the rules use."""

    flags = SimpleNamespace(c_contiguous=False)

    def __init__(self, tape: Tape, names: Any, dtype: Any) -> None:
        self.tape, self.names, self.dtype = tape, np.asarray(names, object), np.dtype(dtype)
        self.shape, self.ndim = self.names.shape, self.names.ndim

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Traced":
        name = ufunc.__name__
        if method != "__call__" or options:
            return NotImplemented
        if name == "power" and inputs[1] == 2:
            return self * self
        if name in ("cos", "sin"):
            return _circle(self)[name == "sin"]
        if name in ("floor_divide", "remainder"):
            # Triton's // and % round towards zero. A shift and a mask round down, as Python does.
            if self.dtype.kind == "f" or not isinstance(inputs[1], int) or inputs[1].bit_count() != 1:
                raise TypeError("only integers can be divided with a remainder, and only by powers of two")
            return self & (inputs[1] - 1) if name == "remainder" else self >> (inputs[1].bit_length() - 1)
        operands = [self.tape.lift(x) for x in inputs]
        if name in _BITWISE:
            template, dtype = _BITWISE[name], _common(operands)
        elif name in _COMPARISONS:
            template, dtype = _COMPARISONS[name], "bool"
        elif name in _ARITHMETIC or name in _REAL:
            operands = [x.astype("int64") if x.dtype.kind == "b" else x for x in operands]
            template, dtype = (_ARITHMETIC | _REAL)[name], "float32" if name in _REAL else _common(operands)
        else:
            return NotImplemented
        return self.tape.write(template, *(x.names for x in operands), dtype=dtype)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> "Traced":
        if function in (np.stack, np.concatenate):
            parts = [self.tape.lift(x) for x in args[0]]
            names = [x.astype(_common(parts)).names for x in parts]
            return Traced(self.tape, function(names, *args[1:], **options), _common(parts))
        if function in (np.broadcast_to, np.reshape, np.tile):
            return self._moved(function(self.names, *args[1:], **options))
        if function is np.where:
            parts = [self.tape.lift(x) for x in args]
            return self.tape.write(
                "tl.where({}, {}, {})", *(x.names for x in parts), dtype=_common(parts[1:])
            )
        if function is np.full_like:
            filling, dtype = np.full(self.shape, _literal(args[1])), options.get("dtype", self.dtype)
            return self.tape.write(f"tl.cast({{}}, {_triton_type(dtype)})", filling, dtype=dtype)
        return NotImplemented

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), options: Any = None) -> Any:
        """`table[index, ...]` in a constant tensor. For arithmetic, Python goes on to our reflected operator."""
        if (
            function is not torch.Tensor.__getitem__
            or not isinstance(args[1], tuple)
            or args[1][1:] != (...,)
        ):
            return NotImplemented
        table, (index, _) = args
        tape, size = index.tape, table[0].numel()
        index = np.where(index < 0, index + len(table), index)
        inside = (index >= 0) & (index < len(table))
        wide = (..., *(None,) * (table.ndim - 1))
        places = index[wide] * size + np.arange(size).reshape(table.shape[1:])
        load = f"tl.load({tape.table(table)} + {{}}, {{}}, 0)"
        return tape.write(load, places.names, inside[wide].names, dtype=type_of(table))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self._moved, self.names)

    def __getitem__(self, index: Any) -> "Traced":
        if isinstance(index, tuple) and len(index) == 2 and isinstance(index[1], Traced):  # As in `pick`.
            return self.tape.chosen(self[0], index[1])
        return self._moved(self.names[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.names[index] = self.tape.lift(value).astype(self.dtype).names

    def __bool__(self) -> bool:
        raise TypeError("traced code cannot branch on a value; use `where`")

    def __array__(self, *args: Any, **options: Any) -> np.ndarray:
        raise TypeError("a traced array has no values")

    def astype(self, dtype: Any, copy: bool = False) -> "Traced":
        if np.dtype(dtype) == self.dtype:
            return self
        return self.tape.write(f"tl.cast({{}}, {_triton_type(dtype)})", self.names, dtype=dtype)

    def clip(self, low: Any, high: Any = None) -> Any:
        raised = self if low is None else np.maximum(self, low)
        return raised if high is None else np.minimum(raised, high)

    def copy(self) -> "Traced":
        return self._moved(self.names.copy())

    def reshape(self, *shape: Any) -> "Traced":
        return self._moved(self.names.reshape(*shape))

    def transpose(self, *axes: int) -> "Traced":
        return self._moved(self.names.transpose(*axes))

    def mean(self, axis: int) -> "Traced":
        return self.sum(axis) / self.shape[axis]

    def cumsum(self, axis: int) -> "Traced":
        sums = [x.names for x in accumulate(self._moved(np.moveaxis(self.names, axis, 0)))]
        return self._moved(np.stack(sums, axis))

    def _folded(self, operation: np.ufunc, axis: int) -> "Traced":
        return reduce(operation, self._moved(np.moveaxis(self.names, axis, 0)))

    sum = partialmethod(_folded, np.add)
    amax = partialmethod(_folded, np.maximum)
    amin = partialmethod(_folded, np.minimum)
    all = partialmethod(_folded, np.bitwise_and)

    def _moved(self, names: Any) -> "Traced":
        return Traced(self.tape, names, self.dtype)


def traced(function: Callable[..., Any], *shapes: tuple[int, ...], dtype: str = "float32") -> Any:
    """`function` for kernels to call, on arguments of these shapes.

    An array is passed as the flat tuple of its entries, and shape () as itself. So is the result. Each entry may
    be a block of any shape, and blocks broadcast.
    """
    if edits.changed:  # This trace would outlast the change.
        edits.follow()
    tape, arguments = Tape(), []
    for k, shape in enumerate(shapes):
        names = [f"x{k}[{i}]" for i in range(math.prod(shape))] if shape else [f"x{k}"]
        arguments.append(Traced(tape, np.array(names, object).reshape(shape), dtype))
    results = [name for part in leaves(function(*arguments)) for name in part.names.flat]
    parameters = [f"x{k}" for k in range(len(shapes))]
    return build(function.__name__, parameters, tape.lines([f"return {', '.join(results)}"]))


def build(name: str, parameters: Sequence[str], lines: Sequence[str]) -> Any:
    """The Triton function with this body."""
    rest = f"({', '.join(parameters)}):\n" + "".join(f"    {line}\n" for line in lines)
    # Triton tells functions apart by name.
    return _built(
        re.sub(r"\W", "", name).strip("_") + "_" + hashlib.sha256(rest.encode()).hexdigest()[:8], rest
    )


def type_of(x: torch.Tensor) -> str:
    """The name of a tensor's data type."""
    return str(x.dtype).removeprefix("torch.")


@cache
def _built(name: str, rest: str) -> Any:
    source, file = f"def {name}{rest}", f"<traced {name}>"
    linecache.cache[file] = (len(source), None, source.splitlines(True), file)  # Triton reads the source.
    scope: dict[str, Any] = {"tl": tl, "__name__": __name__}
    exec(compile(source, file, "exec"), scope)
    return triton.jit(scope[name], do_not_specialize=["rows"])


def _circle(angle: Traced) -> tuple[Any, Any]:
    """Cosine and sine, by Taylor's series of the half angle. Triton's own keep a stack frame, for huge angles."""
    turns = np.floor(angle * (1 / math.tau) + 0.5)
    half = 0.5 * (angle - turns * 6.28125 - turns * (math.tau - 6.28125))
    cos = sin = 1.0
    for k in range(12, 0, -2):
        cos, sin = (
            1.0 - half * half * cos * (1 / (k * (k - 1))),
            1.0 - half * half * sin * (1 / (k * (k + 1))),
        )
    sin = sin * half
    return cos * cos - sin * sin, 2.0 * sin * cos


def _literal(x: Any) -> str:
    return f"({x!r})" if math.isfinite(x) else f'float("{x}")'


def _common(operands: Sequence[Traced]) -> str:
    kinds = {x.dtype.kind for x in operands}
    return "float32" if "f" in kinds else "bool" if kinds == {"b"} else "int64"


def _triton_type(dtype: Any) -> str:
    return "tl.int1" if np.dtype(dtype) == bool else f"tl.{np.dtype(dtype).name}"
