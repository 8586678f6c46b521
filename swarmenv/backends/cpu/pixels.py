"""The vector code of the rasters: summing a tile, turning it into bytes, and interleaving planes of bytes.

It is written for LLVM directly, since Numba would take several seconds to compile the same from Python.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from swarmenv.backends.cpu.lanes import FLOATS, INTS, LANES, has, native, shuffle, spread
from swarmenv.backends.cpu.memory import address, copy_rows
from swarmenv.backends.cpu.runtime import WIDTH

BAND = 8
"""The rows of a tile, which is 16 pixels wide."""
TILE = BAND * WIDTH
RUN = 2 * WIDTH
"""The pixels that are interleaved at once."""

_BYTE = ir.IntType(8)
_PIECE = ir.VectorType(_BYTE, WIDTH)


def _moved(builder: Any, pointer: Any, offset: Any, pointee: Any) -> Any:
    offset = ir.IntType(64)(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(pointer, [offset]), pointee.as_pointer())


@intrinsic
def sum_tile(typer: Any, tiles: Any, at: Any, profiles: Any, x: Any, y: Any, listed: Any, count: Any) -> Any:
    """Write Σ profiles[x + k : +16] ⊗ profiles[y + k : +8] over k in listed[:count]. Gives each column's maximum."""
    at_once = BAND if has("avx512f") else BAND // 2  # Eight rows would take all of AVX2's registers.

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out = address(context, builder, tiles, args[0], args[1], FLOATS)
        across, down = (address(context, builder, profiles, args[2], k, ir.FloatType()) for k in args[3:5])
        sums = []
        for first in range(0, BAND, at_once):
            rows = [cgutils.alloca_once_value(builder, FLOATS(None)) for _ in range(at_once)]
            with cgutils.for_range(builder, args[6]) as loop:
                k = builder.load(address(context, builder, listed, args[5], loop.index, ir.IntType(64)))
                line = builder.load(_moved(builder, across, k, FLOATS), align=4)
                for row, total in enumerate(rows, first):
                    height = builder.load(builder.gep(builder.gep(down, [k]), [k.type(row)]))
                    term = line, spread(builder, height), builder.load(total)
                    builder.store(native("fmuladd")(builder, *term), total)
            for row, total in enumerate(rows, first):
                sums.append(builder.load(total))
                builder.store(sums[-1], _moved(builder, out, row, FLOATS), align=4)
            while len(sums) > 1:
                a, b, *sums = sums
                sums.append(builder.select(builder.fcmp_ordered("<", b, a), a, b))
        return sums[0]

    return LANES(tiles, types.intp, profiles, types.intp, types.intp, listed, types.intp), emit


