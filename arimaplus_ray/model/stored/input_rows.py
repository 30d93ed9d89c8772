"""The rows that a model was trained on. Values that a series' history holds already are not stored again."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import Snapshot

from ...arrays.ragged import as_lists, owners, unpack, whole
from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from .curves import unpack_numbers
from .entity import Entity
from .schema import COMPONENTS, ROWS, SERIES


def _observed(data: pa.Array, filled: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each history's points that were not filled in, and their values."""
    (offsets, values), flags = unpack_numbers(data), unpack(filled)[1]
    if not flags.true_count:
        return np.diff(offsets), values
    gaps = flags.to_numpy(zero_copy_only=False)
    return np.diff(offsets - np.searchsorted(np.flatnonzero(gaps), offsets)), values[~gaps]


def _only(values: np.ndarray, counts: np.ndarray, series: np.ndarray) -> np.ndarray:
    return values if series.all() else values[np.repeat(series, counts)]


def without_repeats(rows: pa.RecordBatch, data: pa.Array, filled: pa.Array) -> pa.RecordBatch:
    """Make `value` null for each series whose observed `data` is the same, bit for bit."""
    (offsets, values), (observed_counts, observed) = unpack_numbers(rows["value"]), _observed(data, filled)
    counts = np.diff(offsets)
    same = counts == observed_counts
    differs = _only(values, counts, same).view(np.int64) != _only(observed, observed_counts, same).view(np.int64)
    same[same] = ~np.logical_or.reduceat(differs, np.cumsum(counts[same]) - counts[same])
    kept = as_lists(_only(values, counts, ~same), counts * ~same, ~same)
    return rows.set_column(rows.schema.get_field_index("value"), "value", kept)


def _completed(rows: pa.Table, components: pa.Table) -> pa.Table:
    """Invert `without_repeats`."""
    counts, observed = _observed(whole(components["data"]), whole(components["filled"]))
    values = pc.coalesce(rows["value"], as_lists(observed, counts))
    return rows.set_column(rows.schema.get_field_index("value"), "value", values)


def stored_rows(snapshot: Snapshot, shard: Shard) -> Iterator[pa.Table]:
    """Yield a shard's rows table with all its values, some whole series at a time."""
    for rows in snapshot.scan(shard, ROWS):
        if not rows["value"].null_count:
            yield rows
            continue
        done, (first, last) = 0, (rows["key"][at].as_py() for at in (0, -1))
        for components in snapshot.scan(shard, COMPONENTS, first, last):
            yield _completed(rows.slice(done, len(components)), components)
            done += len(components)


def _unpacked(entity: Entity, stored: pa.Table) -> pa.Table:
    rows, roles = SeriesRows.from_stored(stored), entity.columns
    series = owners(rows.counts)
    columns = {
        roles.timestamp: pa.array(rows.times, pa.timestamp("us", roles.zone)),
        roles.value: pa.array(rows.values),
    }
    columns |= dict(zip(roles.id_names, decode_keys(rows.keys, roles.ids).take(series).flatten(), strict=True))
    columns |= dict(zip(roles.features, rows.features, strict=True))
    if rows.available is not None and roles.available:
        columns[roles.available] = pa.array(rows.available)
    if rows.regions is not None and roles.region:
        columns.setdefault(roles.region, rows.regions.take(series))
    return pa.table(columns)


def input_rows(entity: Entity) -> Iterator[pa.Table]:
    """Yield the rows of every series, some whole series at a time."""
    for shard in entity.snapshot.contents.shards:
        if shard.part == SERIES:
            yield from (_unpacked(entity, stored) for stored in stored_rows(entity.snapshot, shard))


def stored_rows_of(snapshot: Snapshot, keys: Sequence[str]) -> pa.Table:
    """Return the rows table, with all its values, of those of some leaves that the model has."""
    rows = snapshot.lookup(SERIES, ROWS, keys)
    return _completed(rows, snapshot.lookup(SERIES, COMPONENTS, keys)) if rows["value"].null_count else rows


def input_rows_of(entity: Entity, key: str) -> pa.Table:
    """Return the rows of one series that is no total."""
    return _unpacked(entity, stored_rows_of(entity.snapshot, [key]))
