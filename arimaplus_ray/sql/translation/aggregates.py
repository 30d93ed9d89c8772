"""Translate aggregates that differ in DuckDB. Approximate ones are computed exactly, which is within their error."""

from collections.abc import Callable
from typing import Any

from sqlglot import exp

from ...errors import SqlError
from .macros import call


def _values(node: Any) -> Any:
    """Return the expression that an aggregate gathers, without DISTINCT and ORDER BY."""
    node = node.this if isinstance(node, exp.Order) else node
    return node.expressions[0] if isinstance(node, exp.Distinct) else node


def _list_aggregate(argument: Any, skip_nulls: bool, limit: Any = None) -> Any:
    items: Any = exp.AnonymousAggFunc(this="list", expressions=[argument.copy()])
    if skip_nulls:
        items = exp.Filter(this=items, expression=exp.Where(this=exp.paren(_values(argument)).is_(exp.null()).not_()))
    return call("bq__first", items, limit) if limit else items


def _translate_aggregate(node: Any) -> Any:
    """Translate an aggregate, with its IGNORE NULLS or RESPECT NULLS if it has one."""
    has_null_clause = isinstance(node, exp.IgnoreNulls | exp.RespectNulls)
    function = node.this if has_null_clause else node
    if not has_null_clause and isinstance(node.parent, exp.IgnoreNulls | exp.RespectNulls):
        return node
    limit = function.this if isinstance(function.this, exp.Limit) else None
    if isinstance(function, exp.ApproxQuantiles):
        count = function.expression or function.this.expressions[-1].pop()  # DISTINCT takes both arguments
        return call("bq__quantiles", _list_aggregate(function.this, not isinstance(node, exp.RespectNulls)), count)
    if isinstance(function, exp.ArrayAgg) and not isinstance(node.parent, exp.Window):
        argument = limit.this if limit else function.this
        return _list_aggregate(argument, isinstance(node, exp.IgnoreNulls), limit and limit.expression)
    if isinstance(function, exp.GroupConcat) and limit:
        items = _list_aggregate(limit.this, True, limit.expression)
        return call("array_to_string", items, function.args.get("separator") or ",")
    if limit:
        raise SqlError(f"{function.sql_name()} with LIMIT is not supported here.")
    return node


REWRITERS: tuple[tuple[Any, Callable[[Any], Any]], ...] = (
    (exp.ApproxDistinct, lambda node: exp.Count(this=exp.Distinct(expressions=[node.this.copy()]))),
    (
        exp.CountIf,
        lambda node: exp.Count(this=call("nullif", node.this, False)) if not node.find(exp.Distinct) else node,
    ),
    (
        exp.ArgMax | exp.ArgMin,
        lambda node: exp.AnonymousAggFunc(this=f"{node.sql_name()}_NULL", expressions=[node.this, node.expression]),
    ),
    (exp.IgnoreNulls | exp.RespectNulls | exp.AggFunc, _translate_aggregate),
)
