"""Rewrite the expressions for which sqlglot's translation would give another answer, or refuse them by name."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

from sqlglot import exp
from sqlglot.errors import ErrorLevel

from ...errors import SqlError
from . import aggregates, formats, times
from .constants import known_text
from .macros import MACRO_FUNCTIONS, bind_nested_arguments, call, make_safe

_Type = exp.DataType.Type
_BIT_OPERATORS = (exp.BitwiseAnd, exp.BitwiseOr, exp.BitwiseXor, exp.BitwiseLeftShift, exp.BitwiseRightShift)
_MAX_UNCAST_INT = 10_000  # DuckDB adds only 32-bit integers to a date, so small literals are not widened
_TYPES = {_Type.DECIMAL: "NUMERIC(38, 9)", _Type.BIGDECIMAL: "FLOAT64"}  # DuckDB's own NUMERIC keeps three decimals
_CASTS = {_Type.BIGINT: "bq__int64", _Type.INT: "bq__int64", _Type.TEXT: "bq__string", _Type.BINARY: "bq__bytes"}
# The text that BigQuery casts to these types. DuckDB accepts more, for which SAFE_CAST must give NULL.
_CAST_PATTERNS = {
    _Type.BOOLEAN: "(?i)true|false",
    _Type.DATE: r"\d{4}-\d\d?-\d\d?",
    _Type.TIMESTAMP: r"\d{4}-\d\d?-\d\d?([ Tt][\d:.]+)?",
    _Type.TIMESTAMPTZ: r"\d{4}-\d\d?-\d\d?([ Tt].+)?",
}


def _concat(function: str, first: Any, *others: Any) -> Any:
    parts = [first, *others]
    is_bytes = any(isinstance(part, exp.ByteString) for part in parts)
    return formats.joined([exp.paren(part) if is_bytes else _as_text(part) for part in parts])


def _as_text(node: Any) -> Any:
    is_text = known_text(node) is not None or (isinstance(node, exp.Anonymous) and node.name == "bq__string")
    return node if is_text else call("bq__string", node)


def _safe_arithmetic(function: str, first: Any, second: Any = None) -> Any:
    """Translate SAFE_ADD, _SUBTRACT, _MULTIPLY and _NEGATE. Around an aggregate, an overflow stays an error."""
    kind = {"SAFE_ADD": exp.Add, "SAFE_SUBTRACT": exp.Sub}.get(function, exp.Mul)
    result = kind(this=call("bqsafe__wide", first), expression=exp.paren(second or exp.convert(-1)))
    return _safe_call(exp.SafeFunc(this=exp.paren(result)))


_BUILDERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("SAFE_ADD", "SAFE_SUBTRACT", "SAFE_MULTIPLY", "SAFE_NEGATE"), _safe_arithmetic),
    "ARRAY_CONCAT": lambda _, first, *others: functools.reduce(functools.partial(call, "bq__joined"), others, first),
    "CONCAT": _concat,
    "FORMAT": formats.format_values,
    "LAST_DAY": times.last_day,
    **{f"FORMAT_{family}": formats.format_time for family in times.FAMILIES},
    **{f"PARSE_{family}": formats.parse_time for family in times.FAMILIES},
    **{f"{family}_{verb}": times.add for family in times.FAMILIES for verb in ("ADD", "SUB")},
    **{f"{family}_TRUNC": times.truncate for family in times.FAMILIES},
    **{f"{family}_DIFF": times.difference for family in times.FAMILIES},
    **{f"{family}_BUCKET": times.bucket for family in times.FAMILIES},
}
# sqlglot translates these into something else, or DuckDB has another function of the name.
_REFUSED = {
    *("APPROX_TOP_COUNT", "APPROX_TOP_SUM", "COLLATE", "FARM_FINGERPRINT", "JUSTIFY_DAYS", "JUSTIFY_HOURS"),
    *("JUSTIFY_INTERVAL", "NORMALIZE", "NORMALIZE_AND_CASEFOLD", "REGEXP_INSTR", "SHA512", "SOUNDEX"),
}
OWN_FUNCTIONS = MACRO_FUNCTIONS | _BUILDERS.keys() | _REFUSED  # the parser leaves their arguments as they are written
DATE_PART_AT = {
    name: 2 if name.endswith("DIFF") else 1 for name in _BUILDERS if name.endswith(("DIFF", "TRUNC", "DAY"))
}


def to_duckdb(statement: Any) -> str:
    """Return a statement's text for DuckDB. The statement is changed in place."""
    for node in reversed(list(statement.dfs())):
        parent, key, index = node.parent, node.arg_key, node.index
        if (rewritten := _rewritten(node)) is not node:
            parent.set(key, rewritten, index)
    bind_nested_arguments(statement)
    return statement.sql("duckdb", unsupported_level=ErrorLevel.RAISE, normalize_functions=False, comments=False)


