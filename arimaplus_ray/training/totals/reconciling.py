"""Reconcile a version's forecasts on workers. Steps are independent, so each task takes some steps of all series."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard
from arimaplus_registry.shard_writer import write_shard

from ...arrays.ragged import as_lists, offsets_of, owners, ranges, unpack, whole
from ...counts.run_summary import RunSummary
from ...hierarchy.reconciliation import Leaves, changes_of_leaves, summing_matrix
from ...ingest.buckets import split_by_bucket
from ...ingest.keys import are_totals
from ...model.derived.attribution import usual_effects
from ...model.stored.block import Block, Points
from ...model.stored.entity import Entity
from ...model.stored.schema import RECONCILED, RECONCILED_PARTS, RECONCILED_SCHEMA, SERIES, TOTALS
from ..plan import Plan

_STEP_COLUMNS = ("value", "usual", "standard_error", "lower", "upper", "gap")


def deal_steps(entity: Entity, tasks: int, shard: Shard) -> Iterator[tuple[int, pa.Table]]:
    """Yield a shard's forecasts for each task. Step h goes to task h modulo `tasks`."""
    block = Block(entity.columns, pa.concat_tables(each.head for each in entity.scan(False, [shard])))
    future = Points.runs(block["length"], block.horizons)
    ahead, running = block.ahead(future), 1.0 - block.stop_probability(future)
    value, effects = block.take("value", ahead), usual_effects(block, future)
    is_movable = ~(block["transformed"] | block.are_running_totals)[future.series]  # their values are no plain means
    columns = (
        value,
        value if effects is None else effects.total(value),
        block.take("standard_error", ahead) * running * is_movable,
        *(block[side][future.series] * running for side in ("lower", "upper")),
        block.take_or("gap", ahead, 0.0) * np.ones(len(value)),
    )
    for task in range(min(tasks, block.horizons.max())):
        own = np.flatnonzero(ahead.at % tasks == task)
        counts = np.bincount(future.series[own], minlength=block.size)
        lists = {name: as_lists(values[own], counts) for name, values in zip(_STEP_COLUMNS, columns, strict=True)}
        yield task, pa.table({"key": block.arrow("key"), **lists}).filter(pa.array(counts > 0))


def reconcile_steps(entity: Entity, task: int, parts: Sequence[pa.Table]) -> Iterator[tuple[int, pa.Table]]:
    """Reconcile a task's steps, and yield the results by bucket."""
    if not parts:
        return iter(())
    table = pa.concat_tables(parts).sort_by("key")
    keys, is_total = whole(table["key"]), are_totals(whole(table["key"]))
    totals, parents = keys.filter(pa.array(is_total)), entity.hierarchy.parent_keys(keys.filter(pa.array(~is_total)))
    summing = summing_matrix((pc.index_in(each, totals).fill_null(-1).to_numpy() for each in parents), len(totals))
    offsets, columns = unpack(table["value"])[0], [unpack(table[name])[1].to_numpy() for name in _STEP_COLUMNS]
    counts, (values, changes) = np.diff(offsets), np.zeros((2, offsets[-1]))
    for step in range(counts.max()):
        places, has_step = offsets[:-1] + np.minimum(step, counts - 1), step < counts
        value, usual, errors, lower, upper, gaps = (column[places] for column in columns)
        leaves = Leaves(*(each[~is_total] for each in (usual, errors * has_step, lower, upper)))
        change, moved = np.zeros((2, len(keys)))
        change[~is_total] = moved[~is_total] = changes_of_leaves(summing, leaves, gaps[is_total], errors[is_total])
        # A total's value is the sum of its children's means, which their limits hold.
        of_means = (value + change).clip(lower, upper) - value.clip(lower, upper)
        change[is_total], moved[is_total] = summing @ change[~is_total], summing @ of_means[~is_total]
        values[places[has_step]], changes[places[has_step]] = (value + moved)[has_step], change[has_step]
    lists = {"value": as_lists(values, counts), "reconciliation": as_lists(changes, counts)}
    result = pa.table({"key": keys, "task": np.full(len(keys), task), **lists})
    return split_by_bucket(result, entity.snapshot.contents.buckets)


def store_reconciled(plan: Plan, tasks: int, bucket: int, parts: Sequence[pa.Table]) -> list[tuple[Shard, RunSummary]]:
    """Put each series' steps back in order, and write a shard for a bucket's leaves and one for its totals."""
    if not parts:
        return []
    table = pa.concat_tables(parts)
    keys = table["key"].unique().sort()
    series, counts = pc.index_in(table["key"], keys).to_numpy(), np.diff(unpack(table["value"])[0])
    horizons, rows = np.bincount(series, counts).astype(np.int64), owners(counts)
    places = (offsets_of(horizons)[series] + table["task"].to_numpy())[rows] + tasks * ranges(0 * counts, counts)
    order = np.argsort(places)
    lists = [as_lists(unpack(table[name])[1].take(order), horizons) for name in RECONCILED_SCHEMA.names[1:]]
    joined, stored = pa.record_batch([keys, *lists], schema=RECONCILED_SCHEMA), []
    for part, chosen in ((SERIES, ~are_totals(keys)), (TOTALS, are_totals(keys))):
        if chosen.any():
            chunk = {RECONCILED: joined.filter(pa.array(chosen))}
            shard = write_shard(plan.store, plan.run, RECONCILED_PARTS[part], bucket, [chunk])
            stored.append((replace(shard, summary=RunSummary().to_json()), RunSummary()))
    return stored
