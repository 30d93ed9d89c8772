"""Fit some of a model's series again, in memory, for a longer horizon or with newer rows (`model/refits.py` asks)."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from arimaplus_registry.held import HeldTransaction
from arimaplus_registry.keys import bucket_of
from arimaplus_registry.manifest import Contents, Shard

from ..arrays.ragged import whole
from ..components import OTHER_PERIODS
from ..counts.notes import plain_counts, write_notes
from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from ..engines.launcher import EngineLauncher
from ..engines.progress import Progress
from ..ingest.keys import TOTAL
from ..ingest.packed_rows import SeriesRows
from ..model.new_rows import open_new_rows, without_reading_options
from ..model.refits import UNUSED_ROWS, Refit, Refitted
from ..model.selection import Selection
from ..model.stored.entity import Entity
from ..model.stored.fit_limits import NO_LIMITS
from ..model.stored.input_rows import stored_rows, stored_rows_of
from ..model.stored.schema import SERIES
from ..stages.pooling.topics import Topic
from .contents import Stored, contents_of, stored_summary
from .lending import lender_of
from .plan import Plan, count_buckets
from .revision import Revision, changed_software, read_revision, stored_plan
from .shard.compiling import compiling
from .shard.fitting import fit_series, store_shard
from .shard.layout import LaidOut
from .shard.refitting import merged_rows, only_series, spliced
from .totals.building import with_totals

_UNRECONCILED = (
    "Only a part of the hierarchy was fitted again, so it is not reconciled with the rest, and may differ from the "
    "stored forecasts. To reconcile, fit all its series in one call."
)
_OTHER_SOFTWARE = (
    "These series were fitted again with {software}, so they may differ from what {title} stores. "
    "Update or train the model to store such forecasts."
)


class _Job(NamedTuple):
    """What to fit: the `leaves` of each bucket; or, if that is None, all series, or only those with new rows."""

    base: Entity
    before: Plan
    plan: Plan
    leaves: dict[int, list[str]] | None
    only_changed: bool
    is_part: bool  # whether those are only some of a hierarchy's leaves
    ignores_rows: bool = False  # whether there are new rows, but none for those leaves

    def with_priors(self, topics: set[Topic]) -> Plan:
        """Return the plan for series that would borrow on these topics."""
        return replace(self.plan, priors=lender_of(self.base).priors(self.base, self.before, topics))


class _Fitted(NamedTuple):
    """A bucket's shard, and the topics on which the series that were fitted borrow."""

    stored: tuple[Shard, RunSummary]
    topics: set[Topic]


@without_reading_options()
def refit(base: Entity, asked: Refit) -> Refitted:
    """Return an unsaved version that has the selected series, as an update or a longer training would."""
    transaction, progress = HeldTransaction(base.name, beneath=base.snapshot.store), Progress(quiet=True)
    before = stored_plan(base, transaction.store, transaction.run)
    source = None if asked.observations is None else open_new_rows(base, asked.observations)
    revision = Revision(_sized(base, before, asked), {}, RunSummary(), base.layout, False)
    with EngineLauncher(False, source, [base.snapshot.store], progress) as launcher, compiling(progress):
        if source is not None:
            revision = read_revision(base, revision.plan, source, {}, launcher, progress)
        job = _job(base, asked, before, revision)
        stored = _fit(job, launcher.engine, revision.scattered, asked.selection.has_totals)
    software = changed_software(base, job.plan)
    entity = Entity(transaction.commit(_contents(base, job.plan, stored, software is None), "refit", base.version))
    entity.title = base.title
    notices = [*write_notes(revision.read, "", []), *_new_failures(base, stored)]
    notices += [_UNRECONCILED] if job.is_part and job.plan.options.reconciles else []
    notices += [UNUSED_ROWS] if job.ignores_rows else []
    notices += [_OTHER_SOFTWARE.format(software=software, title=base.title)] if software else []
    return Refitted(entity, notices)


def _job(base: Entity, asked: Refit, before: Plan, revision: Revision) -> _Job:
    keys = [whole(part["key"]) for parts in revision.scattered.values() for part in parts]
    arrived, plan = pa.chunked_array(keys, pa.string()).unique(), revision.plan
    only_changed = not (asked.horizon or changed_software(base, plan) or revision.moves_calendar)
    if (leaves := _leaves_under(base, asked.selection, arrived)) is None:
        plan.limits.check(len(arrived) if only_changed else base.metadata["counts"]["series"])
        return _Job(base, before, plan, None, only_changed, False)
    plan.limits.check(len(leaves))
    is_part = bool(base.hierarchy.trees) and not (asked.reconciles and len(leaves) >= _count_leaves(base, arrived))
    ignores_rows = len(arrived) > 0 and set(leaves).isdisjoint(arrived.to_pylist())
    return _Job(base, before, plan, _by_bucket(leaves, plan.buckets), False, is_part, ignores_rows)


