"""The engine on Ray Data. Rows go from readers to fitters through the object store; the driver sees only summaries."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import ray
import ray.data
from ray import cloudpickle

from ..counts.run_summary import RunSummary
from ..errors import ArimaPlusError, ClusterError
from ..ingest.files.frames import FramePiece
from ..ingest.files.pieces import select
from ..ingest.files.sources import Source
from ..ingest.files.splitting import split_text
from .contract import Item, Outcome, Parts
from .progress import Progress
from .ray_settings import configured

# The schema between tasks. A row holds part of a bucket (Arrow IPC), or a pickled result or error for the driver.
_ROW = pa.schema(
    [("bucket", pa.int64()), ("origin", pa.int64()), ("part", pa.large_binary()), ("result", pa.large_binary())]
)
_NO_BUCKET = -1
_MAX_READ_TASKS = 2000
_ROWS_A_READ_TASK = 4_000_000  # the shuffle pays for an object from each such task to each bucket


def _serialise(table: pa.Table) -> bytes:
    """Return a table as an LZ4 Arrow stream. That at least halves the bytes, which the shuffle copies three times."""
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _part_rows(parts: Parts, origin: int) -> pa.Table:
    rows = [{"bucket": bucket, "origin": origin, "part": _serialise(table)} for bucket, table in parts]
    return pa.Table.from_pylist(rows, _ROW)


def _result_row(result: Any) -> pa.Table:
    return pa.Table.from_pylist([{"bucket": _NO_BUCKET, "origin": 0, "result": cloudpickle.dumps(result)}], _ROW)


def _catching(work: Callable[[pa.Table], Iterator[pa.Table]], name: str) -> Callable[[pa.Table], Iterator[pa.Table]]:
    """Wrap `work` to return an `ArimaPlusError` as a result row. If raised, Ray's tracebacks would bury it."""

    def task(batch: pa.Table) -> Iterator[pa.Table]:
        try:
            yield from work(batch)
        except ArimaPlusError as error:
            yield _result_row(error)

    task.__name__ = name
    return task


def _results(dataset: Any) -> Iterator[Any]:
    def only_results(batch: pa.Table) -> pa.Table:
        return batch.select(["result"]).drop_null().combine_chunks()

    slim = dataset.map_batches(only_results, batch_size=None, batch_format="pyarrow", zero_copy_batch=True)
    for batch in slim.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0):
        for blob in batch["result"].to_pylist() if len(batch) else ():
            result = cloudpickle.loads(blob)
            if isinstance(result, ArimaPlusError):
                raise result
            yield result


def _mapped(dataset: Any, work: Callable[[pa.Table], Iterator[pa.Table]], name: str) -> Any:
    return dataset.map_batches(_catching(work, name), batch_size=None, batch_format="pyarrow", zero_copy_batch=True)


def _from_tables(tables: list[pa.Table]) -> Any:
    return configured(ray.data.from_arrow(tables))


def _dataset_of(items: Sequence[Any], most_blocks: int = _MAX_READ_TASKS) -> Any:
    """Return a dataset with a block for each item, or for each few if they are many."""
    groups = np.array_split(np.arange(len(items)), min(len(items), most_blocks, _MAX_READ_TASKS))
    return _from_tables(
        [pa.table({"origin": group, "item": [cloudpickle.dumps(items[at]) for at in group]}) for group in groups]
    )


def _items(batch: pa.Table) -> Iterator[tuple[int, Any]]:
    return zip(batch["origin"].to_pylist(), map(cloudpickle.loads, batch["item"].to_pylist()), strict=True)


class _Piece(NamedTuple):
    """A unit of input: its index, and its share of the total (1 for a file or item, or a block's row count)."""

    origin: int
    share: int = 1


class _TaskReport(NamedTuple):
    """What a task did with one piece: the number of parts it made for each bucket, its counts and its results."""

    piece: _Piece
    parts: Counter[int]
    summary: RunSummary
    outcomes: list[Any]