def _rewritten(node: Any) -> Any:
    return next((rewrite(node) for kind, rewrite in _REWRITERS if isinstance(node, kind)), node)


def _function(node: exp.Anonymous) -> Any:
    name = node.name.upper()
    if name in _REFUSED:
        raise SqlError(f"The function {name} is not supported.")
    if name in MACRO_FUNCTIONS:
        return call(f"bq_{name.lower()}", *node.expressions)
    if name not in _BUILDERS:
        return node
    try:
        inspect.signature(_BUILDERS[name]).bind(name, *node.expressions)
    except TypeError:
        raise SqlError(f"{name} cannot take {len(node.expressions)} arguments.") from None
    built = _BUILDERS[name](name, *node.expressions)
    if isinstance(node.parent, exp.SafeFunc):
        for inner in built.walk(prune=lambda inner: inner in node.expressions):
            if inner not in node.expressions:
                make_safe(inner)
    return built


def _safe_call(node: Any) -> Any:
    """Translate SAFE.function(...). DuckDB's TRY takes no aggregate, subquery or macro that can raise."""
    make_safe(node.this)
    calls = [inner.name for inner in node.this.find_all(exp.Anonymous)]
    is_plain = not node.this.find(exp.AggFunc, exp.Window, exp.Query) and not any(c.startswith("bq_") for c in calls)
    return call("TRY", node.this) if is_plain else node.this


def _cast(node: Any) -> Any:
    kind, is_safe = node.to.this, isinstance(node, exp.TryCast)
    if node.args.get("format"):
        raise SqlError("CAST with FORMAT is not supported. Use FORMAT, FORMAT_DATE or FORMAT_TIMESTAMP.")
    if kind == _Type.TIMESTAMPTZ and (zoned := re.fullmatch(r"(.+\d) ([A-Za-z]+/\S+)", known_text(node.this) or "")):
        return call("bqsafe__instant" if is_safe else "bq__instant", *zoned.groups())
    if kind in _CASTS and not isinstance(node.this, exp.Null):
        cast = call(_CASTS[kind], node.this)
        if is_safe:
            make_safe(cast)
        return call("TRY", cast) if is_safe and isinstance(node.this, exp.ByteString) else cast
    if is_safe and kind in _CAST_PATTERNS and not isinstance(node.this, exp.Null):
        node.set("this", call("bqsafe__strict", node.this, _CAST_PATTERNS[kind], kind.name))
    return node


def _literal(node: exp.Literal) -> Any:
    """Make number literals 64-bit, as in BigQuery. DuckDB reads 0.1 as a decimal, and overflows at 32 bits."""
    if node.is_string or node.find_ancestor(exp.DataType, exp.TableSample):
        return node
    holder: Any = node.parent
    while isinstance(holder, exp.Neg | exp.Paren):
        holder = holder.parent
    if node.is_int:
        is_large = int(node.this) > _MAX_UNCAST_INT and isinstance(holder, exp.Mul | exp.Add | exp.Sub)
        is_result = isinstance(holder, exp.Alias | exp.If | exp.Case | exp.BitwiseLeftShift)
        return exp.cast(node, "BIGINT") if (is_large or is_result) and int(node.this) < 1 << 63 else node
    is_exact = isinstance(holder, exp.Cast) and holder.to.this == _Type.DECIMAL
    return node if is_exact or "e" in node.this.lower() else exp.Literal.number(f"{node.this}e0")


