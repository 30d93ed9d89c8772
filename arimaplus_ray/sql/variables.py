"""A script's variables and parameters."""

import datetime as dt
import decimal
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyarrow as pa
from sqlglot import exp

from ..errors import SqlError
from .queries import Queries, Value
from .translation.macros import call

_LARGEST_VALUE = 16 << 20  # bytes


def _parse_utc(text: str) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text.removesuffix(" UTC"))
    return moment.astimezone(dt.UTC) if moment.tzinfo else moment.replace(tzinfo=dt.UTC)


_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("", "STRING"), str),
    **dict.fromkeys(("INT64", "INTEGER"), int),
    **dict.fromkeys(("FLOAT64", "FLOAT"), float),
    **dict.fromkeys(("BOOL", "BOOLEAN"), lambda text: bool(("false", "true").index(text.lower()))),
    **{"NUMERIC": decimal.Decimal, "DATE": dt.date.fromisoformat, "TIME": dt.time.fromisoformat},
    **{"DATETIME": dt.datetime.fromisoformat, "TIMESTAMP": _parse_utc},
}


def read_flags(flags: Sequence[str]) -> dict[str, Any]:
    """Read parameters as the `bq` command takes them: NAME:TYPE:VALUE. Those without a name are for `?`."""
    values: dict[str, Any] = {}
    for flag in flags:
        try:
            name, kind, text = flag.split(":", 2)
            is_array = (kind := kind.upper()).startswith("ARRAY<")
            read = _READERS[kind[6:-1] if is_array else kind]
            value = [read(str(item)) for item in json.loads(text)] if is_array else read(text)
        except (ValueError, KeyError, TypeError, ArithmeticError):
            raise SqlError(
                f"Cannot read --parameter {flag!r}. Write NAME:TYPE:VALUE, as in day:DATE:2024-03-01."
            ) from None
        values[name or str(1 + sum(map(str.isdigit, values)))] = value
    return values


def as_scalars(given: Mapping[str, Any] | Sequence[Any]) -> dict[str, pa.Scalar]:
    """Return parameters by name in lower case, or by position from 1."""
    if isinstance(given, str):
        raise SqlError("parameters must be a dict for @names, or a list for question marks.")
    scalars = {}
    for name, value in given.items() if isinstance(given, Mapping) else enumerate(given, 1):
        try:
            scalars[str(name).lower().removeprefix("@")] = pa.scalar(value)
        except (pa.ArrowException, OverflowError, TypeError):
            raise SqlError(f"The parameter {name} has no SQL type. Give a number, text, date, list or dict.") from None
    return scalars


def declare(names: Sequence[str], value: Value, queries: Queries) -> None:
    """Add variables."""
    for name in names:
        if name in queries.variables:
            raise SqlError(f"The variable {name} is declared already.")
        queries.variables[name] = value


def fields_of(value: Value) -> list[Value] | None:
    """Return the values for SET (a, b)."""
    if value is None:
        return None
    if not pa.types.is_struct(value.type):
        raise SqlError("Several variables need a struct, as in (1, 2) or (SELECT AS STRUCT ...).")
    return [column[0] for column in pa.repeat(value, 1).flatten()]


def assign(names: Sequence[str], values: Sequence[Value] | None, queries: Queries) -> None:
    """Give variables new values, in the types that they were declared with."""
    if values is not None and len(values) != len(names):
        raise SqlError(f"There are {len(values)} values for {len(names)} variables.")
    for name, value in zip(names, values or [None] * len(names), strict=True):
        if name not in queries.variables:
            raise SqlError(f"There is no variable {name}. Declare it first.")
        if value is not None and pa.repeat(value, 1).nbytes > _LARGEST_VALUE:
            raise SqlError(f"The value for {name} is larger than {_LARGEST_VALUE >> 20} MiB. Keep it in a table.")
        old = queries.variables[name]
        queries.variables[name] = None if old is None or value is None else _in_type_of(old, value, name, queries)


def _in_type_of(old: pa.Scalar, value: pa.Scalar, name: str, queries: Queries) -> Value:
    if old.type == value.type:
        return value
    pair = Queries(queries.catalog, queries.functions, queries.checking, variables={"old": old, "new": value})
    new, sample = exp.column("new"), exp.column("old")
    if pa.types.is_struct(old.type) and pa.types.is_struct(value.type):  # by position, where DuckDB goes by name
        new = call("row", *(call("struct_extract_at", new, at + 1) for at in range(value.type.num_fields)))
    is_cut = pa.types.is_integer(old.type) or pa.types.is_date(old.type)
    return pair.value(call("bq__exactly", new, sample, name) if is_cut else call("cast_to_type", new, sample))


def holds(condition: Any, queries: Queries) -> bool:
    """Tell whether a condition is TRUE."""
    value = queries.value(condition)
    if value is not None and value.is_valid and not pa.types.is_boolean(value.type):
        raise SqlError("The condition must be TRUE or FALSE.")
    return value is not None and value.as_py() is True