def _checked_reports(dataset: Any, whole: int) -> list[_TaskReport]:
    """Return the tasks' reports in input order. Raise unless their shares add up to `whole`."""
    reports = sorted(_results(dataset), key=lambda done: done.piece)
    if sum(done.piece.share for done in reports) != whole:
        raise ClusterError("Ray lost or doubled a piece of the input, so nothing was published. Run again.")
    return reports


def _scatter_piece(piece: _Piece, groups: Iterable[Parts], summary: RunSummary) -> Iterator[pa.Table]:
    """Yield the rows that carry a piece's parts, and then its report."""
    counts = Counter[int]()
    for parts in groups:
        rows = _part_rows(parts, piece.origin)
        counts.update(rows["bucket"].to_pylist())
        yield rows
    yield _result_row(_TaskReport(piece, counts, summary, []))


class _Scattered:
    """Parts of buckets. They are shuffled once, however many rounds then read them."""

    def __init__(self, parts: Any = None, reports: Iterable[_TaskReport] = ()) -> None:
        self._parts, self._shuffled_for, self.counts = parts, cast(list[int], []), Counter[int]()
        for done in reports:
            self.counts.update(done.parts)

    def by_bucket(self, buckets: list[int]) -> Any:
        """Return a dataset with a block for each bucket."""
        # A row without a part makes sure that each bucket has a call. Fixed boundaries give each its own block.
        markers = pa.Table.from_pylist([{"bucket": bucket, "origin": 0} for bucket in buckets], _ROW)
        if self._parts is None:
            return _from_tables([markers.take([row]) for row in range(len(buckets))])
        if buckets != self._shuffled_for:
            shuffled = self._parts.union(_from_tables([markers])).sort("bucket", boundaries=buckets)
            self._parts, self._shuffled_for = shuffled.materialize(), buckets
        return self._parts


def _buckets_in(batch: pa.Table, expected: Counter[int]) -> Iterator[tuple[int, list[pa.Table]]]:
    """Yield each bucket of a shuffled block with its parts, of which it must have as many as `expected`."""
    if not len(batch):
        return
    numbers = batch["bucket"].to_numpy()
    order = np.lexsort((batch["origin"].to_numpy(), numbers))
    for bucket, rows in itertools.groupby(order.tolist(), lambda row: int(numbers[row])):
        if bucket != _NO_BUCKET:
            blobs = [batch["part"][row] for row in rows]
            parts = [pa.ipc.open_stream(blob.as_buffer()).read_all() for blob in blobs if blob.is_valid]
            if len(parts) != expected[bucket]:
                raise ClusterError("Ray lost or doubled some rows, so nothing was published. Run again.")
            yield bucket, parts


