"""Numba number types that hold 16 values: float32 (`Lanes`) and 32-bit words (`Words`).

With them a kernel plays 16 games at once, and the rules' and the hash's own functions compile to SIMD code
unchanged. LLVM maps them onto whatever registers the processor has. Python numbers mix in as constants.
"""

import operator
import platform
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from swarmenv import arrays, hashing
from swarmenv.backends.cpu.runtime import WIDTH, inlined

FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
INTS = ir.VectorType(ir.IntType(32), WIDTH)
ENTRIES = 8
"""The longest table that `lookup` reads: one AVX2 register, or two of NEON's."""
ON_ARM = platform.machine().lower() in ("aarch64", "arm64")


class Lanes(types.Type):
    """Sixteen float32 values."""

    scalar, vector = types.float32, FLOATS


class Words(types.Type):
    """Sixteen unsigned 32-bit integers, whose arithmetic wraps."""

    scalar, vector = types.uint32, INTS


LANES, WORDS = Lanes("Lanes"), Words("Words")


@register_model(Lanes)
@register_model(Words)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def spread(builder: Any, number: Any) -> Any:
    """Code that puts a number in every lane."""
    first = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTS(None))


def _define(
    function: Any, takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any], *, own: bool = False
) -> None:
    """Give `function` a meaning on vectors. `emit(builder, *vectors)` writes its LLVM code.

    A plain number may stand for any argument, and for all of them if the function is the kernels' `own`.
    """

    def result(*args: Any) -> Any:
        usable = all(
            arg == kind or isinstance(arg, types.Number) for arg, kind in zip(args, takes, strict=True)
        )
        return gives if usable and (own or any(arg in takes for arg in args)) else None

    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[len(takes)])

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def widened(value: Any, given: Any, kind: Any) -> Any:
            if given == kind:
                return value
            return spread(builder, context.cast(builder, value, given, kind.scalar))

        return emit(builder, *map(widened, args, signature.args, takes))

    for kinds in product(*((type(kind), types.Number) for kind in takes)):
        if own or set(kinds) != {types.Number}:
            lower_builtin(function, *kinds)(lower)


