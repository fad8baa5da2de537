"""Compute on eight doubles at once, or on the sixteen singles that an array of those gives.

Loads and stores are not bounds-checked: use arrays from `buffer`, or `load_until`.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xemos.core.arrays import Floats
from xemos.core.vector.jit import inline
from xemos.core.vector.lane_types import (
    DOUBLES,
    FUSE,
    INDEX,
    SINGLES,
    Vector,
    broadcast,
    kind_of,
    on_vectors,
    shuffle,
)

WIDTH = DOUBLES.width
Lanes = Any  # Exists only inside compiled code.

_LINE = 64  # Bytes in a cache line, and in a vector.


def buffer(rows: int, columns: int, dtype: type = np.float64, *, zeroed: bool = True) -> Floats:
    """An array whose rows start on cache lines and hold whole vectors."""
    # An odd number of lines keeps rows in different cache sets.
    each = _LINE // np.dtype(dtype).itemsize
    lines = -(-columns // each) | 1
    raw = (np.zeros if zeroed else np.empty)((rows * lines + 1) * _LINE, np.uint8)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _LINE
    return np.ndarray((rows, lines * each), dtype, raw, skip)


def _call_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind, count = ir.FunctionType(vector.type, [vector.type]), vector.type.count
        label = f"llvm.{name}.v{count}f{8 * _LINE // count}"
        function = cgutils.get_or_insert_function(builder.module, kind, label)
        return builder.call(function, [vector])

    return on_vectors(emit)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return DOUBLES(value), on_vectors(lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return 0, 1, ... 7."""
    return DOUBLES(), lambda *_: DOUBLES.llvm([float(lane) for lane in range(WIDTH)])


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return kind_of(x)(x), _call_llvm("sqrt")


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return kind_of(x)(x), _call_llvm("fabs")


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return kind_of(mask)(mask, yes, no), on_vectors(
        lambda builder, *values: builder.select(*values)
    )


def _folded(builder: Any, vector: Any, width: int) -> Any:
    """Add halves until so many doubles are left."""
    while (half := vector.type.count // 2) >= width:
        halves = (shuffle(builder, list(range(at, at + half)), vector) for at in (0, half))
        vector = builder.fadd(*halves)
    return _as(builder, vector, ir.DoubleType())


def _as(builder: Any, vector: Any, element: Any) -> Any:
    if vector.type.element == element:
        return vector
    convert = builder.fpext if element == ir.DoubleType() else builder.fptrunc
    return convert(vector, ir.VectorType(element, vector.type.count))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Add up the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        return builder.extract_element(_folded(builder, vector, 1), INDEX(0))

    return types.float64(x), on_vectors(emit)


@intrinsic
def by_precision(_: Any, x: Any, pair: Any) -> Any:
    """The first of a pair if `x` holds doubles, and else the second."""
    at = int(x == SINGLES)
    return pair[at](x, pair), lambda context, builder, signature, values: builder.extract_value(
        values[1], at
    )


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit` gets the length of a number's fraction in bits, then the vectors' bit patterns."""

    def on_numbers(builder: Any, *vectors: Any) -> Any:
        count = vectors[0].type.count
        kind = ir.VectorType(ir.IntType(8 * _LINE // count), count)
        fraction = kind([52 if count == WIDTH else 23] * count)
        bits = emit(builder, fraction, *(builder.bitcast(vector, kind) for vector in vectors))
        return builder.bitcast(bits, vectors[0].type)

    return on_vectors(on_numbers)


@intrinsic
def into_exponent(_: Any, x: Any) -> Any:
    """Shift each lane's lowest bits to where a number has its exponent."""
    return x(x), _on_bits(lambda builder, fraction, bits: builder.shl(bits, fraction))


@intrinsic
def out_of_exponent(_: Any, x: Any) -> Any:
    return x(x), _on_bits(lambda builder, fraction, bits: builder.lshr(bits, fraction))


@intrinsic
def merge_bits(_: Any, x: Any, y: Any) -> Any:
    """Bitwise or."""
    return x(x, y), _on_bits(lambda builder, _, a, b: builder.or_(a, b))


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a tuple of coefficients, lowest first, by Estrin's short dependency chains."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power, packed = values
        scalars = cgutils.unpack_tuple(builder, packed)
        terms = [broadcast(context, builder, scalar, types.float64, x) for scalar in scalars]
        while len(terms) > 1:
            terms = [
                builder.fadd(low, builder.fmul(high, power, flags=FUSE), flags=FUSE)
                for low, high in zip(terms[::2], terms[1::2], strict=False)
            ] + terms[len(terms) // 2 * 2 :]
            power = builder.fmul(power, power)
        return terms[0]

    return x(x, coefficients), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, values[1:3])
    return builder.bitcast(pointer, vector.as_pointer())


def _lanes_of(array: Any) -> Vector | None:
    kinds = {kind.dtype: kind for kind in (DOUBLES, SINGLES)}
    return kinds.get(array.dtype) if (array.ndim, array.layout) == (2, "C") else None


@intrinsic
def width(_: Any, array: Any) -> Any:
    """How many values `load` reads from it."""
    kind = _lanes_of(array)
    return kind and (
        types.intp(array),
        lambda context, *_: context.get_constant(types.intp, kind.width),
    )


@intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    """Of the kind that `load` reads from it."""
    kind = _lanes_of(array)
    return kind and (kind(array), lambda *_: kind.llvm(None))


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Read one vector from `array[row, column:]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, signature, values, signature.return_type.llvm)
        return builder.load(place, align=4)

    kind = _lanes_of(array)
    return kind and (kind(array, types.intp, types.intp), generate)


