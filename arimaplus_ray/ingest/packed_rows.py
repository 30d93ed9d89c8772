"""Rows packed as one list per series: the form in which they are shuffled, fitted and stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import as_lists, offsets_of, owners, take_runs, unpack, whole
from .layout import Columns
from .series_regions import one_region_each

_REGION, _AVAILABLE = "region", "available"


@dataclass(frozen=True)
class SeriesRows:
    """The rows of some series, in order of key: series `i` owns `offsets[i]:offsets[i + 1]`."""

    keys: pa.Array
    offsets: np.ndarray
    times: np.ndarray
    values: np.ndarray
    features: list[pa.Array]
    regions: pa.Array | None = None  # one a series, if the table has a column of them
    available: np.ndarray | None = None  # whether the item was in stock at each row, if the table says

    @classmethod
    def gather(cls, parts: Sequence[pa.Table]) -> "SeriesRows":
        """Join packed tables, in which a series may appear any number of times."""
        table = pa.concat_tables(parts)
        order = pc.sort_indices(table["key"]).to_numpy()
        runs = pc.run_end_encode(whole(table["key"]).take(order))
        bounds, regions = np.append(0, runs.run_ends), None
        if _REGION in table.column_names:
            regions = one_region_each(whole(table[_REGION]).take(order).dictionary_encode(), bounds[:-1], runs.values)
            table = table.drop_columns(_REGION)
        offsets = offsets_of(pc.list_value_length(table["time"]).to_numpy())
        starts, counts = offsets[order], np.diff(offsets)[order]
        times, values, *features = (take_runs(unpack(column)[1], starts, counts) for column in table.columns[1:])
        numbers = [np.require(array.to_numpy(), requirements="W") for array in (times, values)]
        available = features.pop().to_numpy(zero_copy_only=False) if _AVAILABLE in table.column_names else None
        return cls(runs.values, offsets_of(counts)[bounds], numbers[0], numbers[1], features, regions, available)

    @classmethod
    def from_stored(cls, table: pa.Table) -> "SeriesRows":
        """Invert `stored`."""
        rows = cls.gather([table.drop_columns("counts")])
        return replace(rows, times=times_from_gaps(rows.times, rows.offsets))

    @property
    def counts(self) -> np.ndarray:
        """The number of rows of each series."""
        return np.diff(self.offsets)

    def packed(self, schema: pa.Schema) -> pa.Table:
        """Return a table with one row per series."""
        return pa.table(self._columns(self.times), schema=schema)

    def stored(self, schema: pa.Schema, counts: pa.Array) -> pa.RecordBatch:
        """Return the rows table. Each time is stored as its distance from the one before, which compresses well."""
        gaps = np.empty_like(self.times)
        np.subtract(self.times[1:], self.times[:-1], out=gaps[1:])
        gaps[self.offsets[:-1]] = self.times[self.offsets[:-1]]
        return pa.record_batch([*self._columns(gaps), counts], schema=schema)

    def _columns(self, times: np.ndarray) -> list[pa.Array]:
        flags = [] if self.available is None else [self.available]
        lists = [as_lists(values, self.counts) for values in (times, self.values, *self.features, *flags)]
        return [self.keys, *lists, *([] if self.regions is None else [self.regions])]

    def _taken(self, rows: np.ndarray | slice) -> "SeriesRows":
        """Return some rows, with the series' own fields unchanged."""
        features = [each[rows] if isinstance(rows, slice) else each.take(rows) for each in self.features]
        available = None if self.available is None else self.available[rows]
        return replace(self, times=self.times[rows], values=self.values[rows], features=features, available=available)

    def reordered(self, order: np.ndarray) -> "SeriesRows":
        """Return the same series with their rows in another order."""
        return self._taken(order)

    def between(self, first: int, last: int) -> "SeriesRows":
        """Return series `first` up to `last`."""
        return replace(
            self._taken(slice(self.offsets[first], self.offsets[last])),
            keys=self.keys[first:last],
            offsets=self.offsets[first : last + 1] - self.offsets[first],
            regions=None if self.regions is None else self.regions[first:last],
        )

    def where(self, kept: np.ndarray) -> "SeriesRows":
        """Return the `kept` rows, and the series that still have any."""
        counts = np.bincount(owners(self.counts)[kept], minlength=len(self.keys))
        return replace(
            self._taken(np.flatnonzero(kept)),
            keys=self.keys.filter(pa.array(counts > 0)),
            offsets=offsets_of(counts[counts > 0]),
            regions=None if self.regions is None else self.regions.filter(pa.array(counts > 0)),
        )


def times_from_gaps(gaps: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the times of stored rows, from each one's distance to the one before."""
    totals = np.cumsum(gaps)  # may wrap around, which the subtraction undoes
    return totals - np.repeat(np.append(0, totals)[offsets[:-1]], np.diff(offsets))


def packed_schema(columns: Columns) -> pa.Schema:
    """Return the schema of input rows, packed as one list per series."""
    floats = pa.list_(pa.float64())
    kinds = [pa.list_(pa.string()) if categorical else floats for categorical in columns.categorical]
    features = [(f"feature_{number}", kind) for number, kind in enumerate(kinds)]
    available = [(_AVAILABLE, pa.list_(pa.bool_()))] if columns.available else []
    region = [(_REGION, pa.string())] if columns.region else []
    given = [("key", pa.string()), ("time", pa.list_(pa.int64())), ("value", floats)]
    return pa.schema([*given, *features, *available, *region])
