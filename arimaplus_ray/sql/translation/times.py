"""The functions that take a date part, such as MONTH or WEEK(MONDAY)."""

from typing import Any, NamedTuple

from sqlglot import exp

from ...errors import SqlError
from .constants import known_text
from .macros import call

FAMILIES = {"DATE": "DATE", "DATETIME": "TIMESTAMP", "TIMESTAMP": "TIMESTAMPTZ", "TIME": "TIME"}  # with DuckDB's types
_WEEKDAYS = ("MONDAY", "SUNDAY", "SATURDAY", "FRIDAY", "THURSDAY", "WEDNESDAY", "TUESDAY")  # by days until a Monday
_MICROS = {"microsecond": 1, "millisecond": 10**3, "second": 10**6, "minute": 60 * 10**6, "hour": 3600 * 10**6}
_DAY_MICROS = 24 * _MICROS["hour"]
_SPANS = {"week": "7 days", "month": "1 month", "quarter": "3 months", "year": "1 year"}
_FIELDS = {"ISOWEEK": "week", "DAYOFYEAR": "doy"}
_FRACTIONS = {"MILLISECOND": 1000, "MICROSECOND": 1_000_000}  # DuckDB's include the seconds


class _Part(NamedTuple):
    """A unit of DuckDB's, and for a week the days by which it starts before Monday."""

    unit: str
    shift: int = 0


def _part(node: Any) -> _Part:
    name = node.name.upper()
    if name in ("ISOWEEK", "WEEK", *_WEEKDAYS):
        return _Part("week", _WEEKDAYS.index({"ISOWEEK": "MONDAY", "WEEK": "SUNDAY"}.get(name, name)))
    if name.lower() not in (*_MICROS, *_SPANS, "day", "isoyear"):
        raise SqlError(f"{name or node.sql()} is no date part. Use one such as DAY, WEEK(MONDAY) or MONTH.")
    return _Part(name.lower())


def _cast_literal(function: str, value: Any) -> Any:
    """Cast a known string, or NULL, to the type that the function is named after. Return others unchanged."""
    if known_text(value) is None and not isinstance(value, exp.Null):
        return value
    return exp.cast(value, FAMILIES.get(function.partition("_")[0], "DATE"))


def add(function: str, value: Any, span: Any) -> Any:
    """Translate the _ADD and _SUB functions. DuckDB would turn a date into a time."""
    value = _cast_literal(function, value)
    if not isinstance(span, exp.Interval):
        raise SqlError(f"{function} needs an interval, as in INTERVAL 1 DAY.")
    moved = (exp.Add if function.endswith("ADD") else exp.Sub)(this=exp.paren(value), expression=span)
    is_fine = not span.unit or span.unit.name.lower() in _MICROS or isinstance(span.unit, exp.IntervalSpan)
    return exp.paren(moved) if is_fine else call("cast_to_type", moved, value)


def truncate(function: str, value: Any, part: Any, zone: Any = None) -> Any:
    """Translate the _TRUNC functions."""
    value, (unit, shift) = _cast_literal(function, value), _part(part)
    if function == "TIME_TRUNC":
        return call("bq_time", call("date_trunc", unit, call("bq__on_a_day", value)))
    if zone is None:
        return call("cast_to_type", call("bq__floor", value, unit, shift), value)
    if unit in _MICROS:  # in local time, an hour that occurs twice would map to its first occurrence
        return call("bq__floor_in_the_hour", value, unit, zone)
    return call("bq__instant", call("bq__floor", call("bq__local", value, zone), unit, shift), zone)


def difference(function: str, later: Any, earlier: Any, part: Any) -> Any:
    """Translate the _DIFF functions: timestamps count whole units, and the other types the boundaries between them."""
    ends, (unit, shift) = [_cast_literal(function, later), _cast_literal(function, earlier)], _part(part)
    if function == "TIME_DIFF":
        ends = [call("bq__on_a_day", end) for end in ends]
    if unit not in (*_MICROS, "day"):
        return call("bq__crossed", *ends, unit, shift)
    if function == "TIMESTAMP_DIFF":
        return call("bq__elapsed", *ends, _MICROS.get(unit, _DAY_MICROS))
    return call("bq__crossed_or_elapsed", *ends, unit, _MICROS.get(unit, _DAY_MICROS))


def last_day(function: str, value: Any, part: Any = None) -> Any:
    """Translate LAST_DAY."""
    unit, shift = _part(part) if part else _Part("month")
    first = call("bq__floor", value, unit, shift)
    if unit not in (*_SPANS, "isoyear"):
        raise SqlError(f"{function} needs a week, month, quarter or year.")
    return call("bq__last_iso_day", first) if unit == "isoyear" else call("bq__last_day", first, _SPANS[unit])


def bucket(function: str, value: Any, width: Any, origin: Any = None) -> Any:
    """Translate the _BUCKET functions."""
    return call("bq__bucket", _cast_literal(function, value), width, *([origin] if origin else []))


def extract(node: exp.Extract) -> Any:
    """Translate EXTRACT."""
    name, value = node.this.name.upper(), _cast_literal("TIMESTAMP", node.expression)
    if name in ("DATE", "DATETIME", "TIME"):
        return call(f"bq_{name.lower()}", value)
    if name in ("WEEK", *_WEEKDAYS):
        return call("bq__week", value, _part(node.this).shift)
    if isinstance(gap := value.unnest(), exp.Sub) and not gap.find(exp.Interval):
        value = call("bq__gap", gap.left, gap.right)
    field = call("date_part", _FIELDS.get(name, name.lower()), value)
    if name in _FRACTIONS:
        return call("bq_mod", field, _FRACTIONS[name])
    return exp.paren(field + 1) if name == "DAYOFWEEK" else field
