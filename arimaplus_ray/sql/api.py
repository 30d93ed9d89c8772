"""`run_sql`. It can be imported without the `sql` extra, and says what is missing when it is called."""

import importlib.util
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from ..errors import SqlError
from ..model.output import to_frame

if TYPE_CHECKING:
    from .session import Session


def open_session(
    registry: str | os.PathLike[str], tables: Mapping[str, Any], engine: str, single_writer: bool, quiet: bool
) -> "Session":
    """Return a session, if the packages that it needs are installed."""
    if not all(map(importlib.util.find_spec, ("duckdb", "sqlglot"))):
        raise SqlError("SQL needs duckdb and sqlglot. Install this package's 'sql' extra.")
    from .session import Session

    return Session(registry, tables, engine, single_writer, quiet)


def run_sql(
    script: str,
    registry: str | os.PathLike[str],
    tables: Mapping[str, Any] | None = None,
    *,
    engine: str = "auto",
    single_writer: bool = False,
    quiet: bool = False,
) -> pd.DataFrame | None:
    """Run statements in BigQuery's dialect, and return the last query's result, if there was one.

    The model `shop.units` is `<registry>/shop.units`. `tables` maps names to anything that `train` reads.
    """
    results: list[pa.Table] = []

    def keep(pieces: Iterable[pa.Table]) -> None:
        results[:] = [pa.concat_tables(pieces)]

    open_session(registry, tables or {}, engine, single_writer, quiet).run(script, keep)
    try:
        return to_frame(results[0]) if results else None
    except (ValueError, OverflowError, pa.ArrowException) as error:
        raise SqlError(f"The result does not fit a pandas frame: {error}. Cast that column to STRING.") from None
