"""The exponential and the logarithm on lanes, and the rules' operations on the kernels' plain floats."""

import math
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from swarmenv import arrays
from swarmenv.backends.cpu.lanes import FLOATS, INTS, LANES, has, larger, native, operation, smaller, spread
from swarmenv.backends.cpu.runtime import WIDTH

_LN2, _SQRT2 = math.log(2), math.sqrt(2)
_LN2_HEAD = 355 / 512  # Few bits, so that its multiples are exact.
ROUGH = (0.9999281, 0.6932610, 0.2426111, 0.05517167)
FINE = (1.000000075, 0.6931471880, 0.2402210749, 0.05550357114, 0.009676031918, 0.001339086336)
"""Polynomials for 2**x on [-0.5, 0.5], with relative errors of 8e-5 and 1e-7."""

_nearest = operation(LANES)(native("rint"))


@operation(LANES)
def _power_of_two(builder: Any, n: Any) -> Any:
    biased = builder.add(builder.fptosi(n, INTS), INTS([127] * WIDTH))
    return builder.bitcast(builder.shl(biased, INTS([23] * WIDTH)), FLOATS)


@operation(LANES)
def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, INTS), INTS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, INTS([127] * WIDTH)), FLOATS)


@operation(LANES)
def _without_mantissa(builder: Any, x: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(x, INTS), INTS([0x7F800000] * WIDTH)), FLOATS)


@intrinsic
def exp2(typer: Any, x: Any, polynomial: Any) -> Any:
    """2**x for x up to 127, by ROUGH or FINE. It stays above 2**-50, so that no product of two is subnormal."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floor, rounder = FLOATS([-50.0] * WIDTH), FLOATS([1.5 * 2**23] * WIDTH)
        held = builder.select(builder.fcmp_ordered("<", floor, args[0]), args[0], floor)
        whole = builder.fadd(held, rounder)  # Its low bits are the nearest integer.
        rest = builder.fsub(held, builder.fsub(whole, rounder))
        numbers = cgutils.unpack_tuple(builder, args[1])
        value, *others = (spread(builder, builder.fptrunc(c, FLOATS.element)) for c in reversed(numbers))
        for coefficient in others:
            value = native("fmuladd")(builder, value, rest, coefficient)
        exponent = builder.shl(builder.bitcast(whole, INTS), INTS([23] * WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(value, INTS), exponent), FLOATS)

    return LANES(LANES, polynomial), emit


def _refined_root(builder: Any, x: Any) -> Any:
    """AVX-512's estimate and a Newton step, in two operations fewer than LLVM would spend."""
    mask = ir.IntType(WIDTH)
    signature = ir.FunctionType(FLOATS, [FLOATS, FLOATS, mask])
    estimate = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx512.rsqrt14.ps.512")
    inverse = builder.call(estimate, [x, x, mask(-1)])
    root = builder.fmul(x, inverse)
    error = native("fmuladd")(builder, root, inverse, FLOATS([-3.0] * WIDTH))
    return builder.fmul(
        builder.fmul(root, error), FLOATS([-0.5] * WIDTH), flags=("contract", "reassoc", "nsz")
    )


@operation(LANES)
def other_sqrt(builder: Any, x: Any) -> Any:
    """The root of a positive x, to 3e-7. It leaves x86's divider free, so that several can be under way."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return native("sqrt")(builder, x)
    if has("avx512f"):
        return _refined_root(builder, x)
    # LLVM turns a fast 1 / sqrt into the processor's estimate and a Newton step.
    root = native("sqrt")(builder, x)
    root.fastmath.add("fast")
    return builder.fmul(x, builder.fdiv(FLOATS([1.0] * WIDTH), root, flags=("fast",)))


def _meaning(function: Any, kind: Any = LANES) -> Callable[[Callable[..., Any]], Any]:
    def register(implementation: Callable[..., Any]) -> Any:
        options = {"forceinline": True, "no_cfunc_wrapper": True}
        return overload(function, jit_options=options, strict=False)(
            lambda x: implementation if x == kind else None
        )

    return register


@_meaning(arrays.exp)
def _exp(x: Any) -> Any:
    """Relative error under 3e-7. Arguments are held to ±87, beyond which float32 runs out."""
    x = smaller(larger(x, -87.0), 87.0)
    n = _nearest(x * (1 / _LN2))
    r = x - n * _LN2_HEAD - n * (_LN2 - _LN2_HEAD)
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _power_of_two(n)


@_meaning(arrays.log1p)
def _log1p(x: Any) -> Any:
    """Absolute error under 3e-7 for 0 <= x <= 4, the range that the rules use."""
    y = 1.0 + x
    scale = _without_mantissa(y * _SQRT2)
    s = (y - scale) / (y + scale)
    z = s * s
    return _exponent(scale) * _LN2 + s * (2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7))))


_meaning(arrays.exp, types.float64)(lambda x: math.exp(x))
_meaning(arrays.positive, types.float64)(lambda x: max(x, 0.0))
_meaning(arrays.clip01, types.float64)(lambda x: min(max(x, 0.0), 1.0))
