"""The contents that some shards make, as far as any reader needs them."""

from collections.abc import Sequence
from typing import Any

from arimaplus_registry.manifest import Contents, Manifest, Shard
from arimaplus_registry.snapshot import Snapshot

from ..components import OTHER_PERIODS
from ..counts.run_summary import RunSummary
from ..model.stored.entity import Entity
from ..model.stored.schema import ENTITY_VERSION, RECONCILED, RECONCILED_SCHEMA
from .plan import Plan

MOST_CYCLE_COLUMNS = 20  # a million series may each find a period of their own
Stored = Sequence[tuple[Shard, RunSummary]]


def stored_summary(stored: Stored) -> RunSummary:
    """Return all that the shards have counted, in this run or in an earlier one."""
    return RunSummary.of(RunSummary.from_json(shard.summary) for shard, _ in stored)


def named_cycles(plan: Plan, summary: RunSummary) -> dict[str, int]:
    """Return how many series have each period that gets a column. The rarest are counted as one."""
    counts, most = summary.family("cycle"), max(MOST_CYCLE_COLUMNS, len(plan.options.named_periods))
    others = sum(list(counts.values())[most:])
    return dict(list(counts.items())[:most]) | ({OTHER_PERIODS: others} if others else {})


def contents_of(plan: Plan, stored: Stored, more: dict[str, Any]) -> Contents:
    """Return the contents of the shards, with `more` metadata."""
    shards, summary = [shard for shard, _ in stored], stored_summary(stored)
    metadata = {
        "entity_version": ENTITY_VERSION,
        "options": plan.options.model_dump(mode="json"),
        "columns": plan.columns.to_json(),
        "cycle_names": list(named_cycles(plan, summary)),
        "holiday_names": sorted(summary.family("holiday")),
    }
    reconciled = {RECONCILED: RECONCILED_SCHEMA} if any(RECONCILED in shard.tables for shard in shards) else {}
    return Contents(plan.buckets, plan.schemas | reconciled, shards, {}, metadata | more)


def open_draft(plan: Plan, stored: Stored) -> Entity:
    """Open shards that no version holds yet."""
    contents = contents_of(plan, stored, dict.fromkeys(("date_style", "decimal", "wide")))
    return Entity(Snapshot(plan.store, Manifest(0, plan.run, "", "", contents)))
