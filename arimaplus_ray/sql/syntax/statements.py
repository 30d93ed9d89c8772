"""The statements of a script. Queries and expressions inside them are sqlglot's trees."""

from dataclasses import dataclass, field
from typing import Any

from sqlglot import exp

CALL = "arimaplus call"  # the key under which a table's node holds a `TableCall`


def full_name(table: exp.Table) -> str:
    """Return a table's or model's name with its dots."""
    return ".".join(part.name for part in table.parts)


@dataclass
class TableCall:
    """An `ML.` or `AI.` function. A setting is a Python value, or an expression that is yet to be computed."""

    function: str
    model: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: list[Any] = field(default_factory=list)


@dataclass
class Statement:
    """What to do, and where the script says so. The action is one of the classes below, or a query."""

    action: Any
    line: int
    excerpt: str


@dataclass
class CreateModel:
    """`blocks` holds `training_data`, and perhaps `custom_holiday`."""

    name: str
    replace: bool
    if_absent: bool
    options: dict[str, Any]
    blocks: dict[str, Any]


@dataclass
class CreateTable:
    """A table or a view. One that only declares its columns has a query without rows."""

    name: str
    query: Any
    replace: bool
    if_absent: bool
    is_view: bool
    is_temporary: bool


@dataclass
class Drop:
    """`kind` is MODEL, TABLE or VIEW."""

    name: str
    kind: str
    if_present: bool


@dataclass
class Change:
    """INSERT, UPDATE, DELETE or MERGE."""

    name: str
    tree: Any


@dataclass
class Export:
    options: dict[str, Any]
    query: Any


@dataclass
class Declare:
    names: list[str]
    value: Any


@dataclass
class Assign:
    """With several `names`, the value is a struct."""

    names: list[str]
    value: Any


@dataclass
class Execute:
    """EXECUTE IMMEDIATE. Positional parameters are named 1, 2 and so on."""

    text: Any
    into: list[str]
    using: dict[str, Any]


@dataclass
class Assert:
    condition: Any
    message: str


@dataclass
class Block:
    body: list[Statement]


@dataclass
class If:
    condition: Any
    body: list[Statement]
    otherwise: list[Statement]


@dataclass
class While:
    condition: Any
    body: list[Statement]


@dataclass
class For:
    name: str
    query: Any
    body: list[Statement]
