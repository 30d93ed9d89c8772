"""The fast path for plain forecasts: compute and cache a run of stored batches, and slice each answer from it.

The overhead of numpy's and Arrow's calls makes one series cost nearly as much as a batch of a hundred, and most of a
batch's cost is overhead too. So a cold cache is filled in long runs, and each only once, however many ask for it.
"""

import operator
import threading
import weakref
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from arimaplus_registry.cache import ByteCache
from arimaplus_registry.manifest import Shard

from ..arrays.ragged import offsets_of
from ..ingest.keys import TOTAL
from ..model.query import Query
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from ..model.stored.schema import FORECAST, SERIES, TOTALS
from ..model.verbs.forecast import forecast
from .encoding import json_cells, json_rows, json_text
from .protocol import ForecastRequest

_BATCHES_PER_RUN = 32
_MAX_EXPANSION = 3  # cached bytes per stored byte
_OBJECT_BYTES = 80
_SERIES_PER_PASS = 32

_preparing: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()  # a lock for each run
_preparing_lock = threading.Lock()
# One thread: several would contend for the GIL at each numpy call, and each allocate a heap of its own.
_computing = ThreadPoolExecutor(1, "arimaplus-prepare")


@dataclass(frozen=True)
class _Run:
    """Cached forecasts of adjacent batches. Series `at = positions[key]` has rows `offsets[at]:offsets[at + 1]`.

    A total that lacks a child has no position, as it needs a warning.
    Its ids are item `at` of each of `ids`. After the ids and the time, output column `k` is `numbers[:, sources[k]]`.
    """

    positions: dict[str, int]
    ids: list[list[Any]]
    offsets: list[int]
    names: tuple[str, ...]
    times: np.ndarray
    numbers: np.ndarray
    sources: list[int]


def _prepare(entity: Entity, block: Block, level: float) -> tuple[_Run, int]:
    """Forecast the series of a block, and return the result to cache with its size in bytes."""
    id_names, is_whole = entity.columns.id_names, (block["failed_children"] == 0).tolist()
    result = forecast(entity, block, Query(confidence_level=level), None)
    times, *columns = result.columns.values()
    distinct = list({id(column): column for column in columns}.values())  # the two kinds of interval are one array
    encoded = times.dictionary_encode()
    texts = np.array(json_cells(encoded.dictionary) if len(times) else [], object)
    run = _Run(
        {key: at for at, key in enumerate(block.arrow("key").to_pylist()) if is_whole[at]},
        [column.to_pylist() for column in block.arrow("ids").flatten()],
        offsets_of(block.horizons).tolist(),
        tuple(result.named(id_names, id_names)),
        texts[encoded.indices.to_numpy()],
        np.column_stack(distinct),
        [next(at for at, other in enumerate(distinct) if other is column) for column in columns],
    )
    objects = len(texts) + block.size * (3 + len(id_names))
    return run, run.times.nbytes + run.numbers.nbytes + _OBJECT_BYTES * objects


def _run_of(entity: Entity, cache: ByteCache, shard: Shard, batch: int, level: float, may_fetch: bool) -> _Run | None:
    """Return the run that holds a batch. If the model is too large to stay in the cache, a run is that batch alone."""
    snapshot = entity.snapshot
    fits = _MAX_EXPANSION * shard.tables[FORECAST].size * snapshot.contents.buckets <= cache.capacity
    first, count = (batch - batch % _BATCHES_PER_RUN, _BATCHES_PER_RUN) if fits else (batch, 1)
    name = (snapshot.store.location, shard.index.path, first, level)
    if (run := cache.get(name)) or not may_fetch:
        return run
    with _preparing_lock:
        lock = _preparing.setdefault(name, threading.Lock())
    with lock:
        if (run := cache.get(name)) is None:
            block = entity.block_of(shard, pa.Table.from_batches(snapshot.batches(shard, FORECAST, first, count)))
            run, size = _computing.submit(_prepare, entity, block, level).result()
            cache.put(name, run, size)
    return run


def prepared_forecast(
    entity: Entity, cache: ByteCache, keys: Sequence[str], asked: ForecastRequest, most_rows: int, may_fetch: bool
) -> list[bytes] | None:
    """Return the rows as pieces of JSON, or None to leave the request, or its error, to the general path."""
    snapshot, found, count, horizon, level = entity.snapshot, [], 0, asked.horizon, asked.confidence_level
    for key in keys:
        place = snapshot.locate(TOTALS if TOTAL in key else SERIES, FORECAST, key, may_fetch)
        run = place and _run_of(entity, cache, *place, level, may_fetch)
        if not run or (at := run.positions.get(key)) is None:
            return None
        start, stop = run.offsets[at : at + 2]
        steps = horizon or stop - start
        if not 0 < steps <= stop - start or (count := count + steps) > most_rows:
            return None
        rows = slice(start, start + steps)
        found.append(([column[at] for column in run.ids], run.times[rows].tolist(), run.numbers[rows]))
    assert run  # there is always a key
    if len(found) == 1:
        return [_rows(run, found)]
    totals = any(None in entry[0] for entry in found)  # totals have a null id, and sort after their children
    found.sort(key=(lambda entry: [(value is None, value) for value in entry[0]]) if totals else operator.itemgetter(0))
    # A few series at a time, so that the many small strings stay in the processor's cache.
    return [_rows(run, found[first : first + _SERIES_PER_PASS]) for first in range(0, len(found), _SERIES_PER_PASS)]


def _rows(run: _Run, found: list[tuple[list[Any], list[str], np.ndarray]]) -> bytes:
    ids: list[list[str]] = [[] for _ in run.ids]
    times: list[str] = []
    for values, own_times, _ in found:
        times += own_times
        for number, value in enumerate(values):
            ids[number] += [json_text(value)] * len(own_times)
    numbers = found[0][2] if len(found) == 1 else np.concatenate([entry[2] for entry in found])
    cells, width = json_cells(numbers.ravel()), numbers.shape[1]
    return json_rows(run.names, [*ids, times, *[cells[at::width] for at in run.sources]])
