"""Rewrite operators on dates and times. Their meaning depends on type, so this needs the type to be inferable."""

from collections import defaultdict
from typing import Any

import pyarrow as pa
from sqlglot import exp

from .constants import known_text, known_value
from .names import SCHEMA

_DATE_FUNCTIONS = ("DATE", "CURRENT_DATE", "PARSE_DATE", "LAST_DAY", "DATE_FROM_UNIX_DATE")
_TYPE_PRESERVING = (exp.Paren, exp.Min, exp.Max, exp.Lag, exp.Lead, exp.FirstValue, exp.LastValue, exp.Window)
_COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.In)
_DATE, _TIME, _SPAN = "date", "time", "span"

Kinds = dict[str, set[str | None]]


def rewrite_date_operators(statement: Any) -> None:
    """Rewrite, in place, the sums and differences of dates, and the comparisons of times with strings."""
    kinds: Kinds = defaultdict(set)
    for node in statement.walk():
        for column in node.meta.get(SCHEMA, ()):
            kinds[column.name.lower()].add(_kind_of_type(column.type))
    for alias in sorted(
        statement.find_all(exp.Alias), key=lambda alias: (not alias.find_ancestor(exp.CTE), -alias.depth)
    ):
        kinds[alias.alias.lower()].add(_temporal_kind(alias.this, kinds))
    for node in list(statement.find_all(*_COMPARISONS)):
        if any(_temporal_kind(side, kinds) in (_DATE, _TIME) for side in node.iter_expressions()):
            for side in list(filter(known_text, node.iter_expressions())):
                side.replace(as_instant(side.copy()))
    sums = [node for node in statement.find_all(exp.Add, exp.Sub) if _temporal_kind(node.left, kinds) == _DATE]
    for node, other in [(node, _temporal_kind(node.right, kinds)) for node in sums]:
        if other == _DATE:
            node.replace(exp.Anonymous(this="to_days")).set("expressions", [node])
        elif other is None and not isinstance(node.right, exp.Literal):
            node.set("expression", exp.Anonymous(this="bq__days", expressions=[node.right]))


def as_instant(node: Any) -> Any:
    """Cast a string longer than a date to TIMESTAMPTZ. DuckDB would drop its offset, or beside a date its time."""
    return exp.cast(node, "TIMESTAMPTZ") if len(known_text(node) or "") > len("2000-01-01") else node


def _kind_of_type(kind: pa.DataType) -> str | None:
    if pa.types.is_interval(kind) or pa.types.is_duration(kind):
        return _SPAN
    return _DATE if pa.types.is_date(kind) else _TIME if pa.types.is_timestamp(kind) else None


def _temporal_kind(node: Any, kinds: Kinds) -> str | None:
    if isinstance(node, exp.Column):
        return next(iter(own)) if len(own := kinds.get(node.name.lower(), set())) == 1 else None
    if isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div):
        left, right = _temporal_kind(node.left, kinds), _temporal_kind(node.right, kinds)
        if left in (_DATE, _TIME) and right:
            return _TIME if right == _SPAN else _SPAN
        return left or right
    if isinstance(node, exp.Subquery) and isinstance(node.this, exp.Select):
        return _temporal_kind(node.this.expressions[0].unalias(), kinds)
    if isinstance(node, _TYPE_PRESERVING):
        return _temporal_kind(node.this, kinds)
    if isinstance(node, exp.Cast):
        return _DATE if node.to.is_type("date") else _TIME if node.to.is_type("timestamp", "timestamptz") else None
    name = node.name.upper() if isinstance(node, exp.Anonymous) else ""
    if name in ("DATE_ADD", "DATE_SUB", "DATE_TRUNC") and node.expressions:
        return _temporal_kind(node.expressions[0], kinds)
    if name in _DATE_FUNCTIONS or isinstance(node, exp.CurrentDate):
        return _DATE
    if isinstance(node, exp.Interval | exp.MakeInterval):
        return _SPAN
    return None if (value := known_value(node)) is None else _kind_of_type(value.type)
