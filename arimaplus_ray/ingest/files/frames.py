"""Tables that are in memory already: pandas, polars, Arrow, or a list of records."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from ...errors import DataError
from ..names import choose_columns
from .pieces import BLOCK_ROWS, column_of, select
from .spool import read_stream

_WHERE = "the table"


@dataclass(frozen=True)
class FramePiece:
    """A pandas frame or an Arrow table. Only the wanted columns of a frame are converted."""

    frame: Any

    def read(self, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the rows in blocks."""
        if isinstance(self.frame, pa.Table):
            table = select(self.frame, wanted, _WHERE)
        else:
            chosen = choose_columns([str(name) for name in self.frame.columns], wanted, _WHERE)
            columns = [column for _, column in self.frame.items()]
            table = pa.table({name: _convert(columns[at]) for name, at in chosen.items()})
        for start in range(0, max(len(table), 1), BLOCK_ROWS):
            yield table.slice(start, BLOCK_ROWS) if len(table) else table


def _convert(column: pd.Series) -> pa.Array:
    return column_of(column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column)


def as_frame(data: Any) -> pd.DataFrame | pa.Table:
    """Return any in-memory table as pandas or Arrow. A named or datetime pandas index becomes columns."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        dated = isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
        if dated and data.index.name is None and not any(dtype.kind == "M" for dtype in data.dtypes):
            data = data.rename_axis("timestamp")
        levels = [name for name in data.index.names if name is not None and name not in data.columns]
        return data.reset_index(levels) if levels else data
    if type(data).__module__.startswith("polars"):
        return (data.collect() if hasattr(data, "collect") else data).to_arrow()
    if isinstance(data, pa.Table):
        return data
    if isinstance(data, pa.RecordBatch):
        return pa.table(data)
    if hasattr(data, "__arrow_c_stream__"):
        return read_stream(data)
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return pa.table({str(name): column_of([row.get(name) for row in data]) for name in names})
    raise DataError(
        f"Cannot read data of type {type(data).__name__}. Pass a path, a pandas or polars frame, an Arrow table or "
        "stream, a list of dicts or a Ray Dataset."
    )
