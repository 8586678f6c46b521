"""Moving lanes to and from C-ordered arrays. Offsets count elements, and nothing checks bounds."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from swarmenv.backends.cpu.lanes import FLOATS, LANES, WORDS, has, lesser, shuffle
from swarmenv.backends.cpu.runtime import WIDTH, shared

_WIDE = 8
"""From this many columns on, a full transpose beats a general shuffle."""


def address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, vector_type: Any) -> Any:
    """Code for a pointer of any type to an array's element."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector_type.as_pointer())


def _interleave(builder: Any, vectors: list[Any]) -> Any:
    """One long vector: lane 0 of each, then lane 1 of each, and so on."""
    count = len(vectors)
    while len(vectors) > 1:
        pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
        vectors = [shuffle(builder, a, b, list(range(2 * a.type.count))) for a, b in pairs]
    order = [k * WIDTH + lane for lane in range(WIDTH) for k in range(count)]
    return shuffle(builder, vectors[0], vectors[0], order)


def _zipped(builder: Any, vectors: list[Any], unit: int) -> list[Any]:
    """Transpose n vectors in squares of n by n cells, each of `unit` lanes, by rounds of zipping."""
    half, span = len(vectors) // 2, len(vectors) * unit
    orders = [
        [
            square + (start + cell // 2) * unit + cell % 2 * WIDTH + lane
            for square, cell, lane in product(range(0, WIDTH, span), range(2 * half), range(unit))
        ]
        for start in (0, half)
    ]
    for _ in range(half.bit_length()):
        vectors = [
            shuffle(builder, vectors[k], vectors[k + half], order) for k in range(half) for order in orders
        ]
    return vectors


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose 16 vectors. On narrow registers, shuffles are cheap only within or of whole groups of four."""
    if has("avx512f"):
        return _zipped(builder, vectors, 1)
    squares = [_zipped(builder, vectors[k : k + 4], 1) for k in range(0, WIDTH, 4)]
    columns = [_zipped(builder, list(group), 4) for group in zip(*squares, strict=True)]
    return [columns[k % 4][k // 4] for k in range(WIDTH)]


def _at(builder: Any, pointer: Any, offset: Any, count: int = WIDTH) -> Any:
    """The address of `count` floats, `offset` floats further on."""
    first = builder.bitcast(pointer, ir.FloatType().as_pointer())
    offset = ir.IntType(64)(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(first, [offset]), ir.VectorType(ir.FloatType(), count).as_pointer())


def copy_rows(builder: Any, target: Any, source: Any, rows: Any, row_bytes: int) -> None:
    """Code that copies between two pointers."""
    raw = ir.IntType(8).as_pointer()
    cgutils.raw_memcpy(builder, builder.bitcast(target, raw), builder.bitcast(source, raw), rows, row_bytes)


@intrinsic
def load(typer: Any, array: Any, offset: Any) -> Any:
    """16 consecutive floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, array, args[0], args[1], FLOATS), align=4)

    return LANES(array, types.intp), emit


