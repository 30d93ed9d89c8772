"""`update`: add a version from new rows, refitting only the series that they change."""

import dataclasses
import functools
import os
import random
import time
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from arimaplus_registry.errors import ConflictError
from arimaplus_registry.held import hold
from arimaplus_registry.manifest import Contents
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import ModelUri

from .._version import __version__
from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import OptionError
from ..ingest.files.sources import Source
from ..ingest.inference import layout_for_model, layout_for_update
from ..interface.keywords import SpellingOptions
from ..interface.signatures import listing_options
from ..model.model import Model
from ..model.new_rows import open_new_rows
from ..model.stored.entity import Entity
from ..model.stored.schema import CUSTOM_HOLIDAYS, SHARED_TIMES
from ..model.stored.workspace import within_reach
from ..options import SPELLING_OPTIONS, Options
from .plan import Plan
from .preparation import OpenedInput, scatter_input
from .rounds import Bucket, fit_buckets
from .train import finished
from .version import Run, describe_version

_UPDATE_ATTEMPTS = 12


@listing_options(SPELLING_OPTIONS)
def update(
    uri: str | os.PathLike[str] | Model,
    new_rows: Any,
    *,
    engine: EngineName = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    **spelling: Unpack[SpellingOptions],
) -> Model:
    """Add a version that equals a fresh `train` on the stored rows plus `new_rows`, refitting only what they change.

    A new row replaces the stored ones of its series and time. If another writer commits meanwhile, the update is
    made again on top of that version, so that neither is lost. A `uri` that ends in a version builds on that one.
    The model keeps its options; only those that say how the new rows are written can be given.
    A `Model` stands for its own version. If it is unsaved, so is the result.
    """
    progress = Progress(quiet)
    check_engine(engine)
    for name in spelling.keys() - set(SPELLING_OPTIONS):
        raise OptionError(
            f"An update keeps the model's options, and takes only {SPELLING_OPTIONS}. To change {name}, train again."
        )
    spelled = Options.parse(spelling).model_dump(include=set(SPELLING_OPTIONS), exclude_none=True)
    if not isinstance(uri, Model):
        current, selector = Model.load(uri)._entity, ModelUri.parse(uri).selector
        return finished(_update(current, selector, new_rows, spelled, engine, tags, single_writer, progress), progress)
    with within_reach(uri._entity) as base:
        version, alone = base.manifest.version, single_writer or not uri.uri
        snapshot = _update(Entity(base), version, new_rows, spelled, engine, tags, alone, progress)
        return finished(snapshot if uri.uri else hold(snapshot, uri.name), progress)


def _update(
    current: Entity,
    selector: int | str | None,
    new_rows: Any,
    spelled: Mapping[str, Any],
    engine: EngineName,
    tags: Mapping[str, str] | None,
    single_writer: bool,
    progress: Progress,
) -> Snapshot:
    started = time.monotonic()
    source, store = open_new_rows(current, new_rows, spelled), current.snapshot.store
    rows = source.rows + current.metadata["counts"]["rows_stored"]
    with EngineLauncher(wants_ray(engine, rows, source), source, [store], progress) as launcher:
        for attempt in range(1, _UPDATE_ATTEMPTS + 1):
            try:
                with Transaction(store, single_writer, tags) as transaction:
                    base = Entity(transaction.build_on(selector))
                    contents = _updated_contents(base, source, spelled, transaction, launcher, progress, started)
                    after = base.version if selector is None else None
                    snapshot = transaction.commit(contents, f"update of version {base.version}", after)
                    break
            except ConflictError:
                if attempt == _UPDATE_ATTEMPTS:
                    raise
                progress.say("Another writer committed first. Updating again, on top of its version.")
                time.sleep(random.random() * 0.1 * attempt)
    return snapshot


def _updated_contents(
    base: Entity,
    source: Source,
    spelled: Mapping[str, Any],
    transaction: Transaction,
    launcher: EngineLauncher,
    progress: Progress,
    started: float,
) -> Contents:
    stored, options = base.snapshot, Options.parse(base.options)
    if base.metadata["entity_version"] == 1 and not options.l2_reg:  # where 0 was the default
        options = options.model_copy(update={"l2_reg": None})
    layout = layout_for_update(layout_for_model(source, base.layout, spelled, launcher.survey, True), source)
    given = OpenedInput(options, stored.attachment(CUSTOM_HOLIDAYS), source)
    on_workers = base.metadata["counts"]["rows_stored"] * (launcher.engine.name != "local")
    plan, scattered, read = scatter_input(
        given, layout, launcher, stored.store, transaction.run, progress, stored.contents.buckets, on_workers
    )
    refit_all = base.metadata["library_version"] != __version__  # another release may fit differently
    if base.metadata.get("holidays_version") != plan.holidays_version:  # holiday names and dates may differ
        refit_all = True
        note = (
            f"Every series was refitted with the calendars of version {plan.holidays_version} of the holidays package."
        )
        source = dataclasses.replace(source, notes=[*source.notes, note])
    plan = dataclasses.replace(plan, shared_times=None)
    if SHARED_TIMES in stored.contents.attachments:
        from ..grids.shared_calendar import shared_calendar

        times = stored.attachment(SHARED_TIMES)["time"].to_numpy()
        before = dataclasses.replace(plan, shared_times=times)
        read.see_times(times)
        plan = plan.sharing(read.latest_times)
        refit_all |= not np.array_equal(np.hstack(shared_calendar(before)), np.hstack(shared_calendar(plan)))
    rounds = fit_buckets(launcher.engine, scattered, plan, functools.partial(_open_bucket, stored, refit_all))
    run = Run(
        source,
        dataclasses.replace(layout, wide=base.layout.wide, date_style=base.layout.date_style),
        rounds.plan,
        launcher.engine,
        started,
    )
    return describe_version(run, rounds, read)


def _open_bucket(base: Snapshot, refit_all: bool, plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Bucket:
    from .shard.refitting import UpdatedBucket

    return UpdatedBucket(base, refit_all, plan, bucket, parts)
