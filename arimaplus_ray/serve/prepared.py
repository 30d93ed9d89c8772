"""The quick way to answer a plain forecast: compute a whole stored batch once, and cut each answer out of it.

numpy's overhead for each call makes one series cost about as much as the hundred in its batch.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from arimaplus_registry.cache import ByteCache

from ..ingest.keys import TOTAL
from ..model.query import Query
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from ..model.stored.schema import FORECAST, SERIES, TOTALS
from ..model.verbs.forecast import forecast
from ..ragged import offsets_of
from .encoding import json_cells, json_rows, json_text

_OBJECT_BYTES = 80
_SERIES_A_PASS = 32


@dataclass(frozen=True)
class _Batch:
    """Series `positions[key]` has its `ids`, and the rows `offsets[at]:offsets[at + 1]` of the rest.

    After the ids and the time, column `k` of an answer is column `sources[k]` of `numbers`.
    """

    positions: dict[str, int]
    ids: list[tuple[Any, ...]]
    offsets: list[int]
    names: list[str]
    times: list[str]
    numbers: np.ndarray
    sources: list[int]


def _prepare(entity: Entity, rows: pa.RecordBatch, level: float) -> tuple[_Batch, int]:
    block, id_names = Block(entity.columns, pa.table(rows)), entity.columns.id_names
    result = forecast(entity, block, Query(confidence_level=level), None)
    times, *columns = result.columns.values()
    distinct = list({id(column): column for column in columns}.values())  # the two kinds of interval are one array
    encoded = times.dictionary_encode()
    texts = np.array(json_cells(encoded.dictionary) if len(times) else [], object)
    batch = _Batch(
        dict(zip(rows["key"].to_pylist(), range(len(rows)), strict=True)),
        list(zip(*(column.to_pylist() for column in rows["ids"].flatten()), strict=True)) or [()] * len(rows),
        offsets_of(block.horizons).tolist(),
        list(result.named(id_names, id_names)),
        texts[encoded.indices.to_numpy()].tolist(),
        np.column_stack(distinct),
        [next(at for at, other in enumerate(distinct) if other is column) for column in columns],
    )
    objects = len(texts) + len(rows) * (4 + len(id_names))
    return batch, 8 * len(batch.times) + batch.numbers.nbytes + _OBJECT_BYTES * objects


def prepared_forecast(
    entity: Entity, cache: ByteCache, keys: Sequence[str], query: Query, most_rows: int, may_fetch: bool
) -> list[bytes] | None:
    """Return runs of rows as JSON, or None if the general way has to answer, or to explain why it cannot."""
    snapshot, found, count = entity.snapshot, [], 0
    for key in keys:
        place = snapshot.locate(TOTALS if TOTAL in key else SERIES, FORECAST, key, may_fetch)
        if place is None:
            return None
        name = (snapshot.store.location, place[0].index.path, place[1], query.confidence_level)
        batch = cache.get(name)
        if batch is None:
            if not may_fetch:
                return None
            batch, size = _prepare(entity, snapshot.batch(place[0], FORECAST, place[1]), query.confidence_level)
            cache.put(name, batch, size)
        at = batch.positions.get(key)
        if at is None:
            return None
        start, stop = batch.offsets[at : at + 2]
        steps = query.horizon or stop - start
        if not 0 < steps <= stop - start or (count := count + steps) > most_rows:
            return None
        rows = slice(start, start + steps)
        found.append((batch.ids[at], batch.times[rows], batch.numbers[rows]))
    if len(found) > 1:
        totals = any(None in entry[0] for entry in found)  # which come after their children
        found.sort(
            key=(lambda entry: [(value is None, value) for value in entry[0]]) if totals else operator.itemgetter(0)
        )
    # A few series at a time, so that the many small strings stay in the processor's cache.
    return [_rows(batch, found[first : first + _SERIES_A_PASS]) for first in range(0, len(found), _SERIES_A_PASS)]


def _rows(batch: _Batch, found: list[tuple[tuple[Any, ...], list[str], np.ndarray]]) -> bytes:
    ids: list[list[str]] = [[] for _ in found[0][0]]
    times: list[str] = []
    for values, own_times, _ in found:
        times += own_times
        for number, value in enumerate(values):
            ids[number] += [json_text(value)] * len(own_times)
    cells, width = json_cells(np.concatenate([entry[2] for entry in found]).ravel()), batch.numbers.shape[1]
    return json_rows(batch.names, [*ids, times, *(cells[at::width] for at in batch.sources)])
