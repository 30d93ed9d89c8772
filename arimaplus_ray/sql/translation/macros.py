"""The macros of `macros.sql`: which functions they stand for, calls of them, and the definitions that a query needs."""

import re
from pathlib import Path
from typing import Any

from sqlglot import exp

_NAME = re.compile(r"\b(?:bq|bqsafe)_\w+")
_DEEPEST_EXPANSION = 2
_SAFE_REPLACEMENTS = {
    r"\bbq_": "bqsafe_",
    r"\bCAST\(": "TRY_CAST(",
    r"\bstrptime\(": "try_strptime(",
    r"\berror\(": "bq__null(",
}


def _load_macros() -> dict[str, str]:
    text = Path(__file__).with_suffix(".sql").read_text(encoding="utf-8")
    safe = text
    for pattern, replacement in _SAFE_REPLACEMENTS.items():
        safe = re.sub(pattern, replacement, safe)
    both = f"{text}{safe}\nCREATE MACRO bq__null(message) AS NULL;"
    return {match[1]: match[0] for match in re.finditer(r"^CREATE MACRO (\w+).*?;$", both, re.MULTILINE | re.DOTALL)}


_DEFINITIONS = _load_macros()
MACRO_FUNCTIONS = frozenset(name[3:].upper() for name in _DEFINITIONS if re.match("bq_[a-z]", name))


def call(name: str, *arguments: Any) -> Any:
    """Return a call of one of DuckDB's functions or our macros, which sqlglot will leave as it is."""
    return exp.Anonymous(this=name, expressions=[exp.convert(argument, copy=True) for argument in arguments])


def make_safe(node: Any) -> bool:
    """Switch a macro call, in place, to the `bqsafe_` form that gives NULL for an error. Tell whether it was one."""
    if is_macro := isinstance(node, exp.Anonymous) and node.name.startswith("bq_"):
        node.set("this", f"bqsafe{node.name[2:]}")
    return is_macro


def bind_nested_arguments(statement: Any) -> None:
    """Compute deeply nested macro calls once, in place. A macro repeats its argument, so they grow exponentially."""
    depths: dict[int, int] = {}
    for node in reversed(list(statement.dfs())):
        below = max((depths.get(id(child), 0) for child in node.iter_expressions()), default=0)
        is_macro = isinstance(node, exp.Anonymous) and node.name in _DEFINITIONS
        depths[id(node)] = below + is_macro
        if is_macro and below >= _DEEPEST_EXPANSION and node.parent:
            depths[id(_with_bound_arguments(node))] = below + 1


def _with_bound_arguments(node: exp.Anonymous) -> Any:
    """Replace a call by a lambda over a list of one row, which holds its computed arguments."""
    row, computed = exp.to_identifier("bound arguments", quoted=True), list[Any]()
    for argument in list(node.expressions):
        if argument.find(exp.Column, exp.Anonymous, exp.Query, exp.AggFunc, exp.Window):
            argument.replace(call("struct_extract_at", exp.column(row), len(computed) + 1))
            computed.append(argument)
    first = node.replace(exp.Anonymous(this="list_extract"))
    rows = exp.Anonymous(this="list_value", expressions=[exp.Anonymous(this="row", expressions=computed)])
    each = exp.Lambda(this=node, expressions=[row], colon=True)
    first.set("expressions", [exp.Anonymous(this="list_transform", expressions=[rows, each]), exp.convert(1)])
    return first


def definitions(query: str) -> str:
    """Return the statements that create the macros which a query uses, each after those that it uses."""
    ordered: dict[str, str] = {}

    def add(text: str, own: str) -> None:
        for name in _NAME.findall(text):
            if name != own and name in _DEFINITIONS and name not in ordered:
                add(_DEFINITIONS[name], name)
                ordered[name] = _DEFINITIONS[name].replace("MACRO", "MACRO IF NOT EXISTS", 1)

    add(query, "")
    return "\n".join(ordered.values())


def as_written(message: str) -> str:
    """Replace our macros' names in a DuckDB message with those of the BigQuery functions that the user called."""
    return _NAME.sub(lambda match: match[0].partition("_")[2].lstrip("_").upper(), message)
