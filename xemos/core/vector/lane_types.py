"""The Numba types that hold one vector, and their arithmetic.

LLVM maps them to whatever vector registers the processor has. Unlike automatic vectorisation this
needs no fast-math, fixes the order of every sum, and cannot silently fall back to scalar code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

INDEX = ir.IntType(32)
FUSE = ("contract",)


class Vector(types.Type):
    def __init__(self, name: str, dtype: Any, element: Any, width: int) -> None:
        super().__init__(name)
        self.dtype, self.width, self.llvm = dtype, width, ir.VectorType(element, width)


DOUBLES = Vector("xemos_doubles", types.float64, ir.DoubleType(), 8)
SINGLES = Vector("xemos_singles", types.float32, ir.FloatType(), 16)
MASKS: dict[Any, Vector] = {
    kind: Vector(f"xemos_mask_{kind.width}", types.boolean, ir.IntType(1), kind.width)
    for kind in (DOUBLES, SINGLES)
}
_PAIRS = (Vector, Vector), (Vector, types.Number), (types.Number, Vector)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def shuffle(builder: Any, order: list[int], first: Any, second: Any = None) -> Any:
    """Pick lanes of one vector, or of two that are laid end to end."""
    return builder.shuffle_vector(first, second or first, ir.VectorType(INDEX, len(order))(order))


def broadcast(context: Any, builder: Any, value: Any, kind: Any, to: Vector = DOUBLES) -> Any:
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, to.dtype)
    first = builder.insert_element(to.llvm(ir.Undefined), scalar, INDEX(0))
    return shuffle(builder, [0] * to.width, first)


def kind_of(*operands: Any) -> Vector:
    """The vector that numbers become beside these."""
    return SINGLES if {SINGLES, MASKS[SINGLES]}.intersection(operands) else DOUBLES


def on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator that gives `emit` its arguments as vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to = kind_of(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(broadcast(context, builder, *pair, to) for pair in pairs))

    return generate


def _arithmetic(*operands: Any) -> Vector | None:
    """Numbers join either kind of vector, but the two kinds never mix."""
    kinds = {DOUBLES, SINGLES}.intersection(operands)
    return kinds.pop() if len(kinds) == 1 else None


def _comparison(*operands: Any) -> Vector | None:
    return MASKS.get(_arithmetic(*operands))


def _define(symbol: Any, result: Callable[..., Vector | None], emit: Callable[..., Any]) -> None:
    @infer_global(symbol)
    class Typing(AbstractTemplate):
        # A named target puts it before Numba's own, which are slow to find that they do not apply.
        key, metadata = symbol, {"target": "cpu"}

        def generic(self, operands: Any, _: Any) -> Any:
            kind = result(*operands)
            return kind and kind(*map(types.unliteral, operands))

    for operands in [(Vector,)] if symbol is operator.neg else _PAIRS:
        lower_builtin(symbol, *operands)(on_vectors(emit))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define(
            getattr(operator, _prefix + _name),
            _arithmetic,
            lambda builder, a, b, code=_code: getattr(builder, code)(a, b, flags=FUSE),
        )
_define(operator.lt, _comparison, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _comparison, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.neg, _arithmetic, lambda builder, a: builder.fneg(a))
