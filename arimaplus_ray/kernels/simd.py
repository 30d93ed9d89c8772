"""The compiled form of each function in `lanes.py`, as a vector that LLVM lowers to whatever the processor has.

It uses only numba's documented interface for extensions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_COMPRESSES_IN_REGISTERS = binding.llvm_version_info[0] >= 20


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _operand(kind: Any) -> Any:
    """Return the type to declare for lanes or for a number, which numba then converts to a float."""
    return _lanes if kind == _lanes else types.float64


def _widen(builder: Any, value: Any) -> Any:
    """Return lanes as they are, and a float in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _pointer(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    """Return the address of the lanes at element `width * args[1]` of the array `args[0]`."""
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=args[0]).data
    return builder.bitcast(builder.gep(data, [builder.mul(args[1], args[1].type(width))]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), operands)


def _call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    return _call(builder, f"llvm.{name}.v{LANES}f64", _VECTOR, *(_widen(builder, operand) for operand in operands))


def _reader(width: int) -> Any:
    @intrinsic
    def read(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, args, width), align=8)

        return (_lanes(array, types.int64), generate) if array.layout == "C" else None

    return read


def _writer(width: int) -> Any:
    @intrinsic
    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            builder.store(_widen(builder, args[2]), _pointer(context, builder, signature, args, width), align=8)

        return types.void(array, types.int64, _operand(value)), generate

    return write


load, load_from, save, save_at = _reader(LANES), _reader(1), _writer(LANES), _writer(1)


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, signature, args: _widen(builder, args[0])


@intrinsic
def lane_of(typing: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, types.int64), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def total_of(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (lanes,), number = args, ir.IntType(32)
        while half := lanes.type.count // 2:
            halves = (ir.Constant(ir.VectorType(number, half), list(range(at, at + half))) for at in (0, half))
            lanes = builder.fadd(*[builder.shuffle_vector(lanes, lanes, places) for places in halves])
        return builder.extract_element(lanes, number(0))

    return types.float64(value), generate


@intrinsic
def size_of(typing: Any, value: Any) -> Any:
    return _lanes(value), lambda context, builder, signature, args: _call_llvm(builder, "fabs", *args)


@intrinsic
def larger(typing: Any, best: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[1], args[0]), args[1], args[0])

    return _lanes(best, value), generate


@intrinsic
def exceeds(typing: Any, value: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", args[0], _widen(builder, args[1])), _VECTOR)

    return _lanes(value, _operand(limit)), generate


@intrinsic
def save_between(typing: Any, array: Any, index: Any, value: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, bottom, top = (_widen(builder, operand) for operand in args[2:])
        kept = builder.and_(builder.fcmp_unordered(">", lanes, bottom), builder.fcmp_ordered("<=", lanes, top))
        place = _pointer(context, builder, signature, args, 1)
        if _COMPRESSES_IN_REGISTERS:
            rest = ir.Constant(_VECTOR, ir.Undefined)
            packed = _call(builder, f"llvm.experimental.vector.compress.v{LANES}f64", _VECTOR, lanes, kept, rest)
            builder.store(packed, place, align=8)
        else:
            first = builder.bitcast(place, ir.DoubleType().as_pointer())
            _call(builder, f"llvm.masked.compressstore.v{LANES}f64", ir.VoidType(), lanes, first, kept)
        return builder.ctpop(builder.zext(builder.bitcast(kept, ir.IntType(LANES)), ir.IntType(64)))

    return types.int64(array, types.int64, value, types.float64, types.float64), generate


@intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fmuladd", *args)

    return _lanes(_operand(left), _operand(right), _operand(addend)), generate


@intrinsic
def all_below(typing: Any, value: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reached = builder.fcmp_ordered(">=", args[0], _widen(builder, args[1]))
        return builder.icmp_unsigned("==", builder.bitcast(reached, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(value, types.float64), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*(_widen(builder, operand) for operand in args))

        return _lanes(_operand(left), _operand(right)), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares both signatures)
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
