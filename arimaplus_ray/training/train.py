"""`train`: from data to a committed version."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pyarrow as pa

from arimaplus_registry.held import hold
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import is_name

from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import DataError, OptionError
from ..interface.keywords import TrainingOptions
from ..interface.signatures import listing_options
from ..model.model import Model, writable_store
from ..model.stored.workspace import workspace
from ..options import LONG_NAMES
from .plan import Plan
from .preparation import open_input, scatter_input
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
    **options: Unpack[TrainingOptions],
) -> Model:
    """Fit every series in `data`, store them as a new version of the model at `uri`, and return it.

    Without a `uri` nothing is stored until `model.save(uri)`, and `id_cols` are inferred where they are plain.
    `data` is a path, folder, glob or s3:// URL, a pandas or polars frame, an Arrow table or a Ray Dataset.
    `engine` is "local", "ray" or "auto". `tags` label the version. `single_writer` allows a store that ignores
    conditional writes. With `resume`, a dead job's finished shards are reused where their rows and all options are the
    same. Progress and a summary go to standard error unless `quiet`. Options may also be given by BigQuery's long
    names, such as `time_series_id_col`.
    """
    check_engine(engine)
    progress = Progress(quiet)
    if uri is not None:
        store = writable_store(uri)
        return finished(_train(data, store, options, engine, tags, progress, single_writer, resume), progress)
    if resume:
        raise OptionError("resume=True reuses what a dead job left at the model's URI, and there is none. Give a uri.")
    name = _default_name(data)
    infers_ids = all(value is None for option, value in options.items() if LONG_NAMES.get(option, option) == "id_cols")
    with workspace(name) as store:
        snapshot = hold(_train(data, store, options, engine, tags, progress, True, infers_ids=infers_ids), name)
    return finished(snapshot, progress)


def _train(
    data: Any,
    store: Store,
    options: Mapping[str, Any],
    engine: EngineName,
    tags: Mapping[str, str] | None,
    progress: Progress,
    single_writer: bool,
    resume: bool = False,
    infers_ids: bool = False,
) -> Snapshot:
    started = time.monotonic()
    given = open_input(data, options)
    source = given.source
    with EngineLauncher(wants_ray(engine, source.rows, source), source, [store], progress) as launcher:
        layout = given.layout(launcher, infers_ids)
        given = given.with_ids_of(layout) if infers_ids else given
        with Transaction(store, single_writer, tags) as transaction:
            earlier = find_leftovers(store, given.options, layout.columns) if resume else Leftovers()
            plan, scattered, read = scatter_input(
                given, layout, launcher, store, transaction.run, progress, earlier.buckets
            )
            plan = dataclasses.replace(plan, earlier_runs=earlier.runs)
            with _keep_shards_on_failure(transaction):
                rounds = fit_buckets(launcher.engine, scattered, plan, _open_bucket)
                del scattered
                run = Run(source, layout, rounds.plan, transaction, launcher.engine, started)
                contents = describe_version(run, rounds, read)
                reused = sum(summary.counts[REUSED] for _, summary in filter(None, rounds.fitted))
                contents.metadata["timings"][REUSED] = reused
                snapshot = transaction.commit(contents, "train")
            discard_receipts(store, transaction.run)
    if resume:
        progress.say(f"Reused {reused:,} finished shards of earlier jobs")
    return snapshot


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
    stem = Path(data).name.partition(".")[0] if isinstance(data, str | os.PathLike) else ""
    return stem if is_name(stem) else "model"


def _open_bucket(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Bucket:
    from .shard.fitting import NewBucket

    return NewBucket(plan, bucket, parts)


def finished(snapshot: Snapshot, progress: Progress) -> Model:
    model = Model(snapshot)
    progress.say(f"{'Stored' if model.uri else 'Trained'} {model!r}")
    return model
