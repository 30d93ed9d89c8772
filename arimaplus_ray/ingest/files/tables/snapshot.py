"""One state of a table: what the reader of each format returns."""

import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ....errors import DataError
from .columns import Column
from .piece import TablePiece

_ONE_STORE = ({"s3", "s3a", "s3n"}, {"gs", "gcs"})


@dataclass(frozen=True)
class TableSnapshot:
    """A table's columns and live files. `record` and `notes` are stored and served, so they must hold no path."""

    record: dict[str, Any]
    columns: tuple[Column, ...]
    pieces: list[TablePiece]
    notes: tuple[str, ...] = ()

    def without_rows(self) -> pa.Table:
        """Return an empty table with these columns."""
        return pa.schema([(column.name, column.type) for column in self.columns]).empty_table()


def missing_extra(table: str, library: str, extra: str) -> DataError:
    """Return the error for a table whose library is not installed."""
    return DataError(
        f"Reading {table} needs {library}, because its folder may also hold deleted rows. "
        f"Install this package's {extra!r} extra: pip install 'arimaplus-ray[{extra}]'."
    )


def unreadable(table: str, reason: str) -> DataError:
    """Return the error for a table that its library could not read, quoting the first line of `reason`."""
    cause = reason.strip().partition("\n")[0][:300].rstrip(".")
    return DataError(f"Cannot read {table}: {cause}. Check that it is whole, or export the table to Parquet files.")


def resolve_file(written: str, root: str) -> str:
    """Return the URL for an absolute path in a table's metadata. Raise if its scheme differs from `root`'s."""
    url = re.sub(r"^file:/+", "/", written)
    if any({_scheme(url), _scheme(root)} <= names for names in _ONE_STORE):
        url = f"{_scheme(root)}://{url.partition('://')[2]}"
    if _scheme(url) != _scheme(root):
        raise DataError(
            f"The table at {root} keeps {written} in another kind of store. "
            "If this is a copy, give the original. Otherwise export the table to Parquet files."
        )
    return url


def _scheme(url: str) -> str:
    return url.partition("://")[0] if "://" in url else ""
