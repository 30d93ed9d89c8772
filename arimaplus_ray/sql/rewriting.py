"""Check that reading a file and writing it again would keep every value, before a statement changes it."""

import csv
import decimal
import io
import itertools
import json
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import SqlError
from ..ingest.files.pieces import FileSettings
from ..ingest.files.text import TextPiece
from .tables import ScannedTable

DELIMITERS = {".csv": ",", ".tsv": "\t"}
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]\d+)?")
_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?(Z|\+00(:?00)?| UTC)?)?")


def schema_to_keep(location: str, table: ScannedTable | pa.Table) -> pa.Schema:
    """Return the schema to rewrite the file with. Raise if rewriting it would alter anything."""
    if isinstance(table, pa.Table):  # the script wrote it, without rows
        return table.schema
    if len({name.lower() for name in table.schema.names}) < len(table.schema):
        raise SqlError(f"{location} has columns whose names differ only in case. Rename one.")
    ending = os.path.splitext(location)[1].lower()
    with TextPiece(location, 0, FileSettings()).opened() as file:
        if ending == ".parquet":
            stored = pq.read_schema(file)
            losses = iter([] if stored.names == table.schema.names else ["the names of its columns"])
        else:
            stored, losses = table.schema, _text_losses(file, ending, table)
        try:
            loss = next(losses, None)
        except (ValueError, csv.Error):
            loss = "its form or its encoding"
    if loss:
        raise SqlError(
            f"Rewriting {location} would alter {loss}. Copy it to Parquet with CREATE TABLE ... AS, and change that."
        )
    return stored


def _text_losses(file: BinaryIO, ending: str, table: ScannedTable) -> Iterator[str]:
    lines = io.TextIOWrapper(file, "utf-8-sig", newline="")
    if ending in DELIMITERS:
        yield from _delimited_losses(csv.reader(lines, delimiter=DELIMITERS[ending]), table.schema)
    elif ending == ".jsonl":
        read = (row for batch in pa.RecordBatchReader.from_stream(table) for row in batch.to_pylist())
        for stored, ours in itertools.zip_longest(map(json.loads, filter(str.strip, lines)), read):
            if not _is_same(stored, ours):
                yield f"the row {json.dumps(stored)[:80]}"
    else:
        yield "its form"


def _is_same(stored: Any, ours: Any) -> bool:
    if isinstance(stored, dict) and isinstance(ours, dict):
        return all(_is_same(stored.get(name), ours.get(name)) for name in stored.keys() | ours.keys())
    if isinstance(stored, list) and isinstance(ours, list):
        return len(stored) == len(ours) and all(map(_is_same, stored, ours))
    return stored == ours and isinstance(stored, bool) == isinstance(ours, bool)


def _delimited_losses(rows: Iterator[list[str]], schema: pa.Schema) -> Iterator[str]:
    if next(rows, None) != schema.names:
        yield "its first lines, its delimiter or the names of its columns"
    checks = [_round_trip_check(column.type) for column in schema]
    codes = {at: dict[float, str]() for at, column in enumerate(schema) if pa.types.is_floating(column.type)}
    for row in filter(any, rows):
        if len(row) != len(checks):
            yield f"the line that starts with {row[0][:40]!r}"
        yield from (
            f"the value {cell[:40]!r}" for cell, keeps in zip(row, checks, strict=False) if cell and not keeps(cell)
        )
        for at, spellings in codes.items():  # 1.1 and 1.10 may be two ids, which would become one
            if row[at] and (other := spellings.setdefault(float(row[at]), row[at])) != row[at]:
                if "." in other and "." in row[at]:
                    yield f"{other!r} or {row[at]!r}, which are one number"
                spellings[float(row[at])] = max(other, row[at], key=len)


def _round_trip_check(kind: pa.DataType) -> Callable[[str], Any]:
    """Return a test of whether a cell's text keeps its meaning when parsed as `kind` and written again."""
    if pa.types.is_temporal(kind):
        return _TIME.fullmatch
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return lambda cell: _NUMBER.fullmatch(cell) and decimal.Decimal(cell) == decimal.Decimal(repr(float(cell)))
    return (
        (lambda cell: cell.lower() in ("true", "false"))
        if pa.types.is_boolean(kind)
        else lambda cell: cell == cell.strip()
    )
