"""A Numba type that holds eight doubles and computes on them at once.

LLVM maps it to whatever vector registers the processor has. Unlike automatic vectorisation this
needs no fast-math, fixes the order of every sum, and cannot silently fall back to scalar code.
Loads and stores are not bounds-checked: use arrays from `buffer`, or `load_until`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xemos.core.arrays import Floats
from xemos.core.vector.jit import inline

WIDTH = 8
Lanes = Any  # Exists only inside compiled code.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def buffer(rows: int, columns: int) -> Floats:
    """Return zeros whose rows start on cache lines and hold whole vectors."""
    stride = padded(columns) | WIDTH  # An odd number of lines keeps rows in different cache sets.
    raw = np.zeros(rows * stride + WIDTH)
    skip = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[skip : skip + rows * stride].reshape(rows, stride)


class _VectorType(types.Type):
    def __init__(self, name: str, element_bits: int) -> None:
        super().__init__(name)
        self.element_bits = element_bits


_lanes = _VectorType("xemos_lanes", 64)
_mask = _VectorType("xemos_mask", 1)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = ir.DoubleType() if kind.element_bits == 64 else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator that gives `emit` its arguments as vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return generate


def _define_operator(symbol: Any, result: _VectorType, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: result if _lanes in (a, b) else None)
    for pair in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(symbol, *pair)(_on_vectors(emit))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define_operator(
            getattr(operator, _prefix + _name),
            _lanes,
            lambda builder, a, b, code=_code: getattr(builder, code)(a, b, flags=_FUSE),
        )
_define_operator(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define_operator(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
type_callable(operator.neg)(lambda _: lambda a: _lanes if a == _lanes else None)
lower_builtin(operator.neg, _VectorType)(_on_vectors(lambda builder, a: builder.fneg(a)))


def _call_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _on_vectors(emit)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return _lanes(value), _on_vectors(lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return 0, 1, ... 7."""
    return _lanes(), lambda *_: _DOUBLES([float(lane) for lane in range(WIDTH)])


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanes(x), _call_llvm("sqrt")


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return _lanes(x), _call_llvm("fabs")


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _lanes(mask, yes, no), _on_vectors(lambda builder, *values: builder.select(*values))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Add up the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        for half in 4, 2, 1:
            low = _shuffle(builder, vector, list(range(half)))
            vector = builder.fadd(low, _shuffle(builder, vector, list(range(half, 2 * half))))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(x), _on_vectors(emit)


@intrinsic
def shift_bits(_: Any, x: Any, places: Any) -> Any:
    """Shift each lane's bit pattern left, or right if the constant `places` is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None

    def emit(builder: Any, vector: Any, _: Any) -> Any:
        shift = builder.shl if places.literal_value > 0 else builder.lshr
        moved = shift(builder.bitcast(vector, _BITS), _BITS([abs(places.literal_value)] * WIDTH))
        return builder.bitcast(moved, _DOUBLES)

    return _lanes(x, places), _on_vectors(emit)


@intrinsic
def merge_bits(_: Any, x: Any, y: Any) -> Any:
    """Bitwise or."""

    def emit(builder: Any, *vectors: Any) -> Any:
        return builder.bitcast(builder.or_(*(builder.bitcast(v, _BITS) for v in vectors)), _DOUBLES)

    return _lanes(x, y), _on_vectors(emit)


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a tuple of coefficients, lowest first, by Estrin's short dependency chains."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power, packed = values
        scalars = cgutils.unpack_tuple(builder, packed)
        terms = [_broadcast(context, builder, scalar, types.float64) for scalar in scalars]
        while len(terms) > 1:
            terms = [
                builder.fadd(low, builder.fmul(high, power, flags=_FUSE), flags=_FUSE)
                for low, high in zip(terms[::2], terms[1::2], strict=False)
            ] + terms[len(terms) // 2 * 2 :]
            power = builder.fmul(power, power)
        return terms[0]

    return _lanes(x, coefficients), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _is_table(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (2, "C", types.float64)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Read `array[row, column : column + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_lanes(array, row, column), generate) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write `array[row, column : column + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _broadcast(context, builder, values[3], signature.args[3])
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, column, value), generate) if _is_table(array) else None


@intrinsic
def add_totals(_: Any, array: Any, row: Any, column: Any, four: Any) -> Any:
    """Add the totals of four vectors to `array[row, column : column + 4]`, sharing the shuffles."""

    def fold(builder: Any, a: Any, b: Any, low: list[int], offset: int) -> Any:
        halves = ([lane + shift for lane in low] for shift in (0, offset))
        kind = ir.VectorType(_INDEX, len(low))
        return builder.fadd(*(builder.shuffle_vector(a, b, kind(half)) for half in halves))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, values[3])
        pairs = (fold(builder, x, y, [0, 8, 2, 10, 4, 12, 6, 14], 1) for x, y in ((a, b), (c, d)))
        both = fold(builder, next(pairs), next(pairs), [0, 1, 8, 9, 4, 5, 12, 13], 2)
        totals = fold(builder, both, both, [0, 1, 2, 3], 4)
        place = builder.bitcast(
            _address(context, builder, signature, values), totals.type.as_pointer()
        )
        builder.store(builder.fadd(builder.load(place, align=8), totals), place, align=8)
        return context.get_dummy_value()

    return (types.none(array, row, column, four), generate) if _is_table(array) else None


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
