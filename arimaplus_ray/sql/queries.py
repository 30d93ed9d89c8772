"""Bind a statement's names to tables, views, table functions, variables and parameters, and run it."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pyarrow as pa
from sqlglot import exp

from ..errors import ArimaPlusError, SqlError
from .catalog import UNKNOWN, Catalog, View
from .database import Inputs, check_without_tables, connected
from .functions.holidays import is_holiday_table, public_holidays
from .syntax.statements import CALL, TableCall, full_name
from .translation.names import SCHEMA, free_columns, replace_column, visible_definitions

Value: TypeAlias = pa.Scalar | None  # None while a script is checked, if only running it can tell
_SUFFIX = "_TABLE_SUFFIX"
_MAX_VIEW_DEPTH = 32


@dataclass
class Queries:
    """Runs queries in the scope of one script or one EXECUTE IMMEDIATE.

    While `checking`, it reads no row and trains nothing: results have their columns only, or are `UNKNOWN`.
    """

    catalog: Catalog
    functions: Callable[[TableCall, list[pa.Table]], pa.Table]
    checking: bool
    parameters: dict[str, Value] = field(default_factory=dict)
    variables: dict[str, Value] = field(default_factory=dict)
    is_sure: bool = True  # false once the dry run has passed a branch, a loop or dynamic SQL

    @contextlib.contextmanager
    def run(self, query: Any) -> Iterator[Iterator[pa.Table]]:
        """Yield a query's result in pieces; there is at least one."""
        query, inputs = query.copy(), Inputs()
        if not self.bind(query, inputs):
            yield iter([UNKNOWN])
            return
        with connected(inputs) as database:
            yield database.pieces(query, only_columns=self.checking and bool(inputs.tables))

    def table(self, query: Any) -> pa.Table:
        """Return a query's result whole."""
        with self.run(query) as pieces:
            first, *others = pieces
        return pa.concat_tables([first, *others]) if others else first

    def value(self, expression: Any) -> Value:
        """Compute an expression."""
        found = self.table(exp.select(exp.paren(expression).as_("value")))
        return found[0][0] if len(found) else None

    def settings(self, given: Any) -> Any:
        """Evaluate the expressions among some settings. Raise `LookupError` if a value is unknown in the dry run."""
        if isinstance(given, dict):
            return {name: self.settings(value) for name, value in given.items()}
        if isinstance(given, list):
            return [self.settings(value) for value in given]
        if not isinstance(given, exp.Expression):
            return given
        if (value := self.value(given)) is None:
            raise LookupError
        return plain.isoformat() if isinstance(plain := value.as_py(), dt.date) else plain

    def bind(self, statement: Any, inputs: Inputs) -> bool:
        """Replace a statement's table and variable names with `inputs`, and tell whether all of them are known."""
        self._bind_tables(statement, inputs, 0)
        knows_values = self._bind_values(statement, inputs)
        is_known = knows_values and self.is_sure and all(table is not UNKNOWN for table in inputs.tables.values())
        if knows_values and not is_known:
            check_without_tables(statement)
        return is_known

    def _bind_values(self, statement: Any, inputs: Inputs) -> bool:
        values: list[Value] = []

        def bound(value: Value) -> Any:
            values.append(value)
            return exp.null() if value is None else inputs.value(value)

        for column in free_columns(statement, set(self.variables)):
            replace_column(column, bound(self.variables[column.parts[0].name.lower()] if self.is_sure else None))
        for node in list(statement.find_all(exp.Parameter)):
            if isinstance(node.this, exp.Parameter):
                raise SqlError(f"The system variable @@{node.this.name} is not supported.")
            if node.name.lower() not in self.parameters:
                spelled = f"? number {node.name}" if node.name.isdigit() else f"@{node.name}"
                raise SqlError(f"There is no value for {spelled}. Give it with --parameter, parameters= or USING.")
            node.replace(bound(self.parameters[node.name.lower()]))
        return all(value is not None for value in values)

    def _bind_tables(self, statement: Any, inputs: Inputs, depth: int) -> None:
        named = [table for table in statement.find_all(exp.Table) if _is_external(table)]
        for table, source in [(table, self._source(table, inputs, depth)) for table in named]:
            alias = table.args.get("alias") or exp.TableAlias(this=exp.to_identifier(table.name, quoted=True))
            for part, value in (table.args | {"alias": alias}).items():
                if part not in ("this", "db", "catalog"):
                    source.set(part, value)
            table.replace(source)

    def _source(self, table: exp.Table, inputs: Inputs, depth: int) -> Any:
        if call := table.meta.get(CALL):
            return inputs.table(self._call_table_function(call, visible_definitions(table)))
        name = full_name(table)
        if is_holiday_table(name) and not self.catalog.exists(name):
            return inputs.table(public_holidays(table, self.checking))
        if name.endswith("*") and (shards := self._wildcard(table, inputs)) is not None:
            return shards
        content = self.read(name)
        if not isinstance(content, View):
            return inputs.table(content)
        if depth > _MAX_VIEW_DEPTH:
            raise SqlError(f"The view {name} refers to itself.")
        self._bind_tables(query := content.query.copy(), inputs, depth + 1)
        return query.subquery(copy=False)

    def read(self, name: str) -> Any:
        """Return the table or view of this name; in the dry run, `UNKNOWN` if an earlier statement may create it."""
        try:
            return self.catalog.read(name)
        except ArimaPlusError as error:
            if self.checking and (not self.is_sure or (self.catalog.has_written and not isinstance(error, SqlError))):
                return UNKNOWN
            raise

    def _call_table_function(self, call: TableCall, definitions: list[Any]) -> pa.Table:
        tables = []
        for query in call.inputs:
            inner = exp.select("*").from_(query.subquery("input"))
            for definition in definitions:
                inner = inner.with_(
                    definition.args["alias"].copy(), definition.this, recursive=definition.parent.args.get("recursive")
                )
            tables.append(self.table(inner))
        try:
            settings = self.settings(call.settings)
        except LookupError:
            return UNKNOWN
        try:
            return self.functions(dataclasses.replace(call, settings=settings), tables)
        except ArimaPlusError:
            if self.is_sure:
                raise
            return UNKNOWN

    def _wildcard(self, table: exp.Table, inputs: Inputs) -> Any:
        """Return the union of a wildcard's tables, or None if it is to be read as one."""
        name, select = full_name(table), table.parent_select
        has_suffix = select is not None and any(c.name.upper() == _SUFFIX for c in select.find_all(exp.Column))
        if (self.catalog.location(name) and not has_suffix) or not (shards := self.catalog.shards(name)):
            return None
        if any(isinstance(content, View) for content in shards.values()):
            raise SqlError(f"{name} matches a view, and a wildcard reads only tables.")
        parts: Any = [
            exp.select("*", *[exp.convert(suffix).as_(_SUFFIX)] * has_suffix).from_(inputs.table(content))
            for suffix, content in shards.items()
        ]
        for item in select.expressions if select and has_suffix else []:  # a star leaves the suffix out
            if item.is_star and item.text("table") in ("", table.alias):
                item.find(exp.Star).append("except_", exp.column(_SUFFIX))
        while len(parts) > 1:  # in pairs, since a long chain would be too deep to translate
            pairs = [parts[at : at + 2] for at in range(0, len(parts), 2)]
            parts = [_union(*pair) if len(pair) == 2 else pair[0] for pair in pairs]
        return parts[0].subquery(copy=False)


def _union(first: Any, second: Any) -> Any:
    return exp.Union(this=exp.Subquery(this=first), expression=exp.Subquery(this=second), distinct=False, by_name=True)


def _is_external(table: exp.Table) -> bool:
    """Tell whether a table's name is for us to look up: it is not bound yet, and no WITH defines it."""
    if CALL in table.meta or SCHEMA in table.meta or not isinstance(table.this, exp.Identifier | exp.Dot):
        return CALL in table.meta
    return full_name(table).lower() not in (cte.alias.lower() for cte in visible_definitions(table))
