"""Variables and parameters inside a query. DuckDB receives their values as data, never as a part of its text."""

from typing import Any

import pyarrow as pa
from sqlglot import exp

from ...errors import SqlError
from .macros import call

_VALUE = "arimaplus value"


def reference(slot: str, value: pa.Scalar) -> Any:
    """Return the expression that reads the value which will be put in `slot`."""
    node = call("getvariable", slot)
    node.meta[_VALUE] = value
    return node


def known_value(node: Any) -> pa.Scalar | None:
    """Return the value of a variable or a parameter."""
    return node.meta.get(_VALUE)


def known_text(node: Any) -> str | None:
    """Return the text of a string literal, or of a variable or parameter that holds one."""
    node = node.unnest() if isinstance(node, exp.Paren) else node
    if node.is_string or isinstance(node, exp.RawString):
        return node.this
    return value.as_py() if isinstance(value := known_value(node), pa.StringScalar) else None


def required_text(node: Any, function: str) -> str:
    """Return a function's format, which must not depend on the row."""
    if (text := known_text(node)) is None:
        raise SqlError(f"The format of {function} must be a string literal, a variable or a parameter.")
    return text