class RayEngine:
    """An `Engine` on the Ray cluster that this process is connected to."""

    name = "ray"

    def __init__(self, progress: Progress) -> None:
        self.cpus = int(ray.cluster_resources().get("CPU", 0))
        self._progress = progress

    def map_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table], Outcome]
    ) -> list[Outcome]:
        def work(piece: _Piece, tables: Iterable[pa.Table], summary: RunSummary) -> Iterator[pa.Table]:
            yield _result_row(_TaskReport(piece, Counter(), summary, [function(table) for table in tables]))

        return [outcome for done in _checked_reports(*_map_pieces(source, wanted, work)) for outcome in done.outcomes]

    def scatter_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table, RunSummary], Parts]
    ) -> tuple[Any, RunSummary]:
        self._progress.say(f"Reading about {source.rows:,.0f} rows on Ray")

        def work(piece: _Piece, tables: Iterable[pa.Table], summary: RunSummary) -> Iterator[pa.Table]:
            return _scatter_piece(piece, (function(table, summary) for table in tables), summary)

        dataset, whole = _map_pieces(source, wanted, work)
        reports = _checked_reports(packed := dataset.materialize(), whole)
        return _Scattered(packed, reports), RunSummary.of(done.summary for done in reports)

    def scatter(self, items: Sequence[Item], function: Callable[[Item], Parts], label: str) -> Any:
        def work(batch: pa.Table) -> Iterator[pa.Table]:
            for origin, item in _items(batch):
                yield from _scatter_piece(_Piece(origin), [function(item)], RunSummary())

        scattered = _mapped(_dataset_of(items), work, label).materialize()
        return _Scattered(scattered, _checked_reports(scattered, len(items)))

    def gather(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> list[Outcome]:
        outcomes = dict(self.stream(scattered, buckets, function, label))
        return [outcomes[bucket] for bucket in buckets]

    def regroup(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Parts], label: str
    ) -> Any:
        def work(batch: pa.Table) -> Iterator[pa.Table]:
            for bucket, parts in _buckets_in(batch, expected):
                yield from _scatter_piece(_Piece(bucket), [function(bucket, parts)], RunSummary())

        expected = scattered.counts
        regrouped = _mapped(scattered.by_bucket(list(buckets)), work, label).materialize()
        return _Scattered(regrouped, _checked_reports(regrouped, len(buckets)))

    def stream(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> Iterator[tuple[int, Outcome]]:
        def work(batch: pa.Table) -> Iterator[pa.Table]:
            for bucket, parts in _buckets_in(batch, expected):
                yield _result_row((bucket, function(bucket, parts)))

        if not buckets:
            return
        scattered = scattered or _Scattered()
        blocks, expected, seen = scattered.by_bucket(list(buckets)), scattered.counts, []
        for bucket, outcome in self._progress.track(_results(_mapped(blocks, work, label)), len(buckets), label):
            seen.append(bucket)
            yield bucket, outcome
        if sorted(seen) != list(buckets):
            raise ClusterError("Ray did not return each bucket exactly once, so nothing was published. Run again.")


def _map_items(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Return a small result for each item, in order."""

    def work(batch: pa.Table) -> Iterator[pa.Table]:
        for origin, item in _items(batch):
            yield _result_row(_TaskReport(_Piece(origin), Counter(), RunSummary(), [function(item)]))

    return [done.outcomes[0] for done in _checked_reports(_mapped(_dataset_of(items), work, "Splitting"), len(items))]


def _map_pieces(
    source: Source, wanted: Sequence[str], work: Callable[[_Piece, Iterable[pa.Table], RunSummary], Iterator[pa.Table]]
) -> tuple[Any, int]:
    """Return a dataset that applies `work` to each piece's tables where they are read, and the sum of the shares."""
    where = source.description

    def from_files(batch: pa.Table) -> Iterator[pa.Table]:
        for origin, file in _items(batch):
            summary = RunSummary()
            yield from work(_Piece(origin), filter(len, file.read(wanted, summary.counts)), summary)

    def from_tables(batch: pa.Table) -> Iterator[pa.Table]:
        return work(_Piece(0, len(batch)), [select(batch, wanted, where)] if len(batch) else [], RunSummary())

    if source.dataset is not None:  # rebuilt from its blocks, so that the shuffle runs under our settings
        blocks, rows = source.dataset.to_arrow_refs(), source.dataset.count()
    elif isinstance(source.pieces[0], FramePiece):
        placed = [(ray.put(table), len(table)) for table in source.read(wanted, RunSummary().counts)]
        blocks, rows = [block for block, _ in placed], sum(length for _, length in placed)
    else:
        pieces = split_text(source.pieces, _map_items)
        tasks = max(round(source.rows / _ROWS_A_READ_TASK), 2 * int(ray.cluster_resources().get("CPU", 0)), 4)
        return _mapped(_dataset_of(pieces, tasks), from_files, "Reading"), len(pieces)
    return _mapped(configured(ray.data.from_arrow_refs(blocks)), from_tables, "Reading"), rows
