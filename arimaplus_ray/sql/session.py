"""Run a script of BigQuery ML statements against a registry."""

import contextlib
import itertools
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from sqlglot import exp

from arimaplus_registry import NotFoundError, Registry
from arimaplus_registry.store import Store
from arimaplus_registry.uri import split_location, split_reference

from ..engines.cluster import has_cluster
from ..engines.launcher import check_engine
from ..errors import SqlError
from ..model.model import Model
from ..model.output import write_parquet, write_tables
from ..training.train import train
from .dialect import DETAILS, ModelCall, ModelDefinition, full_name, parse_script
from .mapping import call_function, notify, training_options, with_features
from .queries import find_table, run_query, whole_result


def _with_declared_columns(statement: exp.Create) -> Any:
    """Return the query of a CREATE TABLE, under the names and types of its column list if it has one."""
    columns = list(statement.this.find_all(exp.ColumnDef))
    if not columns:
        return statement.expression
    alias = exp.TableAlias(this=exp.to_identifier("input"), columns=[column.this.copy() for column in columns])
    typed = [exp.cast(exp.column(c.this.copy()), c.args["kind"]).as_(c.this.copy()) for c in columns]
    return exp.select(*typed).from_(exp.Subquery(this=statement.expression, alias=alias))


def _mentions(node: Any, name: str) -> bool:
    """Tell whether a statement reads a table, also in a training query or a function's input."""
    for inner in node.walk():
        details = inner.meta.get(DETAILS)
        queries = [*getattr(details, "blocks", {}).values(), getattr(details, "query", None)]
        if isinstance(inner, exp.Table) and full_name(inner).endswith(name):
            return True
        if any(query and _mentions(query, name) for query in queries):
            return True
    return False


class Session:
    """The tables and registry that a script's statements share."""

    def __init__(
        self, root: str | os.PathLike[str], tables: Mapping[str, Any], engine: str, single_writer: bool, quiet: bool
    ) -> None:
        check_engine(engine)
        self._registry, self._tables = Registry(root), dict(tables)
        self._training: dict[str, Any] = {"engine": engine, "single_writer": single_writer, "quiet": quiet}

    def run(self, script: str, deliver: Callable[[Iterator[pa.Table]], None], one_result: bool = False) -> None:
        """Run each statement in turn, and hand each query's result to `deliver`."""
        statements = parse_script(script)
        if not statements:
            raise SqlError("There is no statement to run.")
        if one_result and sum(isinstance(statement, exp.Query) for statement in statements) > 1:
            raise SqlError("One file cannot hold several queries' results. Save the others with CREATE TABLE ... AS.")
        for number, statement in enumerate(statements):
            kind = statement.args.get("kind") if isinstance(statement, exp.Create | exp.Drop) else None
            if isinstance(statement, exp.Query):
                with run_query(statement, self._tables, self._call) as pieces:
                    deliver(pieces)
            elif isinstance(statement.meta.get(DETAILS), ModelDefinition):
                self._create_model(statement.meta[DETAILS])
            elif isinstance(statement, exp.Drop) and kind == "MODEL" and (model := statement.find(exp.Table)):
                with contextlib.suppress(*([NotFoundError] if statement.args.get("exists") else [])):
                    self._registry.delete(full_name(model))
            elif isinstance(statement, exp.Create) and kind == "TABLE" and isinstance(statement.expression, exp.Query):
                self._create_table(statement, statements[number + 1 :])
            elif not (isinstance(statement, exp.Create) and kind == "SCHEMA"):  # a dataset is only a part of a name
                raise SqlError(
                    f"Cannot run {statement.sql('bigquery')[:60]!r}. The statements here are queries, CREATE MODEL, "
                    "DROP MODEL and CREATE TABLE ... AS."
                )

    def _uri(self, reference: str) -> str:
        split_reference(reference)  # refuses a name that could leave the root
        return f"{self._registry.root}/{reference}"

    def _call(self, call: ModelCall, data: pa.Table | None) -> pa.Table:
        return call_function(call, Model.load(self._uri(call.model)), data)

    def _create_model(self, definition: ModelDefinition) -> None:
        uri, (options, has_covariates) = self._uri(definition.name), training_options(definition.options)
        if not definition.replace:
            with contextlib.suppress(NotFoundError):
                Model.load(uri)
                if not definition.if_absent:
                    raise SqlError(f"The model {definition.name} exists. Use CREATE OR REPLACE MODEL to add a version.")
                notify(f"The model {definition.name} exists, and was left as it is.")
                return
        if "custom_holiday" in definition.blocks:
            options["custom_holidays"] = whole_result(definition.blocks["custom_holiday"], self._tables, self._call)
        with contextlib.ExitStack() as staging:
            with run_query(definition.blocks["training_data"], self._tables, self._call) as pieces:
                first = list(itertools.islice(pieces, 2))
                options = with_features(options, has_covariates, first[0].column_names)
                data = first[0] if len(first) == 1 else self._stage(itertools.chain(first, pieces), staging)
            train(data, uri, **self._training, **options)

    def _stage(self, pieces: Iterator[pa.Table], staging: contextlib.ExitStack) -> str:
        """Write a large result a piece at a time: beside the models if a cluster has to read it, else locally."""
        if has_cluster():
            store = Store(f"{self._registry.root}/.staging-{uuid.uuid4().hex}")
            staging.callback(store.prune, "")
        else:
            store = Store(staging.enter_context(tempfile.TemporaryDirectory(prefix="arimaplus-")))
        for number, piece in enumerate(pieces):
            staging.callback(store.remove, f"{number:06d}.parquet")
            with store.staged(f"{number:06d}.parquet") as local:
                write_parquet([piece], local)
        return store.location

    def _create_table(self, statement: exp.Create, later: list[Any]) -> None:
        """Write to the file that the name is mapped to, or else keep the table until the script ends."""
        name = full_name(statement.this.find(exp.Table))
        target = find_table(name, self._tables)
        is_file = isinstance(target, str | os.PathLike)
        folder, leaf = split_location(target) if is_file else ("", "")  # type: ignore[arg-type]
        exists = leaf in Store(folder).children() if is_file else target is not None
        if exists and not statement.args.get("replace"):
            if statement.args.get("exists"):
                return
            raise SqlError(f"The table {name} exists. Use CREATE OR REPLACE TABLE.")
        with run_query(_with_declared_columns(statement), self._tables, self._call) as pieces:
            if is_file:
                write_tables(pieces, f"{folder}/{leaf}")
                return
            self._tables[name] = pa.concat_tables(pieces)
        if not any(_mentions(other, name) for other in later):
            notify(
                f"The table {name} lasts only until the script ends. To keep it, map it to a file: --table {name}=FILE."
            )
