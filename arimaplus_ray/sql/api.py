"""`run_sql`. It can be imported without the `sql` extra, and says what is missing when it is called."""

import contextlib
import importlib.util
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from arimaplus_registry import Registry

from ..engines.launcher import check_engine
from ..errors import SqlError
from ..model.output import to_frame


def require_extra() -> None:
    """Raise, naming the extra to install, if duckdb or sqlglot is missing."""
    if not all(map(importlib.util.find_spec, ("duckdb", "sqlglot"))):
        raise SqlError("SQL needs duckdb and sqlglot. Install this package's 'sql' extra.")


def stream_sql(
    script: str,
    registry: str | os.PathLike[str] | None,
    tables: Mapping[str, Any],
    parameters: Mapping[str, Any] | Sequence[Any],
    training: dict[str, Any],
    deliver: Callable[[Iterator[pa.Table]], None],
    one_result: bool = False,
) -> None:
    """Run a script, and hand each query's result to `deliver` in pieces."""
    require_extra()
    from .session import run_script
    from .variables import as_scalars

    check_engine(training["engine"])
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(tempfile.TemporaryDirectory(prefix="arimaplus-")) if registry is None else registry
        run_script(script, Registry(root), tables, as_scalars(parameters), training, deliver, one_result)


def run_sql(
    script: str,
    registry: str | os.PathLike[str] | None = None,
    tables: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | Sequence[Any] = (),
    engine: str = "auto",
    single_writer: bool = False,
    quiet: bool = False,
) -> pd.DataFrame | None:
    """Run statements in BigQuery's dialect, and return the last query's result, if there was one.

    The model `shop.units` is `<registry>/shop.units`; without a registry, models last until the script ends. `tables`
    maps names to anything that `train` reads. `parameters` are the values of `@names`, or as a list those of `?`.
    """
    results: list[pa.Table] = []

    def keep(pieces: Iterable[pa.Table]) -> None:
        results[:] = [pa.concat_tables(pieces)]

    training = {"engine": engine, "single_writer": single_writer, "quiet": quiet}
    stream_sql(script, registry, tables or {}, parameters or (), training, keep)
    try:
        return to_frame(results[0]) if results else None
    except (ValueError, OverflowError, pa.ArrowException) as error:
        raise SqlError(f"The result does not fit a pandas frame: {error}. Cast that column to STRING.") from None