def _bytes(builder: Any, upper: Any, lower: Any) -> Any:
    """Two vectors of integers as 32 bytes, held within 0 and 255."""
    if not has("avx2") or has("avx512f"):
        first, second = (
            native("smin", INTS)(builder, native("smax", INTS)(builder, x, INTS(None)), INTS([255] * WIDTH))
            for x in (upper, lower)
        )
        return shuffle(builder, builder.trunc(first, _PIECE), builder.trunc(second, _PIECE), range(RUN))

    def packed(name: str, a: Any, b: Any) -> Any:
        narrow = ir.VectorType(ir.IntType(a.type.element.width // 2), 2 * a.type.count)
        signature = ir.FunctionType(narrow, [a.type, a.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b])

    halves = ([shuffle(builder, x, x, range(at, at + 8)) for at in (0, 8)] for x in (upper, lower))
    mixed = packed("llvm.x86.avx2.packuswb", *(packed("llvm.x86.avx2.packssdw", *pair) for pair in halves))
    return shuffle(
        builder, mixed, mixed, [4 * four + k for four in (0, 4, 1, 5, 2, 6, 3, 7) for k in range(4)]
    )


@intrinsic
def store_tile(typer: Any, plane: Any, at: Any, stride: Any, tiles: Any, start: Any, gain: Any) -> Any:
    """Write a tile times `gain` as the nearest bytes, in rows that are `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out = address(context, builder, plane, args[0], args[1], _BYTE)
        tile = address(context, builder, tiles, args[3], args[4], FLOATS)
        scale = spread(builder, args[5]), FLOATS([0.5] * WIDTH)
        for first in range(0, BAND, 2):
            rows = (builder.load(_moved(builder, tile, first + k, FLOATS), align=4) for k in range(2))
            both = _bytes(
                builder, *(builder.fptosi(native("fmuladd")(builder, x, *scale), INTS) for x in rows)
            )
            for k in range(2):
                target = _moved(builder, out, builder.mul(args[2], args[2].type(first + k)), _PIECE)
                builder.store(
                    shuffle(builder, both, both, range(k * WIDTH, (k + 1) * WIDTH)), target, align=1
                )

    return types.none(plane, types.intp, types.intp, tiles, types.intp, types.float32), emit


def _within_halves(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    """The same choice of 16 from each half of a and b, where b's bytes are numbered from 16."""
    return shuffle(builder, a, b, [half + k % WIDTH + k // WIDTH * RUN for half in (0, WIDTH) for k in order])


def _interleaved(builder: Any, channels: list[Any]) -> list[Any]:
    """Vectors whose low halves hold the first 16 pixels, channel by channel, and whose high halves the others.

    Processors shuffle quickly only within 16 bytes. So the channels are zipped in groups of a power of two, after
    which each 16 bytes of the result come from a few vectors.
    """
    count, zips = (
        len(channels),
        [[at + k // 2 + k % 2 * WIDTH for k in range(WIDTH)] for at in (0, WIDTH // 2)],
    )
    vectors: list[Any] = []
    places: dict[int, tuple[int, int]] = {}
    while (first := len(vectors)) < count:
        size = 1 << (count - first).bit_length() - 1
        group = channels[first : first + size]
        for _ in range(size.bit_length() - 1):
            pairs = zip(group[: size // 2], group[size // 2 :], strict=True)
            group = [_within_halves(builder, a, b, order) for a, b in pairs for order in zips]
        vectors += group
        for k in range(size * WIDTH):
            places[k // size * count + first + k % size] = first + k // WIDTH, k % WIDTH
    results = []
    for start in range(0, count * WIDTH, WIDTH):
        wanted, result = [places[start + k] for k in range(WIDTH)], vectors[0]
        for source in sorted({vector for vector, _ in wanted}):
            order = [WIDTH + byte if vector == source else k for k, (vector, byte) in enumerate(wanted)]
            result = _within_halves(builder, result, vectors[source], order)
        results.append(result)
    return results


@intrinsic
def interleave(
    typer: Any, image: Any, pixel: Any, room: Any, planes: Any, at: Any, area: Any, bounds: Any
) -> Any:
    """Write RUN pixels, or as many as there is `room` for, from planes that are `area` apart.

    The type of the tuple `bounds`, one longer than the channels, tells the compiler how many there are.
    """
    count = len(bounds) - 1

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out = address(context, builder, image, args[0], builder.mul(args[1], args[1].type(count)), _PIECE)
        source, run = address(context, builder, planes, args[3], args[4], _BYTE), ir.VectorType(_BYTE, RUN)
        offsets = (builder.mul(args[5], args[5].type(c)) for c in range(count))
        channels = [builder.load(_moved(builder, source, offset, run), align=1) for offset in offsets]
        buffer = cgutils.alloca_once(builder, _PIECE, 2 * count)
        partial = builder.icmp_signed("<", args[2], args[2].type(RUN))
        target, vectors = builder.select(partial, buffer, out), _interleaved(builder, channels)
        pieces = [shuffle(builder, x, x, range(half, half + WIDTH)) for half in (0, WIDTH) for x in vectors]
        for k, piece in enumerate(pieces):
            builder.store(piece, _moved(builder, target, k, _PIECE), align=1)
        with builder.if_then(partial, likely=False):
            copy_rows(builder, out, buffer, args[2], count)

    return types.none(image, types.intp, types.intp, planes, types.intp, types.intp, bounds), emit
