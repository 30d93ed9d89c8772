"""Run one query on PostgreSQL, SQLite or DuckDB, without the right to change anything."""

import contextlib
import importlib
import pathlib
import re
import sqlite3
import uuid
import zoneinfo
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import DataError, printable
from ..files.pieces import column_of
from ..files.spool import batches_of, spooled
from .queried import DUCKDB, POSTGRESQL, SQLITE, Queried

_BLOCK_ROWS = 100_000
_CONNECT_SECONDS = 30
_REMEDY = "Check the address and the query"


def read_database(asked: Queried) -> pa.Table:
    """Return the query's rows. A large result is kept on disk."""
    driver, read = _READERS[asked.kind]
    try:
        module = importlib.import_module(driver)
    except ImportError:
        raise DataError(f"Reading from {asked.kind} needs {driver}. Install this package's 'database' extra.") from None
    try:
        return spooled(read(module, asked))
    except (module.Error, pa.ArrowException, OSError) as error:
        reason = " ".join(asked.without_password(str(error)).split())[:400].rstrip(".")
    # Raised out here, so that the driver's error, which may quote the address, is in no traceback.
    remedy = "Close it, or pass connection.sql(query) as the data" if "configuration" in reason else _REMEDY
    raise DataError(f"Cannot read from {asked.place}: {printable(reason)}. {remedy}.")


def _from_sqlite(module: Any, asked: Queried) -> Iterator[pa.Table]:
    with contextlib.closing(module.connect(pathlib.Path(asked.address).as_uri() + "?mode=ro", uri=True)) as connection:
        # Even a read-only connection could write other files, with ATTACH or VACUUM INTO.
        connection.set_authorizer(lambda action, *_: sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_ATTACH else 0)
        cursor = connection.execute(asked.query)
        names = [column[0] for column in cursor.description or ()]
        yield pa.table([pa.nulls(0)] * len(names), names)
        while rows := cursor.fetchmany(_BLOCK_ROWS):
            yield pa.table([column_of(list(cells)) for cells in zip(*rows, strict=True)], names)


def _from_duckdb(module: Any, asked: Queried) -> Iterator[pa.Table]:
    settings = {"autoinstall_known_extensions": False, "python_enable_replacements": False}
    with module.connect(asked.address, read_only=True, config=settings) as connection:
        if [each.type.name for each in connection.extract_statements(asked.query)] != ["SELECT"]:
            raise DataError(f"The query to {asked.place} must be one SELECT.")
        connection.execute("SET TimeZone = 'UTC'")  # and not this machine's, so that every machine reads the same
        yield from batches_of(connection.sql(asked.query).to_arrow_reader(_BLOCK_ROWS))


def _from_postgresql(module: Any, asked: Queried) -> Iterator[pa.Table]:
    patience = (
        "" if "connect_timeout=" in asked.address else f"{'?&'['?' in asked.address]}connect_timeout={_CONNECT_SECONDS}"
    )
    with module.connect(asked.address + patience) as connection, connection.cursor() as cursor:
        cursor.execute("SET TRANSACTION READ ONLY")
        cursor.execute("SELECT current_setting('TimeZone'), scale(1::money::numeric)")
        zone, cents = cursor.fetchone()
        zone = zone if zone in zoneinfo.available_timezones() else "UTC"
        cursor.execute(re.sub(r";\s*(--[^\n']*\s*)*$", "", asked.query) + "\n")  # which the driver puts in brackets
        for block in batches_of(cursor.fetch_record_batch()):
            columns = [_as_shown(*pair, zone, cents) for pair in zip(block.columns, block.schema, strict=True)]
            yield pa.table(columns, block.column_names)


def _as_shown(column: pa.ChunkedArray, field: pa.Field, zone: str, cents: int) -> pa.ChunkedArray | pa.Array:
    """Return a column as PostgreSQL would show it: times in the session's zone, and NUMERIC as its exact digits."""
    name = (field.metadata or {}).get(b"POSTGRESQL:type")
    if isinstance(field.type, pa.BaseExtensionType):
        column = column.cast(field.type.storage_type)
    if getattr(field.type, "tz", None):
        return column.cast(pa.timestamp("us", zone))
    if name == b"uuid":
        return pa.array([value and str(uuid.UUID(bytes=value)) for value in column.to_pylist()], pa.string())
    return pc.divide(column.cast(pa.float64()), 10.0**cents) if name == b"money" else column


_READERS = {
    POSTGRESQL: ("adbc_driver_postgresql.dbapi", _from_postgresql),
    SQLITE: ("sqlite3", _from_sqlite),
    DUCKDB: ("duckdb", _from_duckdb),
}