def _fit(job: _Job, engine: Engine, scattered: Any, needs_totals: bool) -> Stored:
    """Return the shards of the leaves, and of any totals that are selected or that would adjust the leaves."""
    work, options = functools.partial(_refit_bucket, job), job.plan.options
    fitted = list(filter(None, engine.gather(scattered, range(job.plan.buckets), work, "Fitting")))
    leaves = [each.stored for each in fitted]
    if not (leaves and options.hierarchy_cols and (needs_totals or (options.reconciles and not job.is_part))):
        return leaves
    plan = job.with_priors(set().union(*(each.topics for each in fitted)))
    return with_totals(engine, _with_options(plan, reconcile="bottom_up") if job.is_part else plan, leaves)


def _new_failures(base: Entity, stored: Stored) -> list[str]:
    """Return a note for each kind of failure that has become more frequent, which would otherwise only lose rows."""
    now, known = (
        stored_summary(stored),
        stored_summary([(shard, RunSummary()) for shard in base.snapshot.contents.shards]),
    )
    more = {name: n for name, n in now.counts.items() if name.startswith("failure:") and n > known.counts[name]}
    return write_notes(RunSummary(Counter(more), now.examples), "", [])


def _with_options(plan: Plan, **changes: Any) -> Plan:
    return replace(plan, options=plan.options.model_copy(update=changes))


def _sized(base: Entity, plan: Plan, asked: Refit) -> Plan:
    """Return the plan with the new horizon. A few series get few buckets, since each costs some milliseconds."""
    plan = replace(
        _with_options(plan, horizon=asked.horizon or plan.options.horizon), limits=base.fit_limits or NO_LIMITS
    )
    if (keys := asked.selection.keys) is None or any(TOTAL in key for key in keys):
        return plan
    counts = base.metadata["counts"]
    return replace(plan, buckets=count_buckets(len(keys) * counts["rows_stored"] / counts["series"], 2))


def _leaves_under(base: Entity, selection: Selection, arrived: pa.Array) -> list[str] | None:
    """Return the keys of the leaves, old or new, that are selected or belong to a selected total; None for all."""
    if selection.keys is None and selection.pattern is None:
        return None
    if not selection.has_totals and selection.keys is not None:
        return selection.leaves_among(pa.array(selection.keys, pa.string()), base.hierarchy).to_pylist()
    shards = [shard for shard in base.snapshot.contents.shards if shard.part == SERIES]
    every = (arrived, *(block.arrow("key") for block in base.scan(False, shards)))
    return list({key for keys in every for key in selection.leaves_among(keys, base.hierarchy).to_pylist()})


def _count_leaves(base: Entity, arrived: pa.Array) -> int:
    """Return how many leaves the model has with the new ones."""
    known = sum(block.size for block in base.known(arrived.to_pylist(), False))
    return base.metadata["counts"]["series"] + len(arrived) - known


def _by_bucket(keys: list[str], buckets: int) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {}
    for key in keys:
        found.setdefault(bucket_of(key, buckets), []).append(key)
    return found


def _refit_bucket(job: _Job, bucket: int, parts: Sequence[pa.Table]) -> _Fitted | None:
    stored = job.base.snapshot.shard(SERIES, bucket) if job.leaves is None else None
    if (rows := _rows_to_fit(job, bucket, parts)) is None:
        return _Fitted((stored, RunSummary()), set()) if stored else None
    laid, summary = LaidOut.of(rows, job.plan, RunSummary()), RunSummary()
    plan = job.with_priors(laid.wanted_topics)
    chunks = fit_series(laid, plan, summary)
    if stored and job.only_changed:
        chunks = spliced(job.base.snapshot, stored, rows.keys, list(chunks))
    return _Fitted(store_shard(plan, SERIES, bucket, chunks, summary), laid.wanted_topics)


def _rows_to_fit(job: _Job, bucket: int, parts: Sequence[pa.Table]) -> SeriesRows | None:
    """Return the stored and the new rows of a bucket's series that are to be fitted, if it has any."""
    snapshot, new = job.base.snapshot, SeriesRows.gather(parts) if parts else None
    if job.leaves is not None:
        keys = job.leaves.get(bucket, [])
        tables, new = [stored_rows_of(snapshot, keys)], new and only_series(new, pa.array(keys, pa.string()))
    elif job.only_changed:
        tables = [stored_rows_of(snapshot, new.keys.to_pylist())] if new else []
    else:
        tables = list(stored_rows(snapshot, shard)) if (shard := snapshot.shard(SERIES, bucket)) else []
    old = SeriesRows.from_stored(pa.concat_tables(tables)) if any(tables) else None
    new = new if new and len(new.keys) else None
    return merged_rows(old, new, job.plan)[0] if old and new else old or new


def _contents(base: Entity, plan: Plan, stored: Stored, keeps_names: bool) -> Contents:
    """Return the contents. Explanations keep the stored version's columns, and gain any that they need."""
    contents = contents_of(plan, stored, {"counts": plain_counts(stored_summary(stored))})
    metadata = base.metadata | contents.metadata
    if keeps_names:
        metadata["holiday_names"] = sorted({*base.metadata["holiday_names"], *metadata["holiday_names"]})
        more = [] if OTHER_PERIODS in base.cycle_names else metadata["cycle_names"]
        metadata["cycle_names"] = list(dict.fromkeys([*base.cycle_names, *more]))
    return replace(contents, metadata=metadata)
