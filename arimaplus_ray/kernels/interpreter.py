"""Run a kernel as plain Python, with the arithmetic that it has when compiled.

Every float is made one of numpy's, so that a division by zero or the logarithm of zero gives an infinity rather than an
error. The fields of a record are made attributes. Results differ from the compiled ones only by rounding.
"""

import functools
import math
import operator
import threading
import time
from collections.abc import Callable, Iterator
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from .source import Source, Translation

_running = threading.local()  # `deadline`: when this thread's call is to be abandoned


class Abandoned(Exception):
    """The call ran out of time, or met arithmetic that only Python refuses. Its arguments are as they were."""


def interpret(source: Source, arguments: tuple, seconds: float) -> Any:
    """Return a kernel's result, or raise `Abandoned` soon after so many `seconds`."""
    saved = [(array, array.copy()) for array in _arrays_in(arguments) if array.flags.writeable]
    _running.deadline = time.monotonic() + seconds
    try:
        with np.errstate(all="ignore"):
            return _converted(_function_of(source)(*_converted(arguments, _with_attributes)), _without_attributes)
    except (TimeoutError, ArithmeticError, ValueError) as error:
        for array, before in saved:
            array[...] = before
        raise Abandoned(source.function.__name__) from error


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    """Yield the arrays in a value, through any tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)


def _converted(value: Any, record_type: Callable[[np.dtype], np.dtype]) -> Any:
    """Return a value with numpy's floats for Python's, and with its records viewed as `record_type` says."""
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, np.dtype):
        return record_type(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(record_type(value.dtype))
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(_converted(item, record_type) for item in value)
    return value


def _retyped(dtype: np.dtype, scalar: type, nested: Callable[[np.dtype], np.dtype]) -> np.dtype:
    """Return a structured type with the same layout, whose elements are of the class `scalar`."""
    if not dtype.fields:
        return dtype
    formats, offsets = zip(*((nested(field[0]), field[1]) for field in dtype.fields.values()), strict=True)
    layout: Any = {"names": dtype.names, "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize}
    return np.dtype((scalar, np.dtype(layout, align=dtype.isalignedstruct)))


def _field(name: str) -> property:
    return property(operator.itemgetter(name), lambda record, value: operator.setitem(record, name, value))


@functools.cache
def _with_attributes(dtype: np.dtype) -> np.dtype:
    """`np.record` would not do: it gives its own method for a field called `mean`."""
    record = type("Record", (np.void,), {name: _field(name) for name in dtype.names or ()})
    return _retyped(dtype, record, _with_attributes)


def _without_attributes(dtype: np.dtype) -> np.dtype:
    return _retyped(dtype, np.void, _without_attributes)


def _total(function: Callable[[float], float], fallback: np.ufunc) -> Callable[[float], float]:
    """Extend one of `math`'s functions to the numbers that it refuses. It is quicker than numpy's for the others."""

    def total(number: float) -> float:
        try:
            return np.float64(function(number))
        except (ValueError, OverflowError):
            return fallback(np.float64(number))

    return total


_MATH = SimpleNamespace(
    **{name: _converted(value, _with_attributes) for name, value in vars(math).items()}
    | {name: _total(getattr(math, name), getattr(np, name)) for name in ("sqrt", "exp", "log", "log1p", "sin", "cos")}
)


def _callee(source: Source) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if time.monotonic() > _running.deadline:
            raise TimeoutError
        return _function_of(source)(*arguments)

    return call


def _translated(value: Any) -> Any:
    if isinstance(value, Source):
        return _callee(value)
    return _MATH if value is math else _converted(value, _with_attributes)


_TRANSLATION = Translation(_translated, float=np.float64)


def code_of(source: Source) -> CodeType:
    """Return the code to run for a kernel. The tests put in one that checks every index."""
    return source.function.__code__


@functools.cache
def _function_of(source: Source) -> Callable[..., Any]:
    code = code_of(source)
    return _TRANSLATION.copy(source, code.replace(co_consts=_converted(code.co_consts, _with_attributes)))
