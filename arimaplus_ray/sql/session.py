"""Run a script in two passes: a dry run (`checking`) that reads no rows, and then the real one."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
from sqlglot import exp

from arimaplus_registry import Registry
from arimaplus_registry.store import Store
from arimaplus_registry.uri import split_location

from ..errors import SqlError
from .catalog import UNKNOWN, Catalog, View
from .changes import change_rows
from .files import check_one_file, export, export_location, write_file
from .functions.holidays import mentioned_effects
from .functions.models import Models
from .functions.options import notify
from .queries import Queries
from .syntax import statements as kinds
from .syntax.script import locating_errors, parse_script
from .variables import assign, declare, fields_of, holds

Deliver = Callable[[Iterator[pa.Table]], None]
_MOST_ROUNDS = 2000  # of one WHILE


def run_script(
    script: str,
    registry: Registry,
    tables: Mapping[str, Any],
    parameters: Mapping[str, pa.Scalar],
    training: dict[str, Any],
    deliver: Deliver,
    one_result: bool,
) -> None:
    """Run each statement in turn, and hand each query's result to `deliver`."""
    if not (statements := parse_script(script)):
        raise SqlError("There is no statement to run.")
    catalog = Catalog(tables)
    for checking in (True, False):
        catalog, models = catalog.fresh(), Models(registry, training, checking)
        models.mentioned_holidays = mentioned_effects(script)
        queries = Queries(catalog, models.call, checking, dict(parameters))
        receive: Deliver = _discard if checking else deliver
        _Runner(queries, models, _only_once(receive) if one_result else receive).run(statements)
    for name in sorted(catalog.unread):
        notify(f"{name} lasts only until the script ends. To keep a table, map it to a file: --table {name}=FILE.")


def _discard(pieces: Iterator[pa.Table]) -> None:
    for _ in pieces:
        pass


def _only_once(deliver: Deliver) -> Deliver:
    calls = itertools.count()

    def once(pieces: Iterator[pa.Table]) -> None:
        if next(calls):
            raise SqlError("One file cannot hold several queries' results. Save the others with CREATE TABLE ... AS.")
        deliver(pieces)

    return once


