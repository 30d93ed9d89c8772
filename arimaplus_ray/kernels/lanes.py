"""A numba type that holds several floats and computes on all of them at once.

An ARMA recursion waits on its own previous step, so one series cannot fill a vector unit. Eight parameter
vectors side by side can. LLVM lowers the type to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [builder.mul(args[1], args[1].type(LANES))]), _VECTOR.as_pointer())


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Put one number in every lane."""
    return _lanes(number), lambda context, builder, signature, args: _widen(context, builder, args[0], number)


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """Read a row of a contiguous float array that is `LANES` wide."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return _lanes(rows, types.int64), generate


@intrinsic
def load_from(typing: Any, values: Any, start: Any) -> Any:
    """Read `LANES` neighbours of a contiguous float array, all of which must exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.load(builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer()), align=8)

    return _lanes(values, types.int64), generate


@intrinsic
def save_at(typing: Any, values: Any, start: Any, value: Any) -> Any:
    """Write `LANES` neighbours of a contiguous float array, all of which must exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        builder.store(args[2], builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(values, types.int64, value), generate


@intrinsic
def larger_size(typing: Any, size: Any, value: Any) -> Any:
    """Return the absolute `value` in the lanes where that exceeds `size`, and otherwise `size`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        absolute = builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), args[1:]
        )
        return builder.select(builder.fcmp_ordered(">", absolute, args[0]), absolute, args[0])

    return _lanes(size, value), generate


@intrinsic
def lane_of(typing: Any, value: Any, lane: Any) -> Any:
    """Return one lane."""
    return types.float64(value, types.int64), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def save(typing: Any, rows: Any, row: Any, value: Any) -> Any:
    """Write a row of a contiguous float array that is `LANES` wide."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _widen(context, builder, args[2], value)
        builder.store(vector, _row_pointer(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.void(rows, types.int64, value), generate


@intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return `left * right + addend`, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(
            function, [_widen(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]
        )

    return _lanes(left, right, addend), generate


@intrinsic
def all_below(typing: Any, value: Any, limit: Any) -> Any:
    """Tell whether no lane reaches `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reached = builder.fcmp_ordered(">=", args[0], _widen(context, builder, args[1], limit))
        return builder.icmp_unsigned("==", builder.bitcast(reached, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(value, limit), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return getattr(builder, instruction)(*(_widen(context, builder, *pair) for pair in pairs))

        return _lanes(left, right), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares both signatures)
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
