"""`update`: add a version from new rows, refitting only the series that they change."""

import dataclasses
import functools
import os
import random
import shlex
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import pyarrow as pa

from arimaplus_registry.errors import ConflictError
from arimaplus_registry.held import hold
from arimaplus_registry.manifest import Contents
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.transaction import Transaction
from arimaplus_registry.uri import ModelUri

from ..engines.launcher import EngineLauncher, EngineName, check_engine, wants_ray
from ..engines.progress import Progress
from ..errors import DataError, OptionError
from ..ingest.files.sources import Source
from ..ingest.queries.queried import with_query
from ..interface.keywords import SpellingOptions
from ..interface.signatures import listing_options
from ..model.model import Model
from ..model.new_rows import open_new_rows
from ..model.stored.entity import Entity
from ..model.stored.workspace import within_reach
from ..options import SPELLING_OPTIONS, Options
from .holiday_records import vanished_holidays
from .plan import Plan
from .revision import changed_software, read_revision, stored_plan
from .rounds import Bucket, fit_buckets
from .train import finished
from .update_checks import doubts_about, lost_series
from .version import Run, describe_version

_UPDATE_ATTEMPTS = 12
_ACCEPT = "If the rows are right, update without strict."


class _Change(NamedTuple):
    """An update's rows, the options that say how they are written, and how to treat and report them."""

    rows: Any
    spelled: Mapping[str, Any]
    strict: bool
    progress: Progress

    def accepted(self, doubts: list[str]) -> list[str]:
        """Return the doubts about the rows, or refuse the rows if strict."""
        if doubts and self.strict:
            raise DataError(f"The new rows were refused, and nothing was stored. {' '.join(doubts)} {_ACCEPT}")
        return doubts


@listing_options(SPELLING_OPTIONS)
def update(
    uri: str | os.PathLike[str] | Model,
    new_rows: Any,
    *,
    engine: EngineName = "auto",
    tags: Mapping[str, str] | None = None,
    single_writer: bool = False,
    quiet: bool = False,
    strict: bool = False,
    query: str | None = None,
    **spelling: Unpack[SpellingOptions],
) -> Model:
    """Add a version that equals a fresh `train` on the stored rows plus `new_rows`, refitting only what they change.

    A new row replaces the stored ones of its series and time. If another writer commits meanwhile, the update is
    made again on top of that version, so that neither is lost. A `uri` that ends in a version builds on that one.
    The model keeps its options; only those that say how the new rows are written can be given.
    A `Model` stands for its own version. If it is unsaved, so is the result.
    Rows that look wrong beside the last forecast give a warning. With `strict` they are refused, and nothing is stored.
    """
    progress = Progress(quiet)
    check_engine(engine)
    for name in spelling.keys() - set(SPELLING_OPTIONS):
        raise OptionError(
            f"An update keeps the model's options, and takes only {SPELLING_OPTIONS}. To change {name}, train again."
        )
    spelled = Options.parse(spelling).model_dump(include=set(SPELLING_OPTIONS), exclude_none=True)
    change = _Change(with_query(new_rows, query), spelled, strict, progress)
    if not isinstance(uri, Model):
        current, selector = Model.load(uri)._entity, ModelUri.parse(uri).selector
        return _announced(_update(current, selector, change, engine, tags, single_writer), progress)
    with within_reach(uri._entity) as base:
        version, alone = base.manifest.version, single_writer or not uri.uri
        snapshot = _update(Entity(base), version, change, engine, tags, alone)
        return _announced(snapshot if uri.uri else hold(snapshot, uri.name), progress)


def _announced(snapshot: Snapshot, progress: Progress) -> Model:
    uri = Model(snapshot).uri
    undo = f" To undo the update, run: arimaplus models rollback {shlex.quote(uri)}" if uri else ""
    return finished(snapshot, progress, undo)


def _update(
    current: Entity,
    selector: int | str | None,
    change: _Change,
    engine: EngineName,
    tags: Mapping[str, str] | None,
    single_writer: bool,
) -> Snapshot:
    started, progress = time.monotonic(), change.progress
    source, store = open_new_rows(current, change.rows, change.spelled), current.snapshot.store
    rows = source.rows + current.metadata["counts"]["rows_stored"]
    with EngineLauncher(wants_ray(engine, rows, source), source, [store], progress) as launcher:
        for attempt in range(1, _UPDATE_ATTEMPTS + 1):
            try:
                with Transaction(store, single_writer, tags) as transaction:
                    base = Entity(transaction.build_on(selector))
                    contents = _updated_contents(base, source, change, transaction, launcher, started)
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
    base: Entity, source: Source, change: _Change, transaction: Transaction, launcher: EngineLauncher, started: float
) -> Contents:
    before = stored_plan(base, transaction.store, transaction.run)
    revision = read_revision(base, before, source, change.spelled, launcher, change.progress)
    (first, last), times = revision.read.span, revision.plan.shared_times
    end = last if times is None else int(times[-1])
    doubts = change.accepted(doubts_about(base, launcher.engine, revision.scattered, (first, last), end))
    if software := changed_software(base, before):
        source = dataclasses.replace(source, notes=[*source.notes, f"Every series was refitted with {software}."])
    opener = functools.partial(_open_bucket, base.snapshot, bool(software) or revision.moves_calendar)
    rounds = fit_buckets(launcher.engine, revision.scattered, revision.plan, opener)
    contents = describe_version(
        Run(source, revision.layout, rounds.plan, launcher.engine, started), rounds, revision.read
    )
    contents.metadata["notes"] += vanished_holidays(base, contents)
    contents.metadata["warnings"] += doubts + change.accepted(lost_series(base, contents))
    return contents


def _open_bucket(base: Snapshot, refit_all: bool, plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> Bucket:
    from .shard.refitting import UpdatedBucket

    return UpdatedBucket(base, refit_all, plan, bucket, parts)
