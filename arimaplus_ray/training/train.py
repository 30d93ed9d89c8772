"""`train`: from data to a committed version."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pyarrow as pa

from arimaplus_registry.held import HeldTransaction, hold
from arimaplus_registry.manifest import Contents
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import is_name

from ..counts.notes import has_many_duplicates
from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import DataError, OptionError
from ..ingest.files.sources import Source
from ..ingest.layout import Layout
from ..ingest.queries.queried import needs_query, with_query
from ..ingest.series_ids import likely_ids
from ..interface.keywords import TrainingOptions
from ..interface.signatures import listing_options
from ..model.calls import warn_once
from ..model.model import Model, writable_store
from ..model.stored.fit_limits import NO_LIMITS, FitLimits
from ..model.stored.workspace import workspace
from .plan import Plan
from .preparation import OpenedInput, open_input, scatter_input
from .receipts import REUSED, Leftovers, discard_receipts, find_leftovers
from .rounds import Bucket, fit_buckets
from .version import Run, describe_version


@listing_options()
def train(
    data: Any,
    uri: str | os.PathLike[str] | None = None,
    *,
    engine: EngineName = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    resume: bool = False,
    query: str | None = None,
    **options: Unpack[TrainingOptions],
) -> Model:
    """Fit every series in `data`, store them as a new version of the model at `uri`, and return it.

    Without a `uri` nothing is stored until `model.save(uri)`, and `id_cols` are inferred where they are plain.
    `data` is a path, folder, glob or s3:// URL, a pandas or polars frame, an Arrow table or a Ray Dataset.
    With a `query`, it is the address of a database or a Prometheus.
    A `Model` or its address stands for its own rows and options, which `options` may change.
    `engine` is "local", "ray" or "auto". `tags` label the version. `single_writer` allows a store that ignores
    conditional writes. With `resume`, a dead job's finished shards are reused where their rows and all options are the
    same. Progress and a summary go to standard error unless `quiet`. Options may also be given by BigQuery's long
    names, such as `time_series_id_col`.
    """
    check_engine(engine)
    progress, store = Progress(quiet), None if uri is None else writable_store(uri)
    if resume and store is None:
        raise OptionError("resume=True reuses what a dead job left at the model's URI, and there is none. Give a uri.")
    given, name = open_input(with_query(data, query), options, infers_ids=store is None), _default_name(data)
    use_ray = wants_ray(engine, given.source.rows, given.source)
    if store is not None:
        return finished(_train_into(store, given, use_ray, tags, progress, single_writer, resume), progress)
    if not use_ray:
        return finished(train_in_memory(given, name, tags, progress), progress)
    with workspace(name) as store:
        snapshot = hold(_train_into(store, given, True, tags, progress, single_writer=True, resume=False), name)
    return finished(snapshot, progress)


def train_in_memory(
    given: OpenedInput, name: str, tags: Mapping[str, str] | None, progress: Progress, limits: FitLimits = NO_LIMITS
) -> Snapshot:
    """Train in this process, without touching a store."""
    transaction = HeldTransaction(name, tags)
    with EngineLauncher(False, given.source, [], progress) as launcher:
        given, layout = given.with_layout(launcher)
        contents = _fit(given, layout, launcher, transaction.store, transaction.run, progress, Leftovers(), limits)
    return transaction.commit(contents, "train")


def _train_into(
    store: Store,
    given: OpenedInput,
    use_ray: bool,
    tags: Mapping[str, str] | None,
    progress: Progress,
    single_writer: bool,
    resume: bool,
) -> Snapshot:
    with EngineLauncher(use_ray, given.source, [store], progress) as launcher:
        given, layout = given.with_layout(launcher)
        with Transaction(store, single_writer, tags) as transaction:
            earlier = find_leftovers(store, given.options, layout.columns) if resume else Leftovers()
            with _keep_shards_on_failure(transaction):
                contents = _fit(given, layout, launcher, store, transaction.run, progress, earlier)
                snapshot = transaction.commit(contents, "train")
            discard_receipts(store, transaction.run)
    if resume:
        progress.say(f"Reused {contents.metadata['timings'][REUSED]:,} finished shards of earlier jobs")
    return snapshot


def _fit(
    given: OpenedInput,
    layout: Layout,
    launcher: EngineLauncher,
    store: Store,
    run: str,
    progress: Progress,
    earlier: Leftovers,
    limits: FitLimits = NO_LIMITS,
) -> Contents:
    plan, scattered, read = scatter_input(given, layout, launcher, store, run, progress, earlier.buckets)
    plan = dataclasses.replace(plan, earlier_runs=earlier.runs, limits=limits)
    rounds = fit_buckets(launcher.engine, scattered, plan, _open_bucket)
    del scattered
    job = Run(given.source, given.to_store(layout), rounds.plan, launcher.engine, given.started)
    contents = describe_version(job, rounds, read)
    if not (given.names_ids or given.infers_ids):
        contents.metadata["warnings"] += _forgotten_ids(given.source, layout, contents.metadata["counts"])
    contents.metadata["timings"][REUSED] = sum(summary.counts[REUSED] for _, summary in filter(None, rounds.fitted))
    return contents


def _forgotten_ids(source: Source, layout: Layout, counts: Mapping[str, int]) -> list[str]:
    """Return a warning if the rows of what may be several series were merged."""
    if layout.wide or not (has_many_duplicates(counts) and (names := likely_ids(source, layout.wanted))):
        return []
    return [
        f"The rows of each time were merged into one series. If {' or '.join(map(repr, names))} tells series apart, "
        "name it in id_cols. If merging is right, give id_cols=[]."
    ]


@contextlib.contextmanager
def _keep_shards_on_failure(transaction: Transaction) -> Iterator[None]:
    """If the block fails, keep the finished shards for `resume`, except after bad input or Ctrl-C."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, DataError | OptionError | KeyboardInterrupt):
            transaction.keep_files()
        raise


def _default_name(data: Any) -> str:
    """Name a model that has no URI after its file or folder, if it has one."""
    if isinstance(data, Model):
        return data.name
    stem = Path(data).name.partition(".")[0] if isinstance(data, str | os.PathLike) and not needs_query(data) else ""
    return stem if is_name(stem) else "model"


def _open_bucket(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Bucket:
    from .shard.fitting import NewBucket

    return NewBucket(plan, bucket, parts)


def finished(snapshot: Snapshot, progress: Progress, advice: str = "") -> Model:
    """Announce a new version, and warn of its doubts, each with the `advice`."""
    model = Model(snapshot)
    if not progress.quiet:
        progress.say(f"{'Stored' if model.uri else 'Trained'} {model!r}")
    warn_once((doubt + advice for doubt in model.info["warnings"]), set())
    return model
