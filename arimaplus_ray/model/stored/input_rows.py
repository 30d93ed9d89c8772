"""The rows that a model was trained on, as a table with the input's own column names."""

from collections.abc import Iterator

import pyarrow as pa

from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from ...ragged import owners
from .entity import Entity
from .schema import ROWS, SERIES


def _unpacked(entity: Entity, stored: pa.Table) -> pa.Table:
    rows, roles = SeriesRows.from_stored(stored), entity.columns
    series = owners(rows.counts)
    columns = {
        roles.timestamp: pa.array(rows.times, pa.timestamp("us", roles.zone)),
        roles.value: pa.array(rows.values),
    }
    columns |= dict(zip(roles.id_names, decode_keys(rows.keys, roles.ids).take(series).flatten(), strict=True))
    columns |= dict(zip(roles.features, rows.features, strict=True))
    if rows.regions is not None and roles.region:
        columns.setdefault(roles.region, rows.regions.take(series))
    return pa.table(columns)


def input_rows(entity: Entity) -> Iterator[pa.Table]:
    """Yield the rows of every series, some whole series at a time."""
    for shard in entity.snapshot.contents.shards:
        if shard.part == SERIES:
            yield from (_unpacked(entity, stored) for stored in entity.snapshot.scan(shard, ROWS))


def input_rows_of(entity: Entity, key: str) -> pa.Table:
    """Return the rows of one series that is no total."""
    return _unpacked(entity, entity.snapshot.lookup(SERIES, ROWS, [key]))
