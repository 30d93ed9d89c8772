"""Rows packed as one list a series: the form in which they are shuffled, fitted and stored."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.keys import buckets_of

from ..ingest.arrays import as_lists, offsets_of, owners, unpack, whole
from ..ingest.keys import has_missing_id
from ..ingest.layout import Layout
from ..ingest.rows import to_rows
from ..ingest.timestamps import UNREADABLE
from ..model.schema import packed_schema
from .tally import Tally


@dataclass(frozen=True)
class Packer:
    """Turns blocks of input into packed rows, by bucket."""

    layout: Layout
    buckets: int
    watch_times: bool

    def __call__(self, table: pa.Table, tally: Tally) -> Iterator[tuple[int, pa.Table]]:
        """Yield each bucket that the block has rows for. Rows without an id or a time are counted and left out."""
        started = time.thread_time()
        rows = to_rows(table, self.layout)
        undated, nameless = rows.times == UNREADABLE, has_missing_id(rows.keys)[rows.codes]
        tally.count("rows", len(undated))
        tally.count("rows_dropped_for_timestamp", undated.sum(), rows.bad_date)
        tally.count("rows_dropped_for_null_id", (nameless & ~undated).sum())

        buckets = buckets_of(rows.keys, self.buckets)
        by_bucket = np.argsort(buckets, kind="stable")
        rank = np.empty(len(buckets) + 1, np.uint16 if len(buckets) < 65_535 else np.int64)  # 16 bits sort by radix
        rank[by_bucket], rank[-1] = np.arange(len(buckets)), len(buckets)
        ranks = rank[np.where(undated | nameless, -1, rows.codes)]
        counts = np.bincount(ranks, minlength=len(rank))[:-1]
        order = np.argsort(ranks, kind="stable")[: counts.sum()]
        by_bucket, counts = by_bucket[counts > 0], counts[counts > 0]
        times = rows.times[order]
        if self.watch_times:
            tally.see_times(pd.unique(times))
        flat = [times, rows.values[order], *(feature.take(order) for feature in rows.features)]
        lists = [as_lists(values, counts) for values in flat]
        packed = pa.table([rows.keys.take(by_bucket), *lists], schema=packed_schema(self.layout.columns))
        tally.seconds["ingest"] = tally.seconds.get("ingest", 0.0) + time.thread_time() - started
        yield from split_sorted(packed, buckets[by_bucket])


def split_sorted(table: pa.Table, buckets: np.ndarray) -> Iterator[tuple[int, pa.Table]]:
    """Yield the run of rows of each bucket, from a table that is in order of bucket."""
    for start, stop in itertools.pairwise([*np.flatnonzero(np.diff(buckets, prepend=-1)), len(buckets)]):
        yield int(buckets[start]), table.slice(start, stop - start)


def split_by_bucket(table: pa.Table, buckets: int) -> Iterator[tuple[int, pa.Table]]:
    """Yield the rows of each bucket, from any table with a key."""
    encoded = whole(table["key"]).dictionary_encode()
    numbers = buckets_of(encoded.dictionary, buckets)[encoded.indices.to_numpy()]
    order = np.argsort(numbers, kind="stable")
    return split_sorted(table.take(order), numbers[order])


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
