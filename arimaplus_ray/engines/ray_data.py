"""The engine on Ray Data. Rows go from readers to fitters through the object store; the driver sees only summaries."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import pyarrow as pa
import ray
import ray.data
from ray import cloudpickle
from ray.data.context import ShuffleStrategy

from ..counts.run_summary import RunSummary
from ..errors import ArimaPlusError, ClusterError
from ..ingest.files.frames import FramePiece
from ..ingest.files.pieces import select
from ..ingest.files.sources import Source
from .contract import Item, Outcome, Parts
from .progress import Progress

# Every intermediate row: a part of a bucket as an Arrow stream, or a pickled result or error for the driver.
_ROW = pa.schema(
    [("bucket", pa.int64()), ("origin", pa.int64()), ("part", pa.large_binary()), ("result", pa.large_binary())]
)
_NO_BUCKET = -1
_MOST_READ_TASKS = 2000


def _serialise(table: pa.Table) -> bytes:
    """The shuffle copies every byte three times. Series repeat one another's times, so LZ4 at least halves them."""
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _part_rows(parts: Parts, origin: int) -> pa.Table:
    rows = [{"bucket": bucket, "origin": origin, "part": _serialise(table)} for bucket, table in parts]
    return pa.Table.from_pylist(rows, _ROW)


def _result_row(result: Any) -> pa.Table:
    return pa.Table.from_pylist([{"bucket": _NO_BUCKET, "origin": 0, "result": cloudpickle.dumps(result)}], _ROW)


def _reporting(work: Callable[[pa.Table], Iterator[pa.Table]], name: str) -> Callable[[pa.Table], Iterator[pa.Table]]:
    """Send our own errors back as results. Raised, Ray would bury the message under its tracebacks."""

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
    return dataset.map_batches(_reporting(work, name), batch_size=None, batch_format="pyarrow", zero_copy_batch=True)


def _dataset_of(items: Sequence[Any]) -> Any:
    """Return a dataset with a block for each item, or for each few if they are many."""
    groups = np.array_split(np.arange(len(items)), min(len(items), _MOST_READ_TASKS))
    return ray.data.from_arrow(
        [pa.table({"origin": group, "item": [cloudpickle.dumps(items[at]) for at in group]}) for group in groups]
    )


def _items(batch: pa.Table) -> Iterator[tuple[int, Any]]:
    return zip(batch["origin"].to_pylist(), map(cloudpickle.loads, batch["item"].to_pylist()), strict=True)


@contextlib.contextmanager
def data_settings() -> Iterator[None]:
    """Configure Ray Data for our datasets alone, and explain its failures."""
    ours = ray.data.DataContext.get_current().copy()
    # The default shuffle stalls when a node is lost; this one rebuilds the lost blocks from their lineage.
    ours.shuffle_strategy = ShuffleStrategy.SORT_SHUFFLE_PULL_BASED
    # Each step is materialised, so holding tasks back saves no memory. It would leave cores idle between them.
    ours.op_resource_reservation_enabled = False
    ours.enable_progress_bars = ours.print_on_execution_start = False
    logger = logging.getLogger("ray.data")
    levels = [(handler, handler.level) for handler in logger.handlers]
    for handler, level in levels:
        handler.setLevel(level if "File" in type(handler).__name__ else logging.CRITICAL)
    try:
        with ray.data.DataContext.current(ours):
            yield
    except ray.exceptions.RayError as error:
        reason = str(getattr(error, "cause", None) or error).strip().splitlines()[-1][:500]
        raise ClusterError(
            f"Ray could not finish the work: {reason} Check the cluster's memory and logs, and that every node has "
            "this version of arimaplus-ray; then run again."
        ) from error
    finally:
        for handler, level in levels:
            handler.setLevel(level)


class _Scattered:
    """Parts of buckets. They are shuffled once, however many rounds then read them."""

    def __init__(self, parts: Any = None) -> None:
        self._parts, self._shuffled_for = parts, cast(list[int], [])

    def by_bucket(self, buckets: list[int]) -> Any:
        """Return a dataset with a block for each bucket."""
        # A row without a part makes sure that each bucket has a call. Fixed boundaries give each its own block.
        markers = pa.Table.from_pylist([{"bucket": bucket, "origin": 0} for bucket in buckets], _ROW)
        if self._parts is None:
            return ray.data.from_arrow([markers.take([row]) for row in range(len(buckets))])
        if buckets != self._shuffled_for:
            shuffled = self._parts.union(ray.data.from_arrow(markers)).sort("bucket", boundaries=buckets)
            self._parts, self._shuffled_for = shuffled.materialize(), buckets
        return self._parts


