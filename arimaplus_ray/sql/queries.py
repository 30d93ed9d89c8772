"""Run a BigQuery query on DuckDB, with its names bound to files, frames and model functions."""

import contextlib
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import duckdb
import pyarrow as pa
from sqlglot import exp
from sqlglot.errors import SqlglotError

from ..errors import SqlError, suggest
from .dialect import DETAILS, ModelCall, full_name
from .tables import ScannedTable
from .translation import to_duckdb

_BATCH_ROWS = 1_000_000
_FILE_ENDINGS = (".csv", ".tsv", ".parquet", ".jsonl", ".xlsx", ".gz")
# DuckDB reads nothing by itself and downloads no extension: every table reaches it as an Arrow stream.
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}

Functions = Callable[[ModelCall, pa.Table | None], pa.Table]


def _visible_definitions(node: exp.Expression) -> list[exp.CTE]:
    """Return the WITH definitions that `node` can refer to, outermost first."""
    found: list[exp.CTE] = []
    while node.parent:
        parent = node.parent
        if isinstance(parent, exp.With):
            found[:0] = parent.expressions[: (node.index or 0) + bool(parent.recursive)]
        elif isinstance(parent, exp.Query) and not isinstance(node, exp.With):
            found[:0] = parent.ctes
        node = parent  # type: ignore[assignment]
    return found


@contextlib.contextmanager
def run_query(query: Any, tables: Mapping[str, Any], functions: Functions) -> Iterator[Iterator[pa.Table]]:
    """Yield the query's result in pieces; there is at least one."""
    query, bound = query.copy(), {}
    resolved = [(table, _resolve(table, tables, functions)) for table in query.find_all(exp.Table)]
    for number, (table, content) in enumerate(resolved):
        if content is not None:
            bound[f"input {number}"] = content
            if not table.alias:
                table.set("alias", exp.TableAlias(this=exp.to_identifier(table.name, quoted=True)))
            for part, value in (
                ("this", exp.to_identifier(f"input {number}", quoted=True)),
                ("db", None),
                ("catalog", None),
            ):
                table.set(part, value)
    zones = _zones(query, [content.schema for content in bound.values()])
    with (
        tempfile.TemporaryDirectory(prefix="arimaplus-") as spill,
        duckdb.connect(config=_SETTINGS | {"temp_directory": spill}) as database,
    ):

        def pieces() -> Iterator[pa.Table]:
            try:
                database.execute(
                    "SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false; SET enable_external_access = false"
                )
                for name, content in bound.items():
                    database.register(name, content)
                reader: Any = database.sql(to_duckdb(query)).to_arrow_reader(_BATCH_ROWS)
                empty = True
                for batch in reader:
                    empty = False
                    yield _restored(pa.table(batch), zones)
                if empty:
                    yield _restored(reader.schema.empty_table(), zones)
            except (duckdb.Error, SqlglotError, OSError, pa.ArrowException) as error:
                for content in bound.values():
                    if getattr(content, "failure", None):
                        raise content.failure from None
                raise SqlError(f"The query failed. {str(error).partition('LINE ')[0].strip()}") from None

        yield pieces()


def _zones(query: Any, inputs: list[pa.Schema]) -> dict[str, str]:
    """Return the zone of each name that can only stand for an input's column as it is. Computed times are in UTC."""
    found = defaultdict(set)
    for field in (field for schema in inputs for field in schema):
        found[field.name.lower()].add(getattr(field.type, "tz", None))
    for alias in reversed(list(query.find_all(exp.Alias))):
        found[alias.alias.lower()] |= found[alias.this.name.lower()] if isinstance(alias.this, exp.Column) else {None}
    return {name: zone for name, zones in found.items() for zone in zones if zone and len(zones) == 1}


def _restored(table: pa.Table, zones: Mapping[str, str]) -> pa.Table:
    """Undo two habits of DuckDB: it sums integers in 128 bits, where BigQuery keeps INT64, and it forgets zones."""
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if column.type == pa.decimal128(38, 0):
            with contextlib.suppress(pa.ArrowInvalid):
                table = table.set_column(at, name, column.cast(pa.int64()))
        elif getattr(column.type, "tz", None) and name.lower() in zones:
            table = table.set_column(at, name, column.cast(pa.timestamp(column.type.unit, zones[name.lower()])))
    return table


def whole_result(query: Any, tables: Mapping[str, Any], functions: Functions) -> pa.Table:
    """Return a query's result as one table."""
    with run_query(query, tables, functions) as pieces:
        return pa.concat_tables(pieces)


def find_table(name: str, tables: Mapping[str, Any]) -> Any:
    """Return the data that a name is mapped to, or the name itself if it is a path, or None."""
    # As in BigQuery, the project may be left out or spelled out.
    for candidate in (name, name.partition(".")[2] if name.count(".") == 2 else name):
        if candidate in tables:
            return tables[candidate]
    return name if "/" in name or name.endswith(_FILE_ENDINGS) or os.path.isfile(name) else None


def _resolve(table: exp.Table, tables: Mapping[str, Any], functions: Functions) -> Any:
    """Return what a table's name stands for, or None if the query defines it itself."""
    definitions = _visible_definitions(table)
    if call := table.meta.get(DETAILS):
        if call.query is None:
            return functions(call, None)
        inner = exp.select("*").from_(call.query.subquery("input"))
        for definition in definitions:
            inner = inner.with_(definition.args["alias"].copy(), definition.this)
        return functions(call, whole_result(inner, tables, functions))
    name = full_name(table)
    if not isinstance(table.this, exp.Identifier | exp.Dot) or name.lower() in (
        cte.alias.lower() for cte in definitions
    ):
        return None
    if (content := find_table(name, tables)) is not None:
        return ScannedTable(content)
    hint = suggest(name, tables) if tables else ""
    raise SqlError(f"There is no table {name!r}. Name its file with --table {name}=PATH, or in tables=. {hint}".strip())