@dataclasses.dataclass
class _Runner:
    queries: Queries
    models: Models
    deliver: Deliver

    def run(self, statements: Sequence[kinds.Statement]) -> None:
        """Run the statements of a block, whose variables end with it."""
        outer = set(self.queries.variables)
        for statement in statements:
            if isinstance(statement.action, kinds.Block | kinds.If | kinds.While | kinds.For):
                for body in self._bodies(statement):
                    self.run(body)
            else:
                with locating_errors(statement):
                    self._run_action(statement.action)
        for name in self.queries.variables.keys() - outer:
            del self.queries.variables[name]

    def _bodies(self, statement: kinds.Statement) -> Iterator[list[kinds.Statement]]:
        """Yield a compound statement's bodies as they become due. The dry run takes each branch and loop once."""
        action, queries = statement.action, self.queries
        with locating_errors(statement):
            if isinstance(action, kinds.Block):
                yield action.body
            elif isinstance(action, kinds.For):
                yield from self._iterations(action)
            elif queries.checking:
                queries.value(action.condition)
                queries.is_sure = False
                yield from (action.body, getattr(action, "otherwise", []))
            elif isinstance(action, kinds.If):
                yield action.body if holds(action.condition, queries) else action.otherwise
            else:
                for rounds in itertools.takewhile(lambda _: holds(action.condition, queries), itertools.count()):
                    if rounds == _MOST_ROUNDS:
                        raise SqlError(f"The loop has run {_MOST_ROUNDS:,} rounds, which is the limit. Check its end.")
                    yield action.body

    def _iterations(self, loop: kinds.For) -> Iterator[list[kinds.Statement]]:
        queries, rows = self.queries, self.queries.table(loop.query)
        declare([loop.name], None, queries)
        queries.is_sure &= not queries.checking
        for row in [None] if queries.checking else rows.to_struct_array():
            queries.variables[loop.name] = row
            yield loop.body
        del queries.variables[loop.name]

    def _run_action(self, action: Any) -> None:
        queries = self.queries
        match action:
            case exp.Query():
                with queries.run(action) as pieces:
                    self.deliver(pieces)
            case kinds.CreateModel():
                self.models.create(action, queries)
            case kinds.Drop(kind="MODEL"):
                self.models.drop(action, queries.is_sure)
            case kinds.Drop():
                self._drop_table(action)
            case kinds.CreateTable():
                self._create_table(action)
            case kinds.Change():
                change_rows(action, queries)
            case kinds.Export():
                self._export(action)
            case kinds.Declare():
                declare(action.names, queries.value(action.value), queries)
            case kinds.Assign():
                value = queries.value(action.value)
                assign(action.names, [value] if len(action.names) == 1 else fields_of(value), queries)
            case kinds.Execute():
                self._execute(action)
            case kinds.Assert():
                if not holds(action.condition, queries) and not queries.checking:
                    raise SqlError(action.message or "The assertion failed.")

    def _create_table(self, table: kinds.CreateTable) -> None:
        """Write to the file that the name is mapped to, or else keep the table until the script ends."""
        queries, catalog, name = self.queries, self.queries.catalog, table.name
        location = None if table.is_temporary or table.is_view else catalog.target(name)
        exists = catalog.is_own(name) if table.is_temporary else catalog.exists(name)
        if exists and not table.replace and queries.is_sure:
            if table.if_absent:
                return
            raise SqlError(f"The table {name} exists. Use CREATE OR REPLACE.")
        if table.is_view:
            if queries.checking:
                dataclasses.replace(queries, variables={}, parameters={}).table(table.query)
            catalog.keep(name, View(table.query), table.is_temporary)
        elif location is None:
            catalog.keep(name, queries.table(table.query), table.is_temporary)
        elif queries.checking:
            check_one_file(location)
            queries.table(table.query)
            catalog.would_write([location])
        else:
            with queries.run(table.query) as pieces:
                first = next(pieces)
                catalog.wrote(location, write_file(itertools.chain([first], pieces), location), first.schema)

    def _drop_table(self, drop: kinds.Drop) -> None:
        queries, catalog = self.queries, self.queries.catalog
        if not catalog.exists(drop.name):
            if not drop.if_present and queries.is_sure:
                raise SqlError(f"There is no table {drop.name!r}. Use DROP ... IF EXISTS.")
            return
        if location := catalog.target(drop.name):
            if drop.kind == "VIEW":
                raise SqlError(f"{drop.name} is the file {location}, and no view. Use DROP TABLE to delete that.")
            check_one_file(location)
            if not queries.checking:
                folder, leaf = split_location(location)
                Store(folder).remove(leaf)
        catalog.dropped(drop.name)

    def _export(self, statement: kinds.Export) -> None:
        queries = self.queries
        if not queries.checking:
            export_location(options := queries.settings(statement.options))
            with queries.run(statement.query) as pieces:
                export(pieces, options)
            return
        queries.table(statement.query)
        try:
            queries.catalog.would_write([export_location(queries.settings(statement.options), not queries.is_sure)])
        except LookupError:
            queries.is_sure = False

    def _execute(self, statement: kinds.Execute) -> None:
        """Run EXECUTE IMMEDIATE. Its text sees the script's tables and models, but only the values in USING."""
        queries, results = self.queries, [UNKNOWN]
        text = queries.value(statement.text)
        using = {name: queries.value(value) for name, value in statement.using.items()}
        if text is None:
            queries.is_sure = False
            return
        if not isinstance(script := text.as_py(), str):
            raise SqlError("EXECUTE IMMEDIATE needs a string, and got NULL or another type.")
        self.models.mentioned_holidays |= mentioned_effects(script)
        inner = dataclasses.replace(queries, variables={}, parameters=using)
        deliver: Deliver = (lambda pieces: results.append(pa.concat_tables(pieces))) if statement.into else self.deliver
        _Runner(inner, self.models, deliver).run(parse_script(script))
        queries.is_sure = inner.is_sure
        if statement.into:
            if len(rows := results[-1]) > 1:
                raise SqlError(f"INTO takes at most one row, and the query gave {len(rows):,}.")
            row = [column[0] if len(rows) else pa.scalar(None, column.type) for column in rows.columns]
            assign(statement.into, None if queries.checking else row, queries)
