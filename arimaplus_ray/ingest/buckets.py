"""Cut blocks of input into buckets, by the hash of each series' key."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from arimaplus_registry.keys import buckets_of

from ..arrays.ragged import as_lists, offsets_of, ranges, whole
from ..calendars.uneven import is_sparse
from ..counts.run_summary import RunSummary
from .keys import has_missing_id
from .layout import Layout
from .packed_rows import packed_schema
from .rows import to_rows
from .series_regions import one_region_each, spelled_regions
from .values.timestamps import UNREADABLE

_SAMPLE_ROWS = 64  # rows, which in most tables are enough to rule out an uneven calendar
_LONG_RUN = 8  # from this mean length, runs of one series' rows are sorted as blocks


@dataclass(frozen=True)
class Packer:
    """Turns blocks of input into packed rows, by bucket."""

    layout: Layout
    buckets: int
    watch_times: bool
    region_labels: frozenset[str]  # those of the custom holidays

    def __call__(self, table: pa.Table, summary: RunSummary) -> Iterator[tuple[int, pa.Table]]:
        """Yield each bucket that the block has rows for. Rows without an id or a time are counted and left out."""
        started = time.thread_time()
        rows = to_rows(table, self.layout)
        undated, lacks_id = rows.times == UNREADABLE, has_missing_id(rows.keys)[rows.codes]
        summary.count("rows", len(undated))
        summary.counts.update(+rows.marks)
        summary.count("rows_dropped_for_timestamp", undated.sum(), rows.bad_date)
        summary.count("rows_dropped_for_null_id", (lacks_id & ~undated).sum())

        buckets = buckets_of(rows.keys, self.buckets)
        by_bucket = np.argsort(buckets, kind="stable")
        rank = np.empty(len(buckets) + 1, np.uint16 if len(buckets) < 65_535 else np.int64)  # 16 bits sort by radix
        rank[by_bucket], rank[-1] = np.arange(len(buckets)), len(buckets)
        counts, order = _sorted_rows(rank[np.where(undated | lacks_id, -1, rows.codes)], len(buckets))
        by_bucket, counts = by_bucket[counts > 0], counts[counts > 0]
        times = rows.times[order]
        if len(times):
            summary.see_span((int(times.min()), last := int(times.max())), int(np.count_nonzero(times == last)))
        sample = np.unique(times[:_SAMPLE_ROWS])
        summary.see_times(pd.unique(times) if self.watch_times or is_sparse(sample) else sample)
        flat = [times, rows.values[order], *(feature.take(order) for feature in rows.features)]
        flat += [] if rows.available is None else [rows.available[order]]
        lists = [as_lists(values, counts) for values in flat]
        keys = rows.keys.take(by_bucket)
        if (name := self.layout.columns.region) and self.layout.with_region:
            regions = spelled_regions(rows.table[name].take(order), name, self.region_labels)
            lists.append(one_region_each(regions, offsets_of(counts)[:-1], keys))
        elif name:
            lists.append(pa.nulls(len(keys), pa.string()))
        packed = pa.table([keys, *lists], schema=packed_schema(self.layout.columns))
        summary.seconds["ingest"] = summary.seconds.get("ingest", 0.0) + time.thread_time() - started
        yield from split_sorted(packed, buckets[by_bucket])


def _sorted_rows(ranks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row count of each rank below `count`, and the indices of those rows, stably sorted by rank."""
    is_first = np.append(True, ranks[1:] != ranks[:-1])
    if np.count_nonzero(is_first) * _LONG_RUN > len(ranks):
        counts = np.bincount(ranks, minlength=count + 1)[:count]
        return counts, np.argsort(ranks, kind="stable")[: counts.sum()]
    starts = np.flatnonzero(is_first)
    lengths, ranks = np.diff(starts, append=len(ranks)), ranks[starts]
    runs = np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < count)]
    return np.bincount(ranks, lengths, count + 1)[:count].astype(np.int64), ranges(starts[runs], lengths[runs])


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