def _fold_product(node: exp.Mul) -> Any:
    is_constant = all(isinstance(side, exp.Literal) and side.is_int for side in (node.left, node.right))
    return exp.Literal.number(node.left.to_py() * node.right.to_py()) if is_constant else node


def _division(node: exp.Div) -> Any:
    if not (node.right.is_number and node.right.to_py()):
        node.set("expression", call("bq__divisor", node.right))
    return node


def _concatenation(node: exp.DPipe) -> Any:
    """Cast the operands of `||` to text if one is a known string. Otherwise they may be arrays or bytes."""
    chain: Any = node
    while isinstance(chain.parent, exp.DPipe):
        chain = chain.parent
    if any(known_text(part) is not None for part in chain.flatten()):
        for side in ("this", "expression"):
            if not isinstance(node.args[side], exp.DPipe):
                node.set(side, _as_text(node.args[side]))
    return node


def _element(node: exp.Bracket) -> Any:
    (index, *others), counted_from = node.expressions, node.args.get("offset")
    if others or known_text(index) is not None:
        return node
    element = call("bq__element", node.this, exp.paren(index) + (1 - (counted_from or 0)))
    if node.args.get("safe"):
        make_safe(element)
    return element


def _array(node: exp.Array) -> Any:
    """Cast an array's elements to the type of the first, if that is a typed struct."""
    first, *others = node.expressions or [None]
    node.set("struct_name_inheritance", False)
    if isinstance(first, exp.Cast) and first.to.is_type("struct"):
        node.set("expressions", [first, *(call("cast_to_type", other, first) for other in others)])
    return node


def _like(node: exp.Like) -> Any:
    is_plain = isinstance(node.parent, exp.Escape) or isinstance(node.expression, exp.Any | exp.All)
    return node if is_plain else exp.Escape(this=node.copy(), expression=exp.convert("\\"))


def _bit_operator(node: Any) -> Any:
    """Translate a bitwise operator. Raise if kinds are mixed: sqlglot gives them one precedence, BigQuery four."""
    if isinstance(node.left, _BIT_OPERATORS) and type(node.left) is not type(node):
        raise SqlError("Put parentheses where different operators on bits meet.")
    return call("bq__shifted_right", node.left, node.right) if isinstance(node, exp.BitwiseRightShift) else node


def _rounding(node: exp.Round) -> Any:
    if (digits := node.args.get("decimals")) and not digits.is_number:
        node.set("decimals", exp.cast(digits, "INT"))
    return node


def _now(node: Any) -> Any:
    return call(f"bq_{node.sql_name().lower()}", *([node.this] if node.this else []))


def _type(node: exp.DataType) -> Any:
    return exp.DataType.build(_TYPES[node.this], "bigquery") if node.this in _TYPES and not node.expressions else node


_REWRITERS: tuple[tuple[Any, Callable[[Any], Any]], ...] = (
    (exp.Anonymous, _function),
    (exp.SafeFunc, _safe_call),
    (exp.Cast, _cast),
    (exp.DataType, _type),
    (exp.Literal, _literal),
    (exp.Mul, _fold_product),
    (exp.Div, _division),
    (exp.DPipe, _concatenation),
    (exp.Bracket, _element),
    (exp.Array, _array),
    (exp.Like, _like),
    (_BIT_OPERATORS, _bit_operator),
    (exp.Round, _rounding),
    (
        exp.Dot,
        lambda node: (
            call("unnest", node.this)
            if isinstance(node.expression, exp.Star) and not any(node.expression.args.values())
            else node
        ),
    ),
    (exp.Extract, times.extract),
    (exp.AtTimeZone, lambda node: call("bq__local", node.this, node.args["zone"])),
    (exp.CurrentDate | exp.CurrentDatetime | exp.CurrentTime, _now),
    *aggregates.REWRITERS,
)
