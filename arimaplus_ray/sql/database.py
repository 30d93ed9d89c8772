"""DuckDB, shut off from files and the network: every table and value reaches it as Arrow data."""

import contextlib
import functools
import itertools
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import duckdb
import pyarrow as pa
from sqlglot import exp
from sqlglot.errors import SqlglotError

from ..errors import SqlError
from .translation.constants import reference
from .translation.dates import rewrite_date_operators
from .translation.expressions import OWN_FUNCTIONS, to_duckdb
from .translation.macros import as_written, definitions
from .translation.names import SCHEMA, resolve_names
from .translation.shapes import rewrite_shapes

_BATCH_ROWS = 1_000_000
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}


@dataclass
class Inputs:
    """The tables and values of one statement, by the names under which DuckDB gets them."""

    tables: dict[str, Any] = field(default_factory=dict)
    values: dict[str, pa.Scalar] = field(default_factory=dict)

    def table(self, content: Any) -> exp.Table:
        """Add a table, and return a node that stands for it."""
        self.tables[name := f"input {len(self.tables)}"] = content
        node = exp.Table(this=exp.to_identifier(name, quoted=True))
        node.meta[SCHEMA] = content.schema
        return node

    def value(self, value: pa.Scalar) -> Any:
        """Add a value, and return an expression for it."""
        slot = next((slot for slot, known in self.values.items() if known is value), f"value{len(self.values)}")
        self.values[slot] = value
        return reference(slot, value)


def translated(statement: Any) -> str:
    """Return DuckDB's text for a statement whose tables and values are bound."""
    try:
        statement = statement.copy()
        for rewrite in (rewrite_date_operators, rewrite_shapes, resolve_names):
            rewrite(statement)
        return to_duckdb(statement)
    except SqlglotError as error:
        raise SqlError(f"This is not supported: {error}.") from None


@functools.cache
def _native_functions() -> frozenset[str]:
    with duckdb.connect(config=dict(_SETTINGS)) as connection:
        names = connection.sql("SELECT DISTINCT function_name FROM duckdb_functions()").fetchall()
    return frozenset(name.lower() for (name,) in names)


def check_without_tables(statement: Any) -> None:
    """Raise for unsupported functions or syntax: the checks that need no knowledge of the statement's columns."""
    for name in {node.name for node in statement.find_all(exp.Anonymous)}:
        if name.upper() not in OWN_FUNCTIONS and name.lower() not in _native_functions() and not name.startswith("bq_"):
            raise SqlError(f"The function {name.upper()} is not supported.")
    translated(statement)


class Database:
    """One statement's connection."""

    def __init__(self, connection: Any, inputs: Inputs) -> None:
        self._connection, self._inputs = connection, inputs

    def execute(self, text: str) -> None:
        """Run a statement in DuckDB's dialect."""
        with self._as_sql_error():
            self._connection.execute(f"{definitions(text)}\n{text}").fetchall()

    def pieces(self, query: Any, only_columns: bool = False) -> Iterator[pa.Table]:
        """Yield a query's result; there is at least one piece. With `only_columns`, no row is read."""
        text, zones = translated(query), _zones(query, [content.schema for content in self._inputs.tables.values()])
        with self._as_sql_error():
            self._connection.execute(definitions(text) or "SELECT 1").fetchall()
            relation = self._connection.sql(text)
            reader, empty = (relation.limit(0) if only_columns else relation).to_arrow_reader(_BATCH_ROWS), True
            for batch in reader:
                empty = False
                yield _restore_types(pa.table(batch), zones)
            if empty:
                yield _restore_types(reader.schema.empty_table(), zones)

    def _load(self) -> None:
        self.execute("SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false; SET enable_external_access = false")
        with self._as_sql_error():
            for name, content in self._inputs.tables.items():
                self._connection.register(name, content)
            for slot, value in self._inputs.values.items():
                self._connection.register("value", pa.table({"value": pa.repeat(value, 1)}))
                self.execute(f"SET VARIABLE {slot} = (SELECT value FROM value)")

    @contextlib.contextmanager
    def _as_sql_error(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            for content in self._inputs.tables.values():
                if getattr(content, "failure", None):
                    raise content.failure from None
            cause = re.split(r"LINE \d|Candidate (functions|macros)", str(error))[0].strip()
            raise SqlError(f"The query failed. {as_written(cause)}") from None


@contextlib.contextmanager
def connected(inputs: Inputs) -> Iterator[Database]:
    """Yield a new database that holds the inputs."""
    with (
        tempfile.TemporaryDirectory(prefix="arimaplus-") as spill,
        duckdb.connect(config=_SETTINGS | {"temp_directory": spill}) as connection,
    ):
        database = Database(connection, inputs)
        database._load()
        yield database


def _zones(query: Any, inputs: list[pa.Schema]) -> dict[str, str]:
    """Return the time zone of each result name that can only be an unchanged input column. Others are in UTC."""
    found = defaultdict(set)
    for column in (column for schema in inputs for column in schema):
        found[column.name.lower()].add(getattr(column.type, "tz", None))
    for alias in reversed(list(query.find_all(exp.Alias))):
        found[alias.alias.lower()] |= found[alias.this.name.lower()] if isinstance(alias.this, exp.Column) else {None}
    return {name: zone for name, zones in found.items() for zone in zones if zone and len(zones) == 1}


def _unique_names(names: list[str]) -> list[str]:
    """Return the names with repeats numbered, as BigQuery does: x, x_1, x_2."""
    taken: dict[str, str] = {}
    for name in names:
        choices = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(1)))
        free = next(choice for choice in choices if choice.lower() not in taken)
        taken[free.lower()] = free
    return list(taken.values())


def _restore_types(table: pa.Table, zones: Mapping[str, str]) -> pa.Table:
    """Number repeated names, cast DuckDB's 128-bit integer sums back to INT64, and restore the inputs' time zones."""
    table = table.rename_columns(_unique_names(table.column_names))
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if column.type == pa.decimal128(38, 0):
            with contextlib.suppress(pa.ArrowInvalid):
                table = table.set_column(at, name, column.cast(pa.int64()))
        elif getattr(column.type, "tz", None) and name.lower() in zones:
            table = table.set_column(at, name, column.cast(pa.timestamp(column.type.unit, zones[name.lower()])))
    return table
