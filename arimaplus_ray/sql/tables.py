"""Files and frames as tables that DuckDB can scan, through the same reader as training uses."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain
from ..calendars.units import DAY
from ..errors import ArimaPlusError, DataError
from ..ingest.files.pieces import FileSettings
from ..ingest.files.sources import Source, open_source
from ..ingest.rows import without_empty_rows
from ..ingest.values.date_checks import are_local_dates
from ..ingest.values.numbers import blank_missing, implied_decimal, is_flag, is_numeric, shown_decimal, to_floats
from ..ingest.values.timestamps import (
    LOCAL_DATES,
    UNREADABLE,
    align_zones,
    decide_style,
    looks_like_dates,
    parse_stamps,
)
from ..model.new_rows import survey_here

Converter = Callable[[pa.Array], pa.Array]
_CODE = r"^0\d|^\+|^-?\d{16}"  # digits that would not survive as a number: 007, a telephone number, a long serial


class ScannedTable:
    """Streams its source afresh for each scan. A delimited file's columns get types from its first rows."""

    def __init__(self, data: Any) -> None:
        self._source = source = open_source(data, FileSettings())
        if not source.sample.num_columns:
            raise DataError(f"There are no rows in {source.description}: it is empty.")
        self._converters = {name: _converter(source, name) for name in source.sample.column_names}
        self.schema = self._typed(source.sample).schema
        self.failure: ArimaPlusError | None = None  # DuckDB would pass on only its text, inside a traceback

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return pa.RecordBatchReader.from_batches(self.schema, self._batches()).__arrow_c_stream__(requested_schema)

    def _typed(self, table: pa.Table) -> pa.Table:
        table = without_empty_rows(table, table.column_names) if self._source.delimiter else table
        return pa.table({name: convert(plain(table[name])) for name, convert in self._converters.items()})

    def _batches(self) -> Iterator[pa.RecordBatch]:
        try:
            for table in self._source.read(list(self._converters), Counter()):
                if len(table):
                    try:
                        yield from self._typed(table).cast(self.schema).to_batches()
                    except pa.ArrowException as error:
                        raise DataError(
                            f"A column of {self._source.description} changes type: {error}. Make it uniform."
                        ) from None
        except ArimaPlusError as error:
            self.failure = error
            raise


def _converter(source: Source, name: str) -> Converter:
    """Return a function that converts a column to the type that its first rows suggest."""
    sample = plain(source.sample[name])
    if pa.types.is_null(sample.type):
        return lambda column: column.cast(pa.string())
    if pa.types.is_floating(sample.type):
        return lambda column: column.cast(pa.float64())
    if not pa.types.is_string(sample.type) or source.delimiter is None:
        return lambda column: column
    if looks_like_dates(sample):
        style = decide_style(sample, name, lambda: survey_here(source, name), None)
        style = LOCAL_DATES if style is None and are_local_dates(sample) else style
        stamps = parse_stamps(sample, name, style)
        zoned, times = bool(stamps.zoned.any()), stamps.times[stamps.times != UNREADABLE]
        kind = pa.timestamp("us", "UTC" if zoned else None) if zoned or (times % DAY).any() else pa.date32()
        return lambda column: _dates(column, name, style, kind)
    if is_numeric(sample) and not pc.any(pc.match_substring_regex(sample, _CODE)).as_py() and not _collides(sample):
        decimal = shown_decimal([sample]) or implied_decimal([sample], source.delimiter)
        whole = pc.all(pc.match_substring_regex(blank_missing(sample), r"^-?\d+$")).as_py()
        return lambda column: _numbers(column, name, decimal, whole)
    if is_flag(sample):
        return lambda column: column.cast(pa.bool_())
    return lambda column: column


def _collides(sample: pa.Array) -> bool:
    """Tell whether codes such as 1.1 and 1.10 would become one number."""
    spelled = sample.filter(pc.match_substring_regex(sample, r"^\d+\.\d+$")).unique()
    return len(pc.utf8_rtrim(spelled, "0").unique()) < len(spelled)


def _type_change_error(name: str, value: Any, kind: str) -> DataError:
    return DataError(
        f"The column {name!r} starts with {kind} but holds {value!r}. Correct that value, or save the table as Parquet."
    )


def _dates(column: pa.Array, name: str, style: str | None, kind: pa.DataType) -> pa.Array:
    zone = getattr(kind, "tz", None)
    times = align_zones(parse_stamps(column, name, style), name, zone is not None, None)
    missing = times == UNREADABLE
    wrong = (missing & blank_missing(column).is_valid().to_numpy(zero_copy_only=False)) | (
        ~missing & (times % DAY != 0) & (kind == pa.date32())
    )
    if wrong.any():
        raise _type_change_error(name, column[int(wrong.argmax())].as_py(), "dates")
    return pa.array(times, pa.timestamp("us", zone), mask=missing).cast(kind)


def _numbers(column: pa.Array, name: str, decimal: str, whole: bool) -> pa.Array:
    values = to_floats(column, name, decimal)
    codes = pc.match_substring_regex(column, _CODE).fill_null(False).to_numpy(zero_copy_only=False)
    if whole and (wrong := codes | (np.floor(values) < values) | np.isinf(values)).any():
        raise _type_change_error(name, column[int(wrong.argmax())].as_py(), "plain whole numbers")
    return pa.array(values, from_pandas=True).cast(pa.int64() if whole else pa.float64())
