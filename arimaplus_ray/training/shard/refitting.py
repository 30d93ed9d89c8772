"""Fit one bucket of an update: only the series that new rows change, beside the stored results of the others."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.forks import cached_property
from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot

from ...arrays.ragged import owners
from ...counts.run_summary import RunSummary
from ...ingest.packed_rows import SeriesRows, packed_schema
from ...model.stored.input_rows import stored_rows
from ...model.stored.schema import COMPONENTS, FORECAST, ROWS, SERIES
from ...stages.pooling.reduction import digests
from ...stages.pooling.topics import label_of
from ..plan import Plan
from .fitting import ShardRows, fit_series, store_shard
from .layout import BORROWERS, LaidOut, in_time_order


class UpdatedBucket:
    """A stored bucket with its new rows; see `rounds.Bucket`. `everything` refits it all."""

    def __init__(self, base: Snapshot, everything: bool, plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> None:
        self._base, self._everything, self._plan, self._bucket, self._parts = base, everything, plan, bucket, parts
        self._stored = base.shard(SERIES, bucket)

    @cached_property
    def _merged(self) -> tuple[SeriesRows, pa.Array, int]:
        """All rows, the keys of the series that changed, and how many rows were replaced."""
        if self._stored is None:
            return (rows := SeriesRows.gather(self._parts)), rows.keys, 0
        old = SeriesRows.from_stored(pa.concat_tables(stored_rows(self._base, self._stored)))
        return merged_rows(old, SeriesRows.gather(self._parts), self._plan) if self._parts else (old, old.keys[:0], 0)

    @cached_property
    def laid(self) -> LaidOut | None:
        """The merged rows on their time grids, or None if there are none."""
        return LaidOut.of(self._merged[0], self._plan, RunSummary()) if self._parts or self._stored else None

    def has_borrowers(self) -> bool:
        """Tell whether any series would use a pooled prior; from the stored count, if nothing has changed."""
        if self._parts or self._everything:
            return self._plan.borrows and self.laid is not None and bool(self.laid.borrowers.any())
        return self._stored is not None and BORROWERS in self._stored.summary["counts"]

    def store(self) -> tuple[Shard, RunSummary] | None:
        """Refit the series whose rows or pooled priors changed, and return the shard; the stored one if none did."""
        plan, stored, summary = self._plan, self._stored, RunSummary()
        before, now = self._base.contents.metadata.get("lending", {}), digests(plan.priors)
        renewed = {label for label, _ in before.items() ^ now.items()}
        borrowers_too = bool(renewed) and self.has_borrowers()
        if not (self._parts or (stored and (self._everything or borrowers_too))):
            return (stored, summary) if stored else None
        rows, changed, replaced = self._merged
        if self._everything:
            changed = rows.keys
        elif borrowers_too and self.laid:
            young = [roles.borrows for topic, roles in self.laid.roles.items() if label_of(topic) in renewed]
            changed = rows.keys.filter(pa.array(np.any([pc.is_in(rows.keys, changed), *young], axis=0)))
        if stored and not len(changed):
            return stored, summary
        if stored and len(changed) < len(rows.keys):
            fresh = fit_series(LaidOut.of(only_series(rows, changed), plan, summary), plan, summary)
            chunks = spliced(self._base, stored, changed, list(fresh))
        else:
            chunks = fit_series(cast(LaidOut, self.laid), plan, summary)
        shard, summary = store_shard(plan, SERIES, self._bucket, chunks, summary)
        summary.count("series_refitted", len(changed))
        summary.count("rows_replaced", replaced)
        return shard, summary


def only_series(rows: SeriesRows, keys: pa.Array) -> SeriesRows:
    """Return the rows of these series."""
    return rows.where(np.repeat(pc.is_in(rows.keys, keys).to_numpy(zero_copy_only=False), rows.counts))


def merged_rows(old: SeriesRows, new: SeriesRows, plan: Plan) -> tuple[SeriesRows, pa.Array, int]:
    """Let new rows replace the old ones at their series and time; return all rows, the changed keys, and the count."""
    schema = packed_schema(plan.columns)
    numbers = pc.index_in(new.keys, old.keys).fill_null(-1).to_numpy()
    codes = pd.factorize(np.concatenate([old.times, new.times]))[0]
    pairs = np.concatenate([owners(old.counts), np.repeat(numbers, new.counts)]) * (codes.max() + 1) + codes
    replaced = np.isin(pairs[: len(old.times)], pairs[len(old.times) :])
    kept = old.where(~replaced)
    if old.regions is not None and new.regions is not None:  # a series keeps its region even if no old row stays
        new = dataclasses.replace(
            new, regions=pc.coalesce(new.regions, old.regions.take(pc.index_in(new.keys, old.keys)))
        )
    merged = in_time_order(SeriesRows.gather([rows.packed(schema) for rows in (kept, new)]))

    # Rows that only repeat what is stored change nothing.
    places = pc.index_in(merged.keys, old.keys).fill_null(-1).to_numpy()
    same = (places >= 0) & (old.counts[places] == merged.counts)
    before, after = only_series(old, merged.keys.filter(pa.array(same))), merged.where(np.repeat(same, merged.counts))
    differs = (before.times != after.times) | _differ(pa.array(before.values), pa.array(after.values))
    for one, other in zip(before.features, after.features, strict=True):
        differs |= _differ(one, other)
    differs |= before.available != after.available
    changes = np.bincount(owners(after.counts), differs, len(after.keys)) > 0
    same[same] = ~(changes if before.regions is None else changes | _differ(before.regions, after.regions))
    return merged, merged.keys.filter(pa.array(~same)), int(replaced.sum())


def _differ(one: pa.Array, other: pa.Array) -> np.ndarray:
    both_missing = pc.and_(one.is_null(nan_is_null=True), other.is_null(nan_is_null=True))
    return ~pc.or_(both_missing, pc.equal(one, other).fill_null(False)).to_numpy(zero_copy_only=False)


def spliced(base: Snapshot, stored: Shard, changed: pa.Array, fresh: list[ShardRows]) -> Iterator[ShardRows]:
    """Yield the stored rows, with those of the changed series replaced and the new series in their places."""
    new = {name: pa.Table.from_batches([chunk[name] for chunk in fresh]) for name in (FORECAST, COMPONENTS, ROWS)}
    done = 0
    for components in base.scan(stored, COMPONENTS):
        first, last = (components["key"][at].as_py() for at in (0, -1))
        through = pc.sum(pc.less_equal(new[ROWS]["key"], last)).as_py()
        chunk = {}
        for name, table in new.items():
            old = components if name == COMPONENTS else pa.concat_tables(base.scan(stored, name, first, last))
            old = old.filter(pc.invert(pc.is_in(old["key"], changed)))
            chunk[name] = pa.concat_tables([old, table[done:through]]).sort_by("key")
        done = through
        if len(chunk[ROWS]):
            yield {name: table.combine_chunks().to_batches()[0] for name, table in chunk.items()}
    if done < len(new[ROWS]):
        yield {name: table[done:].combine_chunks().to_batches()[0] for name, table in new.items()}
