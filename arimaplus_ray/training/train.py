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
from ..errors import OptionError
from ..ingest.inference import layout_for_model
from ..ingest.sources import Source
from ..model.entity import Entity
from ..model.model import Model
from ..model.new_rows import open_new_rows
from ..model.schema import CUSTOM_HOLIDAYS, SERIES, SHARED_TIMES
from ..options import SPELLING_OPTIONS, Options
from .engines import Engines, check_engine, wants_ray
from .plan import Plan
from .preparation import Input, open_input, scatter_input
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
    given = open_input(data, options)
    source = given.source
    with Engines(wants_ray(engine, source.rows, source), source, [store], progress) as engines:
        layout = given.layout(engines)
        with Transaction(store, single_writer, tags) as transaction:
            plan, scattered, read = scatter_input(given, layout, engines, store, transaction.run, progress)
            fitted = engines.engine.gather(scattered, range(plan.buckets), functools.partial(_fit, plan), "Fitting")
            del scattered
            job = Job(source, layout, plan, transaction, engines.engine, started)
            snapshot = transaction.commit(describe_version(job, fitted, read), "train")
    return _finished(snapshot, progress)


def update(
    uri: str | os.PathLike[str],
    new_rows: Any,
    *,
    engine: str = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    **spelling: Any,
) -> Model:
    """Add a version that equals a fresh `train` on the stored rows plus `new_rows`, refitting only what they change.

    A new row replaces the stored ones of its series and time. If another writer commits meanwhile, the update is
    made again on top of that version, so that neither is lost. A `uri` that ends in a version builds on that one.
    `spelling` takes the options that say how a file is written, such as `decimal` and `timestamp_format`.
    """
    started, progress, address = time.monotonic(), Progress(quiet), ModelUri.parse(uri)
    check_engine(engine)
    for name in spelling.keys() - set(SPELLING_OPTIONS):
        raise OptionError(
            f"An update keeps the model's options, and takes only {SPELLING_OPTIONS}. To change {name}, train again."
        )
    spelled = Options.parse(spelling).model_dump(include=set(SPELLING_OPTIONS), exclude_none=True)
    current = Model.load(uri)._entity
    source, store = open_new_rows(current, new_rows, spelled), current.snapshot.store
    rows = source.rows + current.metadata["counts"]["rows_stored"]
    with Engines(wants_ray(engine, rows, source), source, [store], progress) as engines:
        for attempt in range(1, _UPDATE_ATTEMPTS + 1):
            try:
                with Transaction(store, single_writer, tags) as transaction:
                    base = Entity(transaction.build_on(address.selector))
                    contents = _updated(base, source, spelled, transaction, engines, progress, started)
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
    base: Entity,
    source: Source,
    spelled: Mapping[str, Any],
    transaction: Transaction,
    engines: Engines,
    progress: Progress,
    started: float,
) -> Contents:
    stored, options = base.snapshot, Options.parse(base.options)
    layout = layout_for_model(source, base.layout, spelled, engines.survey, with_value=True)
    given = Input(options, stored.attachment(CUSTOM_HOLIDAYS), source)
    plan, scattered, read = scatter_input(
        given, layout, engines, stored.store, transaction.run, progress, stored.contents.buckets
    )
    everything = base.metadata["library_version"] != __version__  # whose mathematics may have differed
    if options.shares_calendar:
        from .gridding import shared_calendar

        times = stored.attachment(SHARED_TIMES)["time"].to_numpy()
        before = dataclasses.replace(plan, shared_times=times)
        read.see_times(times)
        plan = dataclasses.replace(plan, shared_times=read.latest_times)
        everything |= not np.array_equal(np.hstack(shared_calendar(before)), np.hstack(shared_calendar(plan)))
    fitted = engines.engine.gather(
        scattered, range(plan.buckets), functools.partial(_refit, plan, stored, everything), "Fitting"
    )
    job = Job(
        source,
        dataclasses.replace(layout, wide=base.layout.wide, date_style=base.layout.date_style),
        plan,
        transaction,
        engines.engine,
        started,
    )
    return describe_version(job, fitted, read)


def _writable_store(uri: str | os.PathLike[str]) -> Store:
    address = ModelUri.parse(uri)
    if address.selector is not None:
        raise OptionError(f"A version cannot be rewritten. Train to {address.location}, which adds a new one.")
    return Store(address.location)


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
