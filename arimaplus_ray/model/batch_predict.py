"""`batch_predict`: run one of a model's methods over all its series, each worker writing its own Parquet file."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from arimaplus_registry.keys import bucket_of
from arimaplus_registry.store import Store
from arimaplus_registry.uri import normalise_location

from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import ClusterError, OptionError
from ..grids.completeness import Span
from ..ingest.buckets import split_by_bucket
from .calls import Call, sorted_table, split_query, warn_once
from .model import Model
from .new_rows import NewRowsReader, gather, open_new_rows, plan_reading, span_of, without_reading_options
from .output import write_parquet
from .query import MethodArguments
from .stored.entity import Entity
from .stored.workspace import within_reach
from .summed_rows import add_up, has_totals, partial_sums, total_rows


@without_reading_options()
def batch_predict(
    uri: str | os.PathLike[str] | Model,
    method: str,
    output: str | os.PathLike[str],
    *,
    data: Any = None,
    series: Any = None,
    engine: EngineName = "auto",
    quiet: bool = False,
    **arguments: Unpack[MethodArguments],
) -> int:
    """Write the result of a `Model` method to a new folder of Parquet files, and return its number of rows.

    `uri` may also be a `Model`.
    Each file holds whole series. An empty file named `_SUCCESS` is added once all are there.
    """
    check_engine(engine)
    model = uri if isinstance(uri, Model) else Model.load(uri)
    progress, store = Progress(quiet), Store(normalise_location(output))
    if any(not name.startswith(".") for name in store.children()):
        raise OptionError(
            f"{store.location} is not empty, and two results must not mix. Name a new folder, or empty it."
        )
    data, others = split_query(data, arguments)
    entity, call = Call.prepared(model._entity, method, series, data is not None, others)
    buckets = entity.snapshot.contents.buckets
    source = None if data is None else open_new_rows(entity, data)
    use_ray = wants_ray(engine, entity.metadata["counts"]["points"], source)
    with contextlib.ExitStack() as stack:
        stores = [store]
        if use_ray and not entity.uri:  # or else every task would carry the whole model
            entity = Entity(stack.enter_context(within_reach(entity)))
            stores.append(entity.snapshot.store)
        launcher = stack.enter_context(EngineLauncher(use_ray, source, stores, progress))
        scattered, no_rows, span, totals = None, None, None, {}
        if source is not None:
            reader = plan_reading(entity, source, call.reads_values, call.keeps_extras, launcher.survey)
            no_rows = reader.sample_schema.empty_table()
            scattered, read = launcher.engine.scatter_blocks(
                source, reader.wanted, functools.partial(_split, reader, buckets)
            )
            span = span_of(np.array(read.span, np.int64))
            totals = _total_rows(entity, call, launcher.engine, scattered, span) if has_totals(entity) else {}
        work = functools.partial(_predict_bucket, entity, call, store, no_rows, span, totals)
        results = launcher.engine.gather(scattered, range(buckets), work, "Predicting")
    _check_parts(store, [size for size, _, _ in results])
    store.replace("_SUCCESS", b"")
    seen: set[str] = set()
    for _, _, notices in results:
        warn_once(notices, seen)
    rows = sum(count for _, count, _ in results)
    progress.say(f"Wrote {rows:,} rows from {model._entity.title} to {store.location}")
    return rows


def _part_name(bucket: int) -> str:
    return f"part-{bucket:06d}.parquet"


def _check_parts(store: Store, sizes: list[int]) -> None:
    """A worker that joined late may have written to a folder of the same name on a disk of its own."""
    found = {entry.path: entry.size for entry in store.files("")}
    for bucket, size in enumerate(sizes):
        if found.get(_part_name(bucket)) != size:
            raise ClusterError(
                f"{store.url(_part_name(bucket))} is missing or incomplete, so the result is not marked as whole. "
                "Every worker must write to the same store: use s3:// or a folder that all nodes mount."
            )


def _split(reader: NewRowsReader, buckets: int, table: pa.Table, summary: RunSummary) -> Iterator[tuple[int, pa.Table]]:
    rows = reader.convert(table)
    summary.see_span(span_of(rows["time"].to_numpy()) or ())
    return split_by_bucket(rows, buckets)


def _total_rows(entity: Entity, call: Call, engine: Engine, scattered: Any, span: Span | None) -> dict[int, pa.Table]:
    """Return the totals' rows by bucket. Only each bucket's sums come to the driver."""

    def sums(bucket: int, parts: list[pa.Table]) -> pa.Table | None:
        return partial_sums(entity, gather(parts, span), call.reads_values) if parts else None

    buckets = entity.snapshot.contents.buckets
    found = dict(engine.stream(scattered, range(buckets), sums, "Summing"))
    rows = total_rows(entity, add_up(found[bucket] for bucket in range(buckets)))
    return dict(split_by_bucket(rows, buckets)) if rows else {}


def _predict_bucket(
    entity: Entity,
    call: Call,
    store: Store,
    no_rows: pa.Table | None,
    span: Span | None,
    totals: dict[int, pa.Table],
    bucket: int,
    parts: Sequence[pa.Table],
) -> tuple[int, int, list[str]]:
    """Write a bucket's file, and return its size, its rows and any notices."""
    contents = entity.snapshot.contents
    rows = None if no_rows is None else gather(parts or [no_rows], span).joined(totals.get(bucket))
    if call.keys is not None:
        own = [key for key in call.keys if bucket_of(key, contents.buckets) == bucket]
        call = dataclasses.replace(call, selection=call.selection._replace(keys=own))
    blocks = call.blocks(entity, rows, [shard for shard in contents.shards if shard.bucket == bucket])
    count, notices = 0, {}

    def tables() -> Iterator[pa.Table]:
        nonlocal count
        for answer in call.answers(entity, rows, blocks):
            count += len(answer.result.series)
            notices.update(dict.fromkeys(answer.result.notices))
            yield sorted_table([answer])

    with store.staged(_part_name(bucket)) as local:  # a retried task replaces the file whole
        write_parquet(tables(), local)
        size = os.path.getsize(local)
    return size, count, list(notices)
