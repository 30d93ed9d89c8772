"""`train` and `update`: from data to a committed version."""

import dataclasses
import functools
import os
import random
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from arimaplus_registry.errors import ConflictError
from arimaplus_registry.manifest import Contents
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import ModelUri

from .._version import __version__
from ..errors import DataError, OptionError
from ..ingest.calendars import check_regions, read_custom
from ..ingest.inference import file_settings, infer_layout, layout_for_model
from ..ingest.sources import Source, open_source
from ..model.entity import Entity
from ..model.model import Model
from ..model.new_rows import open_new_rows
from ..model.schema import CUSTOM_HOLIDAYS, SERIES, SHARED_TIMES
from ..options import Options
from .engine import Engine
from .engines import Engines, check_engine, wants_ray
from .notes import write_notes
from .packing import Packer
from .plan import Plan, count_buckets
from .progress import Progress
from .tally import Tally
from .version import Fitted, Job, describe_version

_UPDATE_ATTEMPTS = 12


def train(
    data: Any,
    uri: str | os.PathLike[str],
    *,
    engine: str = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    **options: Any,
) -> Model:
    """Fit every series in `data`, store them as a new version of the model at `uri`, and return it.

    `data` is a path, folder, glob or s3:// URL, a pandas or polars frame, an Arrow table or a Ray Dataset.
    `options` are listed in docs/options.md. `engine` is "local", "ray" or "auto". `single_writer` allows a store
    that ignores conditional writes. Progress and a summary go to standard error unless `quiet`.
    """
    started, progress, store = time.monotonic(), Progress(quiet), _writable_store(uri)
    check_engine(engine)
    parsed = Options.parse(options)
    settings = file_settings(
        parsed.model_dump(), (parsed.timestamp_col, parsed.data_col, *parsed.id_cols, *parsed.feature_cols)
    )
    custom = read_custom(parsed.custom_holidays, settings, parsed.timestamp_format)
    parsed = parsed.model_copy(
        update={"holiday_region": check_regions(parsed.holiday_region, custom), "custom_holidays": None}
    )
    source = open_source(data, settings)
    with Engines(wants_ray(engine, source.rows, source), source, [store], progress) as engines:
        layout = infer_layout(source, parsed.model_dump(), engines.survey)
        with Transaction(store, single_writer, tags) as transaction:
            runner = _ready(engines, progress)
            plan = Plan(
                parsed, layout.columns, custom, None, count_buckets(source.rows, runner.cpus), store, transaction.run
            )
            scattered, read = runner.scatter_blocks(
                source, layout.wanted, Packer(layout, plan.buckets, parsed.shares_calendar)
            )
            _check_rows(read, source)
            plan = dataclasses.replace(plan, shared_times=read.latest_times if parsed.shares_calendar else None)
            fitted = runner.gather(scattered, range(plan.buckets), functools.partial(_fit, plan), "Fitting")
            del scattered
            snapshot = transaction.commit(
                describe_version(Job(source, layout, plan, transaction, runner, started), fitted, read), "train"
            )
    return _finished(snapshot, progress)


def update(
    uri: str | os.PathLike[str],
    new_rows: Any,
    *,
    engine: str = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
) -> Model:
    """Add a version that equals a fresh `train` on the stored rows plus `new_rows`, refitting only what they change.

    A new row replaces the stored ones of its series and time. If another writer commits meanwhile, the update is
    made again on top of that version, so that neither is lost. A `uri` that ends in a version builds on that one.
    """
    started, progress, address = time.monotonic(), Progress(quiet), ModelUri.parse(uri)
    check_engine(engine)
    current = Model.load(uri)._entity
    source, store = open_new_rows(current, new_rows), current.snapshot.store
    rows = source.rows + current.metadata["counts"]["rows_stored"]
    with Engines(wants_ray(engine, rows, source), source, [store], progress) as engines:
        for attempt in range(1, _UPDATE_ATTEMPTS + 1):
            try:
                with Transaction(store, single_writer, tags) as transaction:
                    base = Entity(transaction.build_on(address.selector))
                    contents = _updated(base, source, transaction, engines, progress, started)
                    after = base.version if address.selector is None else None
                    snapshot = transaction.commit(contents, f"update of version {base.version}", after)
                    break
            except ConflictError:
                if attempt == _UPDATE_ATTEMPTS:
                    raise
                progress.say("Another writer committed first. Updating again, on top of its version.")
                time.sleep(random.random() * 0.1 * attempt)
    return _finished(snapshot, progress)


def _updated(
    base: Entity, source: Source, transaction: Transaction, engines: Engines, progress: Progress, started: float
) -> Contents:
    stored, options = base.snapshot, Options.parse(base.options)
    layout = layout_for_model(source, base.layout, base.options, engines.survey, with_value=True)
    runner, buckets = _ready(engines, progress), stored.contents.buckets
    scattered, read = runner.scatter_blocks(source, layout.wanted, Packer(layout, buckets, options.shares_calendar))
    _check_rows(read, source)
    plan = Plan(options, base.columns, stored.attachment(CUSTOM_HOLIDAYS), None, buckets, stored.store, transaction.run)
    everything = base.metadata["library_version"] != __version__  # whose mathematics may have differed
    if options.shares_calendar:
        from .gridding import shared_calendar

        before = dataclasses.replace(plan, shared_times=stored.attachment(SHARED_TIMES)["time"].to_numpy())
        read.see_times(before.shared_times)
        plan = dataclasses.replace(plan, shared_times=read.latest_times)
        everything |= not all(map(np.array_equal, shared_calendar(before), shared_calendar(plan)))
    fitted = runner.gather(scattered, range(buckets), functools.partial(_refit, plan, stored, everything), "Fitting")
    job = Job(
        source,
        dataclasses.replace(layout, wide=base.layout.wide, date_style=base.layout.date_style),
        plan,
        transaction,
        runner,
        started,
    )
    return describe_version(job, fitted, read)


def _writable_store(uri: str | os.PathLike[str]) -> Store:
    address = ModelUri.parse(uri)
    if address.selector is not None:
        raise OptionError(f"A version cannot be rewritten. Train to {address.location}, which adds a new one.")
    return Store(address.location)


def _ready(engines: Engines, progress: Progress) -> Engine:
    from .kernels import ensure_compiled

    ensure_compiled(progress.say)
    return engines.engine


def _check_rows(read: Tally, source: Source) -> None:
    counts = read.counts
    if counts["rows"] <= counts["rows_dropped_for_timestamp"] + counts["rows_dropped_for_null_id"]:
        reasons = " ".join(write_notes(read, "mean", [])) or "It is empty."
        raise DataError(f"There is no row with an id and a timestamp in {source.description}. {reasons}")


def _on_worker(work: Callable[[], Fitted]) -> Fitted:
    from .kernels import ensure_compiled

    ensure_compiled(Progress(quiet=False).say)
    return work()


def _fit(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Fitted:
    from .fitting import fit_bucket

    return _on_worker(lambda: fit_bucket(plan, bucket, parts)) if parts else None


def _refit(plan: Plan, base: Snapshot, everything: bool, bucket: int, parts: Sequence[pa.Table]) -> Fitted:
    from .refitting import refit_bucket

    stored = base.shard(SERIES, bucket)
    if not parts and not (stored and everything):
        return (stored, Tally()) if stored else None
    return _on_worker(lambda: refit_bucket(plan, base, everything, bucket, parts))


def _finished(snapshot: Snapshot, progress: Progress) -> Model:
    model = Model(snapshot)
    progress.say(f"Stored {model!r}")
    return model
