"""From BigQuery's SQL to DuckDB's, mending the places where sqlglot's translation would give another answer."""

from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel

_WEEKDAYS = ("SUNDAY", "MONDAY", "TUESDAY", "WEDNESDAY", "THURSDAY", "FRIDAY", "SATURDAY")
_EXTRACTED = {
    "DATE": "CAST(:value AS DATE)",
    "DATETIME": "CAST(:value AS DATETIME)",
    "TIME": "CAST(CAST(:value AS DATETIME) AS TIME)",
    "MILLISECOND": "MOD(date_part('millisecond', :value), 1000)",
    "MICROSECOND": "MOD(date_part('microsecond', :value), 1000000)",
}
# The days before the year's first such weekday are week 0.
_WEEK = "DIV(date_part('doy', :value) + 6 - MOD(date_part('dow', :value) + 7 - :first, 7), 7)"
_BUCKETS = {"DATE_BUCKET": "DATE", "DATETIME_BUCKET": "DATETIME", "TIMESTAMP_BUCKET": "TIMESTAMP"}
_TYPES = {exp.DataType.Type.DECIMAL: "NUMERIC(38, 9)", exp.DataType.Type.BIGDECIMAL: "FLOAT64"}


def to_duckdb(query: Any) -> str:
    """Return a query's text for DuckDB. The query is changed in place."""
    for node in reversed(list(query.dfs())):
        if (mended := _mended(node)) is not node:
            node.replace(mended)
    return query.sql("duckdb", unsupported_level=ErrorLevel.RAISE)


def _filled(template: str, **parts: Any) -> Any:
    return exp.paren(exp.replace_placeholders(sqlglot.parse_one(template, "bigquery"), **parts))


def _mended(node: Any) -> Any:
    if isinstance(node, exp.DataType) and node.this in _TYPES and not node.expressions:
        return exp.DataType.build(_TYPES[node.this], "bigquery")  # DuckDB's own NUMERIC keeps three decimals
    if isinstance(node, exp.Extract):
        return _extraction(node)
    if isinstance(node, exp.Anonymous) and node.name.upper() in _BUCKETS and len(node.expressions) in (2, 3):
        value, width, *origin = node.expressions
        start = origin[0] if origin else _filled(f"{_BUCKETS[node.name.upper()]} '1950-01-01'")
        return exp.Anonymous(this="time_bucket", expressions=[width, value, start])
    if isinstance(node, exp.Mul) and all(
        isinstance(side, exp.Literal) and side.is_int for side in (node.left, node.right)
    ):
        return exp.Literal.number(node.left.to_py() * node.right.to_py())  # or 32 bits overflow
    return node


def _extraction(node: exp.Extract) -> Any:
    part, value = node.this.name.upper(), node.expression
    if part == "WEEK" or part in _WEEKDAYS:
        return _filled(_WEEK, value=value, first=_WEEKDAYS.index(part) if part in _WEEKDAYS else 0)
    if part in _EXTRACTED:
        return _filled(_EXTRACTED[part], value=value)
    node.set("expression", exp.paren(value))  # hides a zone from sqlglot, which cannot know that the session's is UTC
    return node
