"""Results as frames and files."""

import base64
import contextlib
import functools
import json
import os
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.errors import NotFoundError
from arimaplus_registry.store import Store
from arimaplus_registry.uri import split_location

from ..calendars.units import DAY
from ..errors import OptionError

_SHEET_ROWS = 1_048_575
_FORMULA = r"^([=@\t\r]|[+\-].*[^\d.,\s])"  # what a spreadsheet would evaluate; a signed number is harmless


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Convert to pandas. Lists become Python lists, and integers and flags with nulls keep their type."""
    special = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_list(column.type):
            special[name] = pd.Series(column.to_pylist(), dtype=object)
        elif column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
            special[name] = column.to_pandas(types_mapper=lambda kind: pd.api.types.pandas_dtype(_nullable_name(kind)))
    frame = table.drop_columns(list(special)).to_pandas()
    for name, values in special.items():
        frame.insert(table.column_names.index(name), name, values)
    return frame


def _nullable_name(kind: pa.DataType) -> str:
    return "boolean" if pa.types.is_boolean(kind) else str(kind).replace("uint", "UInt").replace("int", "Int")


def time_text(column: pa.Array | pa.ChunkedArray, separator: str) -> pa.Array:
    """Spell timestamps in ISO 8601, with the offset if they have a zone and fractions only where they are needed."""
    text = pc.replace_substring(column.cast(pa.timestamp("us", column.type.tz)).cast(pa.string()), ".000000", "")
    if column.type.tz:
        text = pc.replace_substring_regex(text, r"([+-]\d\d)(\d\d)$", r"\1:\2")
    return text if separator == " " else pc.replace_substring(text, " ", separator)


def _flat(column: pa.ChunkedArray, separator: str) -> pa.ChunkedArray:
    """Return a column in a type that a text file can hold."""
    if pa.types.is_timestamp(column.type):
        return time_text(column, separator)
    if pa.types.is_nested(column.type):
        return pa.array(
            [None if cell is None else json.dumps(cell, default=str) for cell in column.to_pylist()], pa.string()
        )
    if pa.types.is_interval(column.type) or pa.types.is_binary(column.type):  # only SQL gives these
        return pa.array([None if cell is None else _spelled(cell) for cell in column.to_pylist()], pa.string())
    return column


def _spelled(cell: Any) -> str:
    """Spell bytes in base 64, as BigQuery does, and an interval in ISO 8601."""
    if isinstance(cell, bytes):
        return base64.b64encode(cell).decode()
    return f"P{cell.months}M{cell.days}DT{cell.nanoseconds / 1e9:.15g}S"


def _defused(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(text, _FORMULA, r"'\1")


def has_formula(table: pa.Table) -> bool:
    """Tell whether writing a table as CSV would have to guard any of its text."""
    texts = [pa.array(table.column_names), *(column for column in table.columns if column.type == pa.string())]
    return any(pc.any(pc.match_substring_regex(text, _FORMULA)).as_py() for text in texts)


def write_csv(
    tables: Iterable[pa.Table], sink: BinaryIO, delimiter: str = ",", verbatim: bool = False, header: bool = True
) -> None:
    """Write CSV. Unless `verbatim`, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    import pyarrow.csv

    for number, table in enumerate(tables):
        columns = [_defused(c) if not verbatim and c.type == pa.string() else _flat(c, " ") for c in table.columns]
        names = _defused(pa.array(table.column_names)).to_pylist() if not verbatim else table.column_names
        if number == 0 and header:
            quoted = [
                '"' + name.replace('"', '""') + '"' if set(name) & set(f'"\r\n{delimiter}') else name for name in names
            ]
            sink.write((delimiter.join(quoted) + "\n").encode())
        special = any(
            pc.any(pc.match_substring_regex(c, f'["\r\n{delimiter}]')).as_py() for c in columns if c.type == pa.string()
        )
        options = pyarrow.csv.WriteOptions(
            include_header=False, delimiter=delimiter, quoting_style="needed" if special else "none"
        )
        pyarrow.csv.write_csv(pa.table(columns, names=names), sink, options)


def _write_json_lines(tables: Iterable[pa.Table], sink: BinaryIO) -> None:
    for table in tables:
        columns = [time_text(c, "T") if pa.types.is_timestamp(c.type) else c for c in table.columns]
        for batch in pa.table(columns, names=table.column_names).to_batches(10_000):
            sink.writelines(json.dumps(row, default=str).encode() + b"\n" for row in batch.to_pylist())


def write_parquet(tables: Iterable[pa.Table], sink: Any) -> None:
    """Write one Parquet file."""
    import pyarrow.parquet as pq

    with contextlib.ExitStack() as stack:
        writer = None
        for table in tables:
            repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            writer = writer or stack.enter_context(pq.ParquetWriter(sink, table.schema, use_dictionary=repetitive))
            writer.write_table(table)


def _write_workbook(tables: Iterable[pa.Table], sink: BinaryIO) -> None:
    try:
        from openpyxl import Workbook
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    except ImportError:
        raise OptionError("Writing xlsx needs openpyxl. Install it, or this package's 'excel' extra.") from None
    kept, rows = [], 0
    for table in tables:
        kept.append(table)
        if (rows := rows + len(table)) > _SHEET_ROWS:
            raise OptionError(
                f"A worksheet holds {_SHEET_ROWS:,} rows, and the result has more. Write .csv or .parquet."
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("result")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # or openpyxl would store "=1+1" as a formula
        return text

    def native(column: pa.ChunkedArray) -> bool:
        """Spreadsheets have dates, but no zones and none before 1900."""
        dated = pa.types.is_timestamp(column.type) and not column.type.tz
        return dated and (pc.min(column.cast(pa.timestamp("us")).cast(pa.int64())).as_py() or 0) > -25_500 * DAY

    sheet.append([cell(name) for name in kept[0].column_names])
    for table in kept:
        for row in zip(*((c if native(c) else _flat(c, " ")).to_pylist() for c in table.columns), strict=True):
            sheet.append([cell(value) for value in row])
    book.save(sink)


WRITERS: dict[str, Any] = {
    ".parquet": write_parquet,
    ".csv": write_csv,
    ".tsv": functools.partial(write_csv, delimiter="\t"),
    ".jsonl": _write_json_lines,
    ".xlsx": _write_workbook,
}


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file whose content appears at `path`, on disk or S3, only once it is complete."""
    folder, name = split_location(path)
    with Store(folder).staged(name) as local, open(local, "wb") as sink:
        yield sink


def read_state(path: str | os.PathLike[str]) -> bytes:
    """Return what a monitor saved."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Cannot use a {type(path).__name__} as the state: give the path that save wrote.")
    folder, name = split_location(path)
    try:
        return Store(folder).read(name)
    except FileNotFoundError:
        raise NotFoundError(
            f"There is no state at {os.fspath(path)}. Check the path, or give none to start afresh."
        ) from None


def write_tables(tables: Iterable[pa.Table], path: str | os.PathLike[str], verbatim: bool = False) -> int:
    """Write a result in the format that the file's ending names, and return its number of rows."""
    ending = os.path.splitext(path)[1].lower()
    if ending not in WRITERS:
        raise OptionError(
            f"Cannot tell the format of {os.fspath(path)!r}. End its name with one of {', '.join(WRITERS)}."
        )
    rows = 0

    def counted() -> Iterator[pa.Table]:
        nonlocal rows
        for table in tables:
            rows += len(table)
            yield table

    with replacing(path) as sink:
        WRITERS[ending](counted(), sink, **({"verbatim": verbatim} if ending.endswith("sv") else {}))
    return rows
