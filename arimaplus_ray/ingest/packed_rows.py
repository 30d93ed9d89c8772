"""Rows packed as one list a series: the form in which they are shuffled, fitted and stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..ragged import as_lists, offsets_of, owners, unpack, whole
from .layout import Columns


@dataclass(frozen=True)
class SeriesRows:
    """The rows of some series, in order of key: series `i` owns `offsets[i]:offsets[i + 1]`."""

    keys: pa.Array
    offsets: np.ndarray
    times: np.ndarray
    values: np.ndarray
    features: list[pa.Array]

    @classmethod
    def gather(cls, parts: Sequence[pa.Table]) -> "SeriesRows":
        """Join packed tables, in which a series may appear any number of times."""
        table = pa.concat_tables(parts).sort_by("key")
        runs = pc.run_end_encode(whole(table["key"]))
        (offsets, times), (_, values), *features = map(unpack, table.columns[1:])
        numbers = [np.require(array.to_numpy(), requirements="W") for array in (times, values)]
        return cls(runs.values, offsets[np.append(0, runs.run_ends)], numbers[0], numbers[1], [f for _, f in features])

    @classmethod
    def from_stored(cls, table: pa.Table) -> "SeriesRows":
        """Invert `stored`."""
        rows = cls.gather([table.drop_columns("counts")])
        totals = np.cumsum(rows.times)  # may wrap around, which the subtraction undoes
        before = np.append(0, totals)[rows.offsets[:-1]]
        return cls(rows.keys, rows.offsets, totals - np.repeat(before, rows.counts), rows.values, rows.features)

    @property
    def counts(self) -> np.ndarray:
        """The number of rows of each series."""
        return np.diff(self.offsets)

    def packed(self, schema: pa.Schema) -> pa.Table:
        """Return one row a series."""
        return pa.table(self._columns(self.times), schema=schema)

    def stored(self, schema: pa.Schema, counts: pa.Array) -> pa.RecordBatch:
        """Return the rows table. Each time is stored as its distance from the one before, which compresses well."""
        gaps = np.diff(self.times, prepend=0)
        gaps[self.offsets[:-1]] = self.times[self.offsets[:-1]]
        return pa.record_batch([*self._columns(gaps), counts], schema=schema)

    def _columns(self, times: np.ndarray) -> list[pa.Array]:
        return [self.keys, *(as_lists(values, self.counts) for values in (times, self.values, *self.features))]

    def reordered(self, order: np.ndarray) -> "SeriesRows":
        """Return the same series with their rows in another order."""
        features = [feature.take(order) for feature in self.features]
        return SeriesRows(self.keys, self.offsets, self.times[order], self.values[order], features)

    def between(self, first: int, last: int) -> "SeriesRows":
        """Return series `first` up to `last`."""
        rows = slice(self.offsets[first], self.offsets[last])
        features = [feature[rows] for feature in self.features]
        return SeriesRows(
            self.keys[first:last],
            self.offsets[first : last + 1] - rows.start,
            self.times[rows],
            self.values[rows],
            features,
        )

    def where(self, kept: np.ndarray) -> "SeriesRows":
        """Return the `kept` rows, and the series that still have any."""
        counts = np.bincount(owners(self.counts)[kept], minlength=len(self.keys))
        features = [feature.filter(pa.array(kept)) for feature in self.features]
        return SeriesRows(
            self.keys.filter(pa.array(counts > 0)),
            offsets_of(counts[counts > 0]),
            self.times[kept],
            self.values[kept],
            features,
        )


def packed_schema(columns: Columns) -> pa.Schema:
    """Return the schema of input rows, packed as one list a series."""
    floats = pa.list_(pa.float64())
    kinds = [pa.list_(pa.string()) if categorical else floats for categorical in columns.categorical]
    features = [(f"feature_{number}", kind) for number, kind in enumerate(kinds)]
    return pa.schema([("key", pa.string()), ("time", pa.list_(pa.int64())), ("value", floats), *features])
