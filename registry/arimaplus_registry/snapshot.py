"""Read one version of a model. Every byte is checked against its checksum before it is used."""

import bisect
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import pyarrow as pa
from zlib_ng import zlib_ng as zlib  # the same checksums, many times faster

from .cache import ByteCache
from .documents import damaged
from .keys import KEY, bucket_of
from .manifest import File, Manifest, Shard
from .store import Store
from .thinning import refuse_thinned

DEFAULT_CACHE_BYTES = 64 << 20
_REQUEST_BYTES = 8 << 20
_PARALLEL_REQUESTS = 16
# Memory that Python and Arrow use beyond the stored bytes, so that the cache's limit applies to real memory.
_INDEX_ENTRY_OVERHEAD = 300
_COLUMN_OVERHEAD = 700
_KEY_OVERHEAD = 130


_FIRST_KEY = operator.itemgetter(0)


class _Location(NamedTuple):
    first_key: str
    offset: int
    size: int
    crc32: int


class _Batch(NamedTuple):
    rows: pa.RecordBatch
    positions: dict[str, int]


class Snapshot:
    """A fixed version of a model: later commits and moved aliases do not affect it."""

    def __init__(self, store: Store, manifest: Manifest, cache: ByteCache | None = None) -> None:
        self.store = store
        self.manifest = manifest
        self.contents = manifest.contents
        self._cache = cache or ByteCache(DEFAULT_CACHE_BYTES)
        self._shards = {(shard.part, shard.bucket): shard for shard in self.contents.shards}

    def shard(self, part: str, bucket: int) -> Shard | None:
        """Return a bucket's shard; an empty bucket has none."""
        return self._shards.get((part, bucket))

    def attachment(self, name: str) -> pa.Table:
        """Return a small table that belongs to the whole version."""
        return pa.ipc.open_file(self.read_file(self.contents.attachments[name])).read_all()

    def scan(self, shard: Shard, table: str, start: str | None = None, stop: str | None = None) -> Iterator[pa.Table]:
        """Yield a shard's table in key order, several megabytes at a time, from key `start` through key `stop`."""
        return (read() for read in self.reads(shard, table, start, stop))

    def reads(
        self, shard: Shard, table: str, start: str | None = None, stop: str | None = None
    ) -> Iterator[Callable[[], pa.Table]]:
        """Yield the steps of a `scan` as functions, which any thread may call."""
        locations = self._index(shard)[table]
        first = 0 if start is None else max(_batch_holding(locations, start), 0)
        last = len(locations) - 1 if stop is None else _batch_holding(locations, stop)
        for _, group in itertools.groupby(locations[first : last + 1], lambda at: at.offset // _REQUEST_BYTES):
            yield functools.partial(self._read_between, shard, table, list(group), start, stop)

    def lookup(self, part: str, table: str, keys: Sequence[str]) -> pa.Table:
        """Return the rows of the keys that exist, in the order asked. Only their batches are read."""
        by_bucket: dict[int, list[str]] = {}
        for key in keys:
            by_bucket.setdefault(bucket_of(key, self.contents.buckets), []).append(key)
        work = [(shard, wanted) for bucket, wanted in by_bucket.items() if (shard := self.shard(part, bucket))]
        if len(work) > 1 and not self.store.is_local:
            with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
                results = list(pool.map(lambda item: self._find(item[0], table, item[1]), work))
        else:
            results = [self._find(shard, table, wanted) for shard, wanted in work]
        runs = [run for result in results for run in result]
        rows = pa.Table.from_batches([batch for _, batch in runs], self.contents.schemas[table])
        places = {key: at for at, key in enumerate(key for own, _ in runs for key in own)}
        order = [places[key] for key in keys if key in places]
        return rows if order == list(range(len(rows))) else rows.take(order)

    def locate(self, part: str, table: str, key: str, may_fetch: bool) -> tuple[Shard, int] | None:
        """Return the shard and the number of the batch that would hold `key`; None if there is none.

        Unless `may_fetch`, also None if the shard's index is not in memory.
        """
        shard = self._shards.get((part, bucket_of(key, self.contents.buckets)))
        index = shard and (
            self._index(shard) if may_fetch else self._cache.get((self.store.location, shard.index.path))
        )
        number = _batch_holding(index[table], key) if index else -1
        return (shard, number) if shard and number >= 0 else None

    def batches(self, shard: Shard, table: str, first: int, most: int) -> list[pa.RecordBatch]:
        """Fetch some adjacent batches in one request, without keeping them."""
        return self._read_batches(shard, table, self._index(shard)[table][first : first + most])

    def read_file(self, file: File) -> bytes:
        """Return a whole file."""
        content = self._read(file, None, None)
        self._check(file, content, file.size, file.crc32)
        return content

    def _find(self, shard: Shard, table: str, keys: list[str]) -> list[tuple[list[str], pa.RecordBatch]]:
        """Return the keys that exist and their rows, in runs of neighbours."""
        locations = self._index(shard)[table]
        batch_of = {key: number for key in keys if (number := _batch_holding(locations, key)) >= 0}
        file = shard.tables[table]
        batches = {number: self._cache.get((self.store.location, file.path, number)) for number in batch_of.values()}
        absent = sorted(number for number, batch in batches.items() if batch is None)
        for _, run in itertools.groupby(enumerate(absent), lambda pair: pair[1] - pair[0]):
            numbers = [number for _, number in run]
            fetched = self._read_batches(shard, table, [locations[number] for number in numbers], own_memory=True)
            for number, rows in zip(numbers, fetched, strict=True):
                batches[number] = _Batch(rows, {key: at for at, key in enumerate(rows[KEY].to_pylist())})
                size = locations[number].size + _COLUMN_OVERHEAD * rows.num_columns + _KEY_OVERHEAD * len(rows)
                self._cache.put((self.store.location, file.path, number), batches[number], size)
        places = sorted(
            (number, batches[number].positions[key], key)
            for key, number in batch_of.items()
            if key in batches[number].positions
        )
        runs = []
        for (number, _), group in itertools.groupby(enumerate(places), lambda pair: (pair[1][0], pair[1][1] - pair[0])):
            own = [key for _, (_, _, key) in group]
            runs.append((own, batches[number].rows.slice(batches[number].positions[own[0]], len(own))))
        return runs

    def _index(self, shard: Shard) -> dict[str, list[_Location]]:
        index = self._cache.get((self.store.location, shard.index.path))
        if index is None:
            entries = pa.ipc.open_file(self.read_file(shard.index)).read_all().to_pydict()
            index = {table: [] for table in shard.tables}
            for table, *location in zip(*(entries[name] for name in ("table", *_Location._fields)), strict=True):
                index[table].append(_Location(*location))
            size = shard.index.size + _INDEX_ENTRY_OVERHEAD * len(entries["table"])
            self._cache.put((self.store.location, shard.index.path), index, size)
        return index

    def _read_between(
        self, shard: Shard, table: str, adjacent: list[_Location], start: str | None, stop: str | None
    ) -> pa.Table:
        batches = self._read_batches(shard, table, adjacent)
        if stop is not None:
            batches[-1] = batches[-1].slice(0, bisect.bisect_right(batches[-1][KEY].to_pylist(), stop))
        if start is not None:
            batches[0] = batches[0].slice(bisect.bisect_left(batches[0][KEY].to_pylist(), start))
        return pa.Table.from_batches(batches)

    def _read_batches(
        self, shard: Shard, table: str, adjacent: list[_Location], own_memory: bool = False
    ) -> list[pa.RecordBatch]:
        """Fetch adjacent batches in one request. With `own_memory`, keeping one does not keep the others alive."""
        file, base = shard.tables[table], adjacent[0].offset
        content = self._read(file, base, adjacent[-1].offset + adjacent[-1].size)
        source = content if own_memory else memoryview(content)
        batches = []
        for location in adjacent:
            message = source[location.offset - base : location.offset - base + location.size]
            self._check(file, message, location.size, location.crc32)
            batches.append(pa.ipc.read_record_batch(pa.py_buffer(message), self.contents.schemas[table]))
        return batches

    def _read(self, file: File, start: int | None, end: int | None) -> bytes:
        try:
            return self.store.read(file.path, start, end)
        except FileNotFoundError:
            refuse_thinned(self.store, self.manifest.version)
            symptom = f"is missing (if version {self.manifest.version} was deleted, load the model again)"
            raise damaged(self.store.url(file.path), symptom) from None

    def _check(self, file: File, content: bytes | memoryview, size: int, crc32: int) -> None:
        if len(content) < size:
            raise damaged(self.store.url(file.path), "is truncated")
        if len(content) > size or zlib.crc32(content) != crc32:
            raise damaged(self.store.url(file.path), "does not match its checksum")


def _batch_holding(locations: list[_Location], key: str) -> int:
    """Return the number of the batch that would hold `key`, or -1 before the first."""
    return bisect.bisect_right(locations, key, key=_FIRST_KEY) - 1