class RayEngine:
    """Tasks on the Ray cluster that this process is connected to."""

    name = "ray"

    def __init__(self, progress: Progress) -> None:
        self.cpus = int(ray.cluster_resources().get("CPU", 0))
        self._progress = progress

    def map_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table], Outcome]
    ) -> list[Outcome]:
        """See `Engine`."""
        return list(
            _results(
                self._over_blocks(source, wanted, lambda table, summary, origin: _result_row(function(table)), False)
            )
        )

    def scatter_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table, RunSummary], Parts]
    ) -> tuple[Any, RunSummary]:
        """See `Engine`."""
        self._progress.say(f"Reading about {source.rows:,.0f} rows on Ray")
        packed = self._over_blocks(
            source, wanted, lambda table, summary, origin: _part_rows(function(table, summary), origin), True
        )
        packed = packed.materialize()
        total = RunSummary()
        for summary in _results(packed):
            total = RunSummary.of([total, summary])
        return _Scattered(packed), total

    def scatter(self, items: Sequence[Item], function: Callable[[Item], Parts], label: str) -> Any:
        """See `Engine`."""

        def work(batch: pa.Table) -> Iterator[pa.Table]:
            return (_part_rows(function(item), origin) for origin, item in _items(batch))

        scattered = _mapped(_dataset_of(items), work, label).materialize()
        list(_results(scattered))
        return _Scattered(scattered)

    def gather(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> list[Outcome]:
        """See `Engine`."""
        outcomes = dict(self.stream(scattered, buckets, function, label))
        return [outcomes[bucket] for bucket in buckets]

    def stream(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> Iterator[tuple[int, Outcome]]:
        """See `Engine`."""

        def work(batch: pa.Table) -> Iterator[pa.Table]:
            if not len(batch):
                return
            numbers = batch["bucket"].to_numpy()
            order = np.lexsort((batch["origin"].to_numpy(), numbers))
            for bucket, rows in itertools.groupby(order.tolist(), lambda row: int(numbers[row])):
                if bucket != _NO_BUCKET:
                    blobs = [batch["part"][row] for row in rows]
                    parts = [pa.ipc.open_stream(blob.as_buffer()).read_all() for blob in blobs if blob.is_valid]
                    yield _result_row((bucket, function(bucket, parts)))

        if not buckets:
            return
        blocks, seen = (scattered or _Scattered()).by_bucket(list(buckets)), []
        for bucket, outcome in self._progress.track(_results(_mapped(blocks, work, label)), len(buckets), label):
            seen.append(bucket)
            yield bucket, outcome
        if sorted(seen) != list(buckets):
            raise ClusterError("Ray did not return each bucket exactly once, so nothing was published. Run again.")

    def _over_blocks(
        self,
        source: Source,
        wanted: Sequence[str],
        convert: Callable[[pa.Table, RunSummary, int], pa.Table],
        report: bool,
    ) -> Any:
        """Apply `convert` to every block where it is read; with `report`, each task also returns its summary."""
        where = source.description

        def converted(origin: int, tables: Callable[[RunSummary], Iterable[pa.Table]]) -> Iterator[pa.Table]:
            summary = RunSummary()
            for table in tables(summary):
                if len(table):
                    yield convert(table, summary, origin)
            if report:
                yield _result_row(summary)

        def from_files(batch: pa.Table) -> Iterator[pa.Table]:
            for origin, piece in _items(batch):
                yield from converted(origin, lambda summary, piece=piece: piece.read(wanted, summary.counts))  # type: ignore[misc]

        def from_tables(batch: pa.Table) -> Iterator[pa.Table]:
            return converted(0, lambda summary: [select(batch, wanted, where)] if len(batch) else [])

        dataset = source.dataset
        if dataset is None and isinstance(source.pieces[0], FramePiece):
            tables = source.read(wanted, RunSummary().counts)
            dataset = ray.data.from_arrow_refs([ray.put(table) for table in tables])
        elif dataset is not None:  # rebuilt from its blocks, so that the shuffle runs under our settings
            dataset = ray.data.from_arrow_refs(dataset.to_arrow_refs())
        return (
            _mapped(_dataset_of(source.pieces), from_files, "Reading")
            if dataset is None
            else _mapped(dataset, from_tables, "Reading")
        )
