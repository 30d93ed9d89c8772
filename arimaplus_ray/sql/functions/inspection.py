"""ML.FEATURE_INFO and ML.TRAINING_INFO, from what a model stores."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from ...model.stored.entity import Entity
from ...model.stored.schema import ROWS, SERIES
from ...ragged import owners

_NUMBERS = ("min", "max", "mean", "median", "stddev")
_FEATURE_INFO = pa.schema(
    [("input", pa.string())]
    + [(name, pa.float64()) for name in _NUMBERS]
    + [(name, pa.int64()) for name in ("category_count", "null_count", "dimension")]
)


def training_info(entity: Entity) -> pa.Table:
    """Return the one row of ML.TRAINING_INFO."""
    duration = round(entity.metadata["timings"]["wall_seconds"] * 1000)
    return pa.table({"training_run": [0], "iteration": [0], "duration_ms": [duration]})


def feature_info(entity: Entity) -> pa.Table:
    """Describe each training column, over the rows that the model stores."""
    snapshot, roles = entity.snapshot, entity.columns
    names = [roles.timestamp, roles.value, *roles.id_names, *roles.features]
    chunks: list[list[pa.Array]] = [[] for _ in names]
    for shard in (shard for shard in snapshot.contents.shards if shard.part == SERIES):
        for rows in map(SeriesRows.from_stored, snapshot.scan(shard, ROWS)):
            ids = [column.take(owners(rows.counts)) for column in decode_keys(rows.keys, roles.ids).flatten()]
            times = pa.array(rows.times, pa.timestamp("us"))
            for kept, column in zip(chunks, (times, pa.array(rows.values), *ids, *rows.features), strict=True):
                kept.append(column)
    described = [{"input": name, **_facts(pa.chunked_array(kept))} for name, kept in zip(names, chunks, strict=True)]
    return pa.Table.from_pylist(described, _FEATURE_INFO)


def _facts(column: pa.ChunkedArray) -> dict[str, Any]:
    known = column.filter(pc.invert(pc.is_null(column, nan_is_null=True)))
    facts = {"null_count": len(column) - len(known)}
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return facts | {"category_count": len(known.unique())}
    known = known.cast(pa.float64(), safe=False)
    numbers = (pc.min(known), pc.max(known), pc.mean(known), pc.quantile(known)[0], pc.stddev(known, ddof=1))
    return facts | {name: number.as_py() for name, number in zip(_NUMBERS, numbers, strict=True)}