@intrinsic
def store(typer: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write 16 consecutive floats or words."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, array, args[0], args[1], value.vector), align=4)

    return types.none(array, types.intp, value), emit


@intrinsic(prefer_literal=True)
def load_rows(typer: Any, array: Any, first: Any, rows: Any, width: Any) -> Any:
    """The columns of up to 16 rows of a constant `width`: lanes, or words from int64. The rest hold zero."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    count, kind = width.literal_value, WORDS if array.dtype == types.int64 else LANES
    block = ir.VectorType(ir.IntType(64) if kind == WORDS else ir.FloatType(), WIDTH * count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address(context, builder, array, args[0], builder.mul(args[1], args[1].type(count)), block)
        buffer = cgutils.alloca_once(builder, block)
        partial = builder.icmp_signed("<", args[2], args[2].type(WIDTH))
        with builder.if_then(partial, likely=False):
            builder.store(block(None), buffer)
            copy_rows(builder, buffer, start, args[2], count * array.dtype.bitwidth // 8)
        source = builder.select(partial, buffer, start)
        if count >= _WIDE:  # Each row is read as 16 floats, the last one so that it ends with the block.
            starts = [min(row * count, WIDTH * count - WIDTH) for row in range(WIDTH)]
            lines = [builder.load(_at(builder, source, k), align=4) for k in starts]
            lines[-1] = shuffle(builder, lines[-1], lines[-1], [(k - count) % WIDTH for k in range(WIDTH)])
            columns = _transposed(builder, lines)[:count]
        else:
            data = builder.load(source, align=4)
            data = builder.trunc(data, ir.VectorType(ir.IntType(32), block.count)) if kind == WORDS else data
            columns = [shuffle(builder, data, data, list(range(k, block.count, count))) for k in range(count)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(kind, count)(array, types.intp, types.intp, width), emit


@intrinsic
def store_rows(typer: Any, array: Any, first: Any, rows: Any, columns: Any) -> Any:
    """Write a tuple of columns as up to 16 rows."""
    count = len(columns)
    block = ir.VectorType(ir.FloatType(), WIDTH * count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = cgutils.unpack_tuple(builder, args[3])
        start = address(context, builder, array, args[0], builder.mul(args[1], args[1].type(count)), block)
        buffer = cgutils.alloca_once(builder, block)
        partial = builder.icmp_signed("<", args[2], args[2].type(WIDTH))
        target = builder.select(partial, buffer, start)
        if count < _WIDE:
            builder.store(_interleave(builder, vectors), target, align=1)
        else:  # Each row is written as 16 floats, and the next one overwrites the excess.
            *lines, last = _transposed(builder, vectors + [FLOATS(ir.Undefined)] * (WIDTH - count))
            for row, line in enumerate(lines):
                builder.store(line, _at(builder, target, row * count), align=4)
            last = shuffle(builder, last, last, list(range(count)))
            builder.store(last, _at(builder, target, len(lines) * count, count), align=4)
        with builder.if_then(partial, likely=False):
            copy_rows(builder, start, buffer, args[2], count * array.dtype.bitwidth // 8)

    return types.none(array, types.intp, types.intp, columns), emit


@intrinsic
def _transpose_tile(typer: Any, target: Any, at: Any, source: Any, start: Any, stride: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = address(context, builder, target, args[0], args[1], FLOATS)
        corner = address(context, builder, source, args[2], args[3], FLOATS)
        offsets = [builder.mul(args[4], args[4].type(row)) for row in range(WIDTH)]
        lines = [builder.load(_at(builder, corner, offset), align=4) for offset in offsets]
        for k, column in enumerate(_transposed(builder, lines)):
            builder.store(column, _at(builder, to, k * WIDTH), align=4)

    return types.none(target, types.intp, source, types.intp, types.intp), emit


@intrinsic
def largest(typer: Any, value: Any) -> Any:
    """The largest of the 16 values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        for shift in (8, 4, 2, 1):
            other = shuffle(builder, x, x, [(lane + shift) % WIDTH for lane in range(WIDTH)])
            x = builder.select(builder.fcmp_ordered("<", other, x), x, other)
        return builder.extract_element(x, ir.IntType(32)(0))

    return types.float32(LANES), emit


@shared
def transpose(target: Any, source: Any, first: int, rows: int) -> None:
    """Copy `rows` rows of `source` (B, K) into the columns of `target` (K, 16)."""
    size = source.shape[1]
    if rows == WIDTH and size >= WIDTH:
        for k in range(0, size, WIDTH):
            column = lesser(k, size - WIDTH)
            _transpose_tile(target, column * WIDTH, source, first * size + column, size)
        return
    for lane in range(rows):
        for k in range(size):
            target[k, lane] = source[first + lane, k]


def _allocate(context: Any, builder: Any, array_type: Any, shape: list[Any]) -> Any:
    strides = [context.get_constant(types.intp, array_type.dtype.bitwidth // 8)]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 64)
    data, array = context.nrt.meminfo_data(builder, memory), context.make_array(array_type)(context, builder)
    cgutils.memset(builder, data, strides[0], 0)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=memory
    )
    return array._getvalue()


@intrinsic
def zeros(typer: Any, count: Any, dtype: Any) -> Any:
    """A flat `numpy.zeros` that starts on a cache line, and takes no time to compile."""
    flat = types.Array(dtype.instance_type, 1, "C")
    return flat(types.intp, dtype), lambda context, builder, _, args: _allocate(
        context, builder, flat, args[:1]
    )


@intrinsic
def scratch(typer: Any, rows: Any) -> Any:
    """Zeroed floats (rows, 16) that start on a cache line, so that no load or store straddles two."""
    table = types.Array(types.float32, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _allocate(context, builder, table, [args[0], args[0].type(WIDTH)])

    return table(types.intp), emit


@intrinsic
def clear(typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """Set `count` elements to zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        size = builder.mul(args[2], args[2].type(array.dtype.bitwidth // 8))
        cgutils.memset(builder, address(context, builder, array, args[0], args[1], ir.IntType(8)), size, 0)

    return types.none(array, types.intp, types.intp), emit


@intrinsic
def move(typer: Any, target: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """Copy `count` elements from one array to another of the same type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = address(context, builder, target, args[0], args[1], FLOATS)
        origin = address(context, builder, source, args[2], args[3], FLOATS)
        copy_rows(builder, to, origin, args[4], target.dtype.bitwidth // 8)

    return types.none(target, types.intp, source, types.intp, types.intp), emit


@intrinsic
def same(typer: Any, one: Any, at: Any, other: Any, start: Any, count: Any) -> Any:
    """Whether `count` elements of two arrays of one type have the same bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (address(context, builder, one, args[k], args[k + 1], ir.IntType(8)) for k in (0, 2))
        size = builder.mul(args[4], args[4].type(one.dtype.bitwidth // 8))
        kind = ir.FunctionType(ir.IntType(32), [a.type, b.type, size.type])
        order = builder.call(cgutils.get_or_insert_function(builder.module, kind, "memcmp"), [a, b, size])
        return builder.icmp_signed("==", order, order.type(0))

    return types.boolean(one, types.intp, other, types.intp, types.intp), emit


@intrinsic
def prefetch(typer: Any, array: Any, offset: Any) -> Any:
    """Begin to fetch an element into the second cache. An offset beyond the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place, word = address(context, builder, array, args[0], args[1], ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [place, word(0), word(2), word(1)])

    return types.none(array, types.intp), emit
