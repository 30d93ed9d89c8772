"""Fit one bucket of an update: only the series that new rows change, beside the stored results of the others."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot

from ...counts.run_summary import RunSummary
from ...ingest.packed_rows import SeriesRows, packed_schema
from ...model.stored.schema import COMPONENTS, FORECAST, ROWS, SERIES
from ...ragged import owners
from ..plan import Plan
from .fitting import ShardRows, fit_bucket, fit_rows, in_time_order, store_shard


def refit_bucket(
    plan: Plan, base: Snapshot, everything: bool, bucket: int, parts: Sequence[pa.Table]
) -> tuple[Shard, RunSummary]:
    """Return the bucket's shard after the new rows: the stored one if nothing changes. `everything` refits it all."""
    stored = base.shard(SERIES, bucket)
    if stored is None:
        shard, summary = fit_bucket(plan, bucket, parts)
        summary.count("series_refitted", shard.rows)
        return shard, summary
    old = SeriesRows.from_stored(pa.concat_tables(base.scan(stored, ROWS)))
    merged, changed, replaced = _merge(old, SeriesRows.gather(parts), plan) if parts else (old, old.keys[:0], 0)
    if everything:
        changed = merged.keys
    if not len(changed):
        return stored, RunSummary()

    summary = RunSummary()
    if len(changed) == len(merged.keys):
        chunks = fit_rows(merged, plan, summary)
    else:
        chunks = _spliced(base, stored, changed, list(fit_rows(_only(merged, changed), plan, summary)))
    shard, summary = store_shard(plan, SERIES, bucket, chunks, summary)
    summary.count("series_refitted", len(changed))
    summary.count("rows_replaced", replaced)
    return shard, summary


def _only(rows: SeriesRows, keys: pa.Array) -> SeriesRows:
    return rows.where(np.repeat(pc.is_in(rows.keys, keys).to_numpy(zero_copy_only=False), rows.counts))


def _merge(old: SeriesRows, new: SeriesRows, plan: Plan) -> tuple[SeriesRows, pa.Array, int]:
    """Let new rows replace the old ones at their series and time; return all rows, the changed keys, and the count."""
    schema = packed_schema(plan.columns)
    numbers = pc.index_in(new.keys, old.keys).fill_null(-1).to_numpy()
    codes = pd.factorize(np.concatenate([old.times, new.times]))[0]
    pairs = np.concatenate([owners(old.counts), np.repeat(numbers, new.counts)]) * (codes.max() + 1) + codes
    replaced = np.isin(pairs[: len(old.times)], pairs[len(old.times) :])
    merged = in_time_order(SeriesRows.gather([rows.packed(schema) for rows in (old.where(~replaced), new)]))

    # Rows that only repeat what is stored change nothing.
    places = pc.index_in(merged.keys, old.keys).fill_null(-1).to_numpy()
    same = (places >= 0) & (old.counts[places] == merged.counts)
    before, after = _only(old, merged.keys.filter(pa.array(same))), merged.where(np.repeat(same, merged.counts))
    differs = (before.times != after.times) | _differ(pa.array(before.values), pa.array(after.values))
    for one, other in zip(before.features, after.features, strict=True):
        differs |= _differ(one, other)
    same[same] = np.bincount(owners(after.counts), differs, len(after.keys)) == 0
    return merged, merged.keys.filter(pa.array(~same)), int(replaced.sum())


def _differ(one: pa.Array, other: pa.Array) -> np.ndarray:
    both_missing = pc.and_(one.is_null(nan_is_null=True), other.is_null(nan_is_null=True))
    return ~pc.or_(both_missing, pc.equal(one, other).fill_null(False)).to_numpy(zero_copy_only=False)


def _spliced(base: Snapshot, stored: Shard, changed: pa.Array, fresh: list[ShardRows]) -> Iterator[ShardRows]:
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