@intrinsic
def load_block(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Like `load`, from four rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, kind = [], signature.return_type
        for step in range(len(kind)):
            at = values[0], builder.add(values[1], values[1].type(step)), values[2]
            place = _address(context, builder, signature, at, kind.dtype.llvm)
            vectors.append(builder.load(place, align=4))
        return context.make_tuple(builder, kind, vectors)

    kind = _lanes_of(array)
    return kind and (types.UniTuple(kind, 4)(array, types.intp, types.intp), generate)


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for what a `load` there will need. The place may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, INDEX(0), INDEX(2), INDEX(1)])  # To read, soon, data.
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a vector's lanes to `array[row, column:]`, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = broadcast(context, builder, values[3], signature.args[3])
        vector = _as(builder, vector, context.get_value_type(array.dtype))
        builder.store(vector, _address(context, builder, signature, values, vector.type), align=4)
        return context.get_dummy_value()

    return _lanes_of(array) and (types.none(array, types.intp, types.intp, value), generate)


@intrinsic
def add_totals(_: Any, array: Any, row: Any, column: Any, four: Any) -> Any:
    """Add the totals of four vectors to `array[row, column : column + 4]`, sharing the shuffles."""

    def fold(builder: Any, a: Any, b: Any, run: int) -> Any:
        """Add neighbouring runs of lanes, and take those of `a` and `b` in turn."""
        count = a.type.count
        starts = [at + other for at in range(0, count, 2 * run) for other in (0, count)]
        low = [start + lane for start in starts for lane in range(run)]
        return builder.fadd(*(shuffle(builder, [i + by for i in low], a, b) for by in (0, run)))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, values[3])
        totals = _folded(
            builder, fold(builder, fold(builder, a, b, 1), fold(builder, c, d, 1), 2), 4
        )
        place = _address(context, builder, signature, values, totals.type)
        builder.store(builder.fadd(builder.load(place, align=8), totals), place, align=8)
        return context.get_dummy_value()

    return (
        (types.none(array, types.intp, types.intp, four), generate)
        if _lanes_of(array) == DOUBLES
        else None
    )


@inline
def load_until(array: Floats, row: int, column: int, stop: int, fill: float) -> Lanes:
    """Like `load`, but with `fill` from column `stop` on, and safe at the array's end."""
    if column + WIDTH <= stop:
        return load(array, row, column)
    values = splat(fill)
    for lane in range(stop - column - 1, -1, -1):
        values = where(lane_numbers() < lane + 0.5, array[row, column + lane], values)
    return values


@inline
def is_number(x: Lanes) -> Lanes:
    """A mask of the finite lanes."""
    return absolute(x) < np.inf


@inline
def add_to(sums: Floats, row: int, value: Lanes) -> None:
    """Add to the first vector of a row."""
    store(sums, row, 0, load(sums, row, 0) + value)


@inline
def at_least(x: Lanes, bound: Lanes) -> Lanes:
    """The larger of the two; NaN in `x` stays NaN."""
    return where(x < bound, bound, x)


@inline
def at_most(x: Lanes, bound: Lanes) -> Lanes:
    """The smaller of the two; NaN in `x` stays NaN."""
    return where(x > bound, bound, x)
