"""INSERT, UPDATE, DELETE and MERGE. DuckDB changes a copy of the table, which then takes the table's place."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
from sqlglot import exp

from ..errors import SqlError
from .catalog import UNKNOWN, View
from .database import Database, Inputs, connected, translated
from .files import check_one_file, write_file
from .queries import Queries
from .rewriting import schema_to_keep
from .syntax.statements import Change
from .translation.dates import as_instant
from .translation.macros import call
from .translation.names import SCHEMA, column_names, source_name, sources

_COPY = "changed rows"


def change_rows(change: Change, queries: Queries) -> None:
    """Run the statement. A file is replaced in one step, and only if all went well."""
    catalog, tree, inputs = queries.catalog, change.tree.copy(), Inputs()
    location, content = catalog.target(change.name), queries.read(change.name)
    if isinstance(content, View):
        raise SqlError(f"{change.name} is a view, which has no rows of its own.")
    schema = content.schema
    if location and content is not UNKNOWN:
        check_one_file(location)
        schema = schema_to_keep(location, content)
    original, target = inputs.table(content), _retarget_to_copy(tree, content.schema)
    if not queries.bind(tree, inputs):
        return
    _check_assignments(tree, content.schema)
    with connected(inputs) as database:
        database.execute(f'CREATE TEMP TABLE "{_COPY}" AS FROM {original.sql("duckdb")}{" LIMIT 0" * queries.checking}')
        if queries.checking:
            database.execute(f"EXPLAIN {translated(tree)}")
            return
        _refuse_several_matches(tree, target, database)
        database.execute(translated(tree))
        changed = database.pieces(exp.select("*").from_(exp.table_(_COPY, quoted=True)))
        pieces = _cast_to_schema(changed, schema)
        if location:
            catalog.wrote(location, write_file(pieces, location, is_rewrite=True), content.schema)
        else:
            catalog.change(change.name, pa.concat_tables(pieces))


def _retarget_to_copy(tree: Any, schema: pa.Schema) -> exp.Table:
    named, target = tree.this.find(exp.Table), exp.table_(_COPY, quoted=True)
    if not isinstance(tree, exp.Insert):
        target.set("alias", exp.TableAlias(this=exp.to_identifier(named.alias_or_name, quoted=True)))
    target.meta[SCHEMA] = schema
    return named.replace(target)


def _cast_to_schema(pieces: Iterator[pa.Table], schema: pa.Schema) -> Iterator[pa.Table]:
    for piece in pieces:
        try:
            yield piece.cast(schema)
        except pa.ArrowException as error:
            raise SqlError(f"A new value does not fit its column: {error}. Cast it.") from None


def _lossless(value: Any, name: str, schema: pa.Schema) -> Any:
    """Wrap a value so that it fails, as in BigQuery, if its column would truncate it: 1.5 to an integer, say."""
    kind = next((column.type for column in schema if column.name.lower() == name.lower()), pa.null())
    value = as_instant(value) if pa.types.is_temporal(kind) and not pa.types.is_time(kind) else value
    if pa.types.is_struct(kind):
        return _struct_by_position(value, kind)
    if not (pa.types.is_integer(kind) or pa.types.is_date(kind)) or isinstance(value, exp.Null | exp.Var):
        return value
    return call("bq__exactly", value, exp.cast(exp.null(), "DATE" if pa.types.is_date(kind) else "BIGINT"), name)


def _struct_by_position(value: Any, kind: pa.StructType) -> Any:
    """Rebuild a struct as an unnamed row, so that DuckDB matches its fields by position, as BigQuery does."""
    if isinstance(value, exp.Tuple | exp.Null):
        return value
    fields = (call("struct_extract_at", value, at + 1) for at in range(kind.num_fields))
    return exp.case().when(exp.paren(value).is_(exp.null()).not_(), call("row", *fields))


def _lossless_row(values: Sequence[Any], names: Sequence[str], schema: pa.Schema) -> list[Any]:
    if len(values) != len(names):
        raise SqlError(f"There are {len(values)} values for {len(names)} columns.")
    return [_lossless(value, name, schema) for value, name in zip(values, names, strict=True)]


def _check_assignments(tree: Any, schema: pa.Schema) -> None:
    """Wrap every value that the statement inserts or updates in `_lossless`, in place."""
    for update in tree.find_all(exp.Update):
        for assignment in update.expressions:
            if assignment.this.table.lower() == tree.this.alias.lower():
                assignment.this.set("table", None)
            assignment.set("expression", _lossless(assignment.expression, assignment.this.name, schema))
    for insert in list(tree.find_all(exp.Insert)):
        names = [column.name for column in (insert.this.expressions if insert.this else [])] or schema.names
        rows = insert.expression
        if not rows:  # INSERT ROW
            source = tree.args["using"]
            columns = [exp.column(name, source_name(source) or None, quoted=True) for name in column_names(source)]
            rows = exp.Tuple(expressions=columns)
            insert.set("this", None)
            insert.set("expression", rows)
        if isinstance(rows, exp.Query):
            count = len(column_names(rows)) if not rows.is_star else len(names)
            inner = rows.subquery()
            inner.set("alias", exp.TableAlias(this=exp.to_identifier("input"), columns=_value_names(count)))
            values = _lossless_row([exp.column(place) for place in _value_names(count)], names, schema)
            surplus = exp.Star(except_=[exp.column(place) for place in _value_names(count)])
            insert.set("expression", exp.select(*values, surplus).from_(inner))
        else:
            for row in rows.expressions if isinstance(rows, exp.Values) else [rows]:
                row.set("expressions", _lossless_row(row.expressions or [row.this], names, schema))


def _value_names(count: int) -> list[exp.Identifier]:
    return [exp.to_identifier(f"value {number}", quoted=True) for number in range(count)]


def _refuse_several_matches(tree: Any, target: exp.Table, database: Database) -> None:
    """Raise, as BigQuery does, if several source rows would update one target row. DuckDB would pick any."""
    updates = [when for when in tree.find_all(exp.When) if when.args.get("matched") and when.find(exp.Update)]
    if not (updates or (isinstance(tree, exp.Update) and len(sources(tree)) > 1)):
        return
    other = sources(tree)[1].copy()
    joins, condition = other.args.pop("joins", None) or [], tree.args["on"] if updates else tree.args["where"].this
    query = exp.select("1").from_(other)
    query.set("joins", [*joins, exp.Join(this=target.copy(), kind="CROSS")])
    query = (
        query.where(condition.copy()).group_by(exp.column("rowid", target.alias, quoted=True)).having("COUNT(*) > 1")
    )
    if any(map(len, database.pieces(query.limit(1)))):
        raise SqlError("UPDATE and MERGE must match at most one source row for each row of the table.")