def operation(*takes: Any, gives: Any = LANES) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that writes LLVM code into an operation that kernels can call."""

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        def handle(*args: Any) -> Any:
            raise TypeError(f"{emit.__name__} exists only inside kernels")

        _define(handle, takes, gives, emit, own=True)
        return handle

    return register


def has(feature: str) -> bool:
    """Whether the processor that kernels are compiled for has a feature, by LLVM's name for it."""
    return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    """Code that picks lanes from a and b, numbered on from one to the other."""
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def called(builder: Any, name: str, gives: Any, *args: Any) -> Any:
    """Code that calls a function of LLVM's by its full name."""
    signature = ir.FunctionType(gives, [x.type for x in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def permuted(builder: Any, table: Any, index: Any) -> Any:
    """Code for `table[index]`, lane by lane, on any processor."""
    result = table.type(None)
    for lane in map(ir.IntType(32), range(WIDTH)):
        entry = builder.extract_element(table, builder.extract_element(index, lane))
        result = builder.insert_element(result, entry, lane)
    return result


def native(name: str, vector: Any = FLOATS) -> Callable[..., Any]:
    """Code that calls one of LLVM's elementwise functions."""

    def emit(builder: Any, *args: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{'f' if vector is FLOATS else 'i'}32"
        return called(builder, full_name, vector, *args)

    return emit


@operation(LANES)
def splat(builder: Any, x: Any) -> Any:
    """A number in every lane."""
    return x


@operation(WORDS, gives=WORDS)
def counting(builder: Any, first: Any) -> Any:
    """The 16 integers from `first` up."""
    return builder.add(first, INTS(list(range(WIDTH))))


@operation(WORDS)
def to_lanes(builder: Any, x: Any) -> Any:
    """Small integers as floats."""
    return builder.sitofp(x, FLOATS)


def _neon_lookup(builder: Any, table: Any, index: Any) -> Any:
    """NEON's `tbl` picks bytes from two registers, so index i becomes the bytes 4 i to 4 i + 3."""
    register = ir.VectorType(ir.IntType(8), 16)

    def registers(x: Any) -> list[Any]:
        return [
            builder.bitcast(shuffle(builder, x, x, range(k, k + 4)), register) for k in range(0, WIDTH, 4)
        ]

    places = builder.add(builder.mul(index, INTS([0x04040404] * WIDTH)), INTS([0x03020100] * WIDTH))
    entries = registers(table)[:2]
    a, b, c, d = (
        called(builder, "llvm.aarch64.neon.tbl2.v16i8", register, *entries, four)
        for four in registers(places)
    )
    halves = shuffle(builder, a, b, range(32)), shuffle(builder, c, d, range(32))
    return builder.bitcast(shuffle(builder, halves[0], halves[1], range(64)), FLOATS)


@operation(LANES, WORDS)
def lookup(builder: Any, table: Any, index: Any) -> Any:
    """`table[index]`, lane by lane, for indices below ENTRIES."""
    if ON_ARM:
        return _neon_lookup(builder, table, index)
    if has("avx2") and not has("avx512f"):  # LLVM finds AVX-512's permutation by itself, but not this one.
        entries = shuffle(builder, table, table, range(ENTRIES))
        halves = [shuffle(builder, index, index, range(at, at + ENTRIES)) for at in (0, ENTRIES)]
        low, high = (called(builder, "llvm.x86.avx2.permps", entries.type, entries, half) for half in halves)
        return shuffle(builder, low, high, range(WIDTH))
    return permuted(builder, table, index)


@operation(LANES, LANES, LANES, LANES)
def if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@operation(LANES, LANES, LANES)
def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, which the compiler may not regroup with the sums around it."""
    return native("fmuladd")(builder, a, b, c)


@operation(LANES, LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger of two, lane by lane."""
    return builder.select(builder.fcmp_ordered("<", b, a), a, b)


@operation(LANES, LANES)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """The smaller of two, lane by lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def lesser(a: Any, b: Any) -> Any:
    """`min` of two floats or signed integers. Numba takes 50 ms to compile each use of its own."""
    return a if a < b else b


def greater(a: Any, b: Any) -> Any:
    """`max`, in the same way."""
    return a if a > b else b


def _extreme(function: Any, relation: str) -> None:
    type_callable(function)(lambda context: lambda a, b: context.unify_types(*map(types.unliteral, (a, b))))

    @lower_builtin(function, types.Number, types.Number)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        a, b = (context.cast(builder, *given, kind) for given in zip(args, signature.args, strict=True))
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
        return builder.select(compare(relation, a, b), a, b)


def _clamped(builder: Any, x: Any, top: bool = True) -> Any:
    """Floats from zero up sort as their bits do, and integer comparisons are the quicker ones."""
    bits = native("smax", INTS)(builder, builder.bitcast(x, INTS), INTS(None))
    if top:
        bits = native("smin", INTS)(builder, bits, builder.bitcast(FLOATS([1.0] * WIDTH), INTS))
    return builder.bitcast(bits, FLOATS)


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*args, **options)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    # Sums and products may be regrouped. Differences may not: the kernels order them to keep precision.
    _flags = ("contract", "reassoc", "nsz") if _name in ("add", "mul") else ("contract",)
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, (LANES, LANES), LANES, _instruction(_code, flags=_flags))
for _name, _code in (("add", "add"), ("mul", "mul"), ("xor", "xor"), ("and_", "and_"), ("rshift", "lshr")):
    _define(getattr(operator, _name), (WORDS, WORDS), WORDS, _instruction(_code))
_extreme(lesser, "<")
_extreme(greater, ">")
_define(operator.neg, (LANES,), LANES, _instruction("fneg"))
_define(abs, (LANES,), LANES, native("fabs"))
_define(arrays.sqrt, (LANES,), LANES, native("sqrt"))
_define(arrays.clip01, (LANES,), LANES, _clamped)
_define(arrays.positive, (LANES,), LANES, lambda builder, x: _clamped(builder, x, top=False))
for _function in (arrays.sigmoid, hashing.mix, hashing.key, hashing.word, hashing.choice):
    inlined(_function)
