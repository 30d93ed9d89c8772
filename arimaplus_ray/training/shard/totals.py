"""Hierarchy totals, bottom-up: each shard's series are summed by parent, and the sums meet in the parent's bucket.

All series of such a model end on the table's last date, so lists that are aligned at their ends are aligned in time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ...arrays.ragged import as_lists, offsets_of, owners, ranges, unpack, whole
from ...components import CALENDAR_SEASONS, SEASON_PREFIX, STANDARD
from ...counts.run_summary import RunSummary
from ...distribution.sums import jump_of_sum, shape_of_sum, stop_moments, third_moments
from ...ingest.buckets import split_by_bucket
from ...ingest.keys import decode_keys, parent_keys
from ...model.derived.decomposition import decompose
from ...model.stored.block import Block, Points
from ...model.stored.entity import Entity
from ...model.stored.schema import (
    COMPONENTS,
    CYCLE,
    FLAGGED,
    FORECAST,
    HOLIDAY,
    TOTALS,
    assemble,
    season_bits,
)
from ...options import Options
from ...stages.intermittency.detection import find_intermittent
from ...stages.recipes import RECIPES
from ...stages.uncertainty.shape import error_shapes
from ...stages.uncertainty.stage import FutureErrors
from ...stages.uncertainty.values import describe_values
from ..plan import Plan
from .compaction import compacted
from .distribution_columns import distribution_columns, up_to_last_nonzero
from .fitting import store_shard

_SINGLE = "holiday:"
_MOMENTS = ("moment:median", "moment:skew", "moment:tail", "stop:variance", "stop:squares", "stop:running")
_SHARED = ("step", "months", "anchor", "on_local_clock", "end", "horizon")  # on which children must agree
_OF_THE_FIRST = ("start", "open_slots", "uneven")  # which the child that starts first lends to the sum
_ADDED = ("children", "failed", "lower", "upper", "squared_residuals")


def sum_shard(entity: Entity, shard: Shard) -> Iterator[tuple[int, pa.Table]]:
    """Yield a shard's partial sums, by the bucket of each parent."""
    names, levels = entity.columns.id_names, entity.options["hierarchy_cols"]
    sums = []
    for block in entity.scan(True, [shard]):
        leaves = _addends(entity, block)
        for keys in parent_keys(block.arrow("key"), names, levels):
            sums.append(_add_by_key(leaves.set_column(0, "key", keys)))
    return split_by_bucket(_add_by_key(pa.concat_tables(sums)), entity.snapshot.contents.buckets)


def _addends(entity: Entity, block: Block) -> pa.Table:
    """Return a row for each series, of the quantities that are summed into its parents."""
    lengths, horizons, fitted = block["length"], block.horizons, block["length"] > 0
    found = decompose(entity, block, Points.runs(lengths, horizons), None, of_means=True)
    series, spans = found.points.series, lengths + horizons
    variance = np.zeros(len(series))
    scale = found.forecast.scale * np.sqrt(1.0 - found.forecast.stop_probability)
    running = replace(found.forecast, scale=scale, stop_probability=0.0)
    variance[found.is_future] = running.standard_error() ** 2
    flat = {"data": found.data, "variance": variance, "observed": block.take("filled", found.points) == 0}
    for name, moments in zip(_MOMENTS, third_moments(running) + stop_moments(found.forecast), strict=True):
        flat[name] = np.full(len(series), np.nan)
        flat[name][found.is_future] = moments
    flat |= {f"attribution_{number}": values for number, values in enumerate(found.attributions.values())}
    flat |= found.parts | {_SINGLE + name: values for name, values in found.holidays.items()}
    columns = {"key": block.arrow("key")}
    for name, values in flat.items():
        present = np.bincount(series, ~np.isnan(values), block.size) > 0
        columns[name] = as_lists(np.nan_to_num(values[present[series]].astype(float)), spans * present)
    shared = {name: block[name] for name in _SHARED[:4]} | {"horizon": horizons}
    shared["end"] = block.grids.times(np.arange(block.size), np.maximum(lengths - 1, 0))
    for name, values in shared.items():
        for side in ("min", "max"):
            columns[f"{name}_{side}"] = pa.array(values.astype(np.int64), mask=~fitted)
    squares = np.bincount(series, np.nan_to_num(found.parts["residual"]) ** 2, block.size)
    added = (fitted * 1.0, ~fitted * 1.0, block["lower"], block["upper"], squares)
    columns |= dict(zip(_ADDED, added, strict=True))
    return pa.table(columns | {name: block.arrow(name) for name in _OF_THE_FIRST})


def _add_by_key(table: pa.Table) -> pa.Table:
    """Sum the rows of equal key, aligning lists at their ends."""
    table = table.sort_by([("key", "ascending"), ("start", "ascending")])
    runs = pc.run_end_encode(whole(table["key"]))
    starts = np.append(0, runs.run_ends.to_numpy())[:-1]
    parent = owners(np.diff(starts, append=len(table)))
    columns = {}
    for name in table.column_names:
        column = whole(table[name])
        if name in ("key", *_OF_THE_FIRST):
            columns[name] = column.take(starts)
        elif pa.types.is_list(column.type):
            offsets, values = unpack(column)
            lengths = np.diff(offsets)
            spans = np.maximum.reduceat(lengths, starts)
            places = ranges(offsets_of(spans)[parent + 1] - lengths, lengths)
            columns[name] = as_lists(np.bincount(places, values.to_numpy(), spans.sum()).astype(float), spans)
        elif name in _ADDED:
            columns[name] = np.add.reduceat(column.to_numpy(), starts)
        else:  # a failed child is null, and sorts after every fitted one
            merge, filler = (np.minimum, 2**62) if name.endswith("_min") else (np.maximum, -(2**62))
            merged = merge.reduceat(column.fill_null(filler).to_numpy(), starts)
            columns[name] = pa.array(merged, mask=merged == filler)
    return pa.table(columns)


def store_totals(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> tuple[Shard, RunSummary]:
    """Finish the sums of a bucket's parents, and write their shard."""
    summary, tables = RunSummary(), plan.schemas
    sums = _add_by_key(pa.concat_tables(parts))
    children, keys = sums["children"].to_numpy(), whole(sums["key"])
    agree = [pc.equal(sums[f"{name}_min"], sums[f"{name}_max"]).fill_null(False).to_numpy() for name in _SHARED]
    valid = np.all(agree, axis=0)
    errors = np.where(
        children > 0,
        "The children of this total do not share one time grid. Give them the same dates, or set data_frequency.",
        "None of this total's children could be fitted.",
    )
    summary.count("totals", len(sums))
    summary.count("totals_failed", (~valid).sum())
    summary.count("totals_missing_a_child", (valid & (sums["failed"].to_numpy() > 0)).sum())
    places = pa.array(np.cumsum(valid) - 1, mask=~valid)
    given = _columns(sums.filter(pa.array(valid)), plan) if valid.any() else ({}, {})
    head, components = ({name: pa.array(column).take(places) for name, column in part.items()} for part in given)
    head |= {"ids": decode_keys(keys, plan.columns.ids), "error": pa.array(errors, mask=valid)}
    components = compacted(tables[COMPONENTS], components, np.zeros(len(keys)))  # which stay their children's exact sum
    chunk = {
        name: assemble(tables[name], part | {"key": keys}, len(keys))
        for name, part in ((FORECAST, head), (COMPONENTS, components))
    }
    return store_shard(plan, TOTALS, bucket, iter([chunk]), summary)


def _cycles(columns: dict[str, tuple[np.ndarray, np.ndarray]], spans: np.ndarray) -> tuple[pa.Array, pa.Array]:
    """Return the totals' `cycle_names` and `cycles`, from each period's summed values and the totals that have it."""
    present = np.array([has for _, has in columns.values()], bool).reshape(len(columns), len(spans))
    series, which = np.nonzero(present.T)
    names = pa.array([name.removeprefix(SEASON_PREFIX) for name in columns], pa.string()).take(which)
    stacked = np.concatenate([np.empty(0), *(values for values, _ in columns.values())])
    values = as_lists(stacked[ranges(which * spans.sum() + offsets_of(spans)[series], spans[series])], spans[series])
    records = pa.StructArray.from_arrays([names, np.zeros(len(names), np.int64), values], CYCLE.names)
    return as_lists(names, present.sum(axis=0)), as_lists(records, present.sum(axis=0))


def _columns(sums: pa.Table, plan: Plan) -> tuple[dict[str, object], dict[str, object]]:
    spans, horizons = np.diff(unpack(sums["data"])[0]), sums["horizon_min"].to_numpy()
    lengths, count = spans - horizons, len(sums)
    series, at = Points.runs(np.zeros(count, np.int64), spans)
    is_future = at >= lengths[series]

    def dense(name: str) -> tuple[np.ndarray, np.ndarray]:
        offsets, values = unpack(sums[name])
        own = np.diff(offsets)
        result = np.zeros(len(series))
        result[ranges(np.cumsum(spans) - own, own)] = values.to_numpy()
        return result, own > 0

    data = dense("data")[0]
    components: dict[str, object] = {
        "data": as_lists(data[~is_future], lengths),
        "filled": as_lists(dense("observed")[0][~is_future] == 0, lengths),
    }
    has = {}
    for name, kind in (*STANDARD, *plan.added):
        values, has[name] = dense(name)
        short = not kind.is_forecast
        kept = has[name][series] & ~(is_future & short)
        components[name] = as_lists(values[kept], (lengths if short else spans) * has[name], has[name])
    for number in range(len(plan.columns.features)):
        components[f"attribution_{number}"] = as_lists(dense(f"attribution_{number}")[0][~is_future], lengths)
    calendar = {component.name for component in (*STANDARD, *plan.added)}
    cycles = {
        name: dense(name) for name in sums.column_names if name.startswith(SEASON_PREFIX) and name not in calendar
    }
    cycle_names, components["cycles"] = _cycles(cycles, spans)
    names = [name for name in sums.column_names if name.startswith(_SINGLE)]
    if names:
        effects = np.stack([dense(name)[0] for name in names], axis=1)
        rows, which = np.nonzero(effects)
        labels = pa.array([name.removeprefix(_SINGLE) for name in names]).take(which)
        records = pa.StructArray.from_arrays(
            [labels, at[rows].astype(np.int32), effects[rows, which]], fields=list(HOLIDAY)
        )
        components["holidays"] = as_lists(records, np.bincount(series[rows], minlength=count))
    head: dict[str, object] = {name: whole(sums[name]) for name in (*_OF_THE_FIRST, "lower", "upper")}
    head |= {name: sums[f"{name}_min"].to_numpy() for name in ("step", "months", "anchor")}
    head |= {
        "on_local_clock": sums["on_local_clock_min"].to_numpy() > 0,
        "length": lengths,
        "children": sums["children"].to_numpy().astype(np.int64),
        "cycle_names": cycle_names,
        "value": as_lists(data[is_future], horizons),
        "transformed": np.zeros(count, bool),
        "seasons": season_bits([has[name] for name, _ in CALENDAR_SEASONS]),
        **{f"has_{name}": has[name] for name, _ in FLAGGED},
    }
    sums_by_point = {name: dense(name)[0] for name in ("data", "residual", "spikes_and_dips", "variance", *_MOMENTS)}
    apart = sums["squared_residuals"].to_numpy()
    return head | _distribution(plan.options, lengths, horizons, sums_by_point, apart), components


def _distribution(
    options: Options, lengths: np.ndarray, horizons: np.ndarray, sums: dict[str, np.ndarray], apart: np.ndarray
) -> dict[str, object]:
    """Return the columns of the totals' distributions, from their children's `sums` over history and future.

    Children's errors move together. The history shows by how much the squares of their sum exceed the sum of their
    squares, which is `apart`, and that factor is applied to every step ahead.
    """
    offsets, series = offsets_of(lengths + horizons), owners(horizons)
    starts, future = offsets[:-1], ranges(offsets[:-1] + lengths, horizons)
    squares = np.bincount(owners(lengths + horizons), sums["residual"] ** 2, len(lengths))
    covariance_factor = np.divide(squares, apart, out=np.ones(len(apart)), where=apart > 0)
    moments = [sums[name][future] for name in _MOMENTS]
    jump_probability, jump_size, left = jump_of_sum(moments[3:])
    errors = np.sqrt(sums["variance"][future] * covariance_factor[series] + left)
    offset, skew, degrees = shape_of_sum(moments[:3], sums["variance"][future] + left)
    ahead = FutureErrors(errors, offset * errors, skew, degrees[offsets_of(horizons)[:-1]])
    sigma = np.sqrt(squares / lengths)
    one_step = error_shapes(starts, lengths, sigma, sums["residual"], sums["spikes_and_dips"])
    columns = distribution_columns(options, horizons, ahead, sigma, one_step)
    if not RECIPES[options.preset].shaped:
        return columns
    columns["jump_probability"] = up_to_last_nonzero(jump_probability, horizons)
    columns["jump_size"] = up_to_last_nonzero(jump_size, horizons)
    intermittent = find_intermittent(starts, lengths, sums["data"])
    return columns | describe_values(starts, lengths, sums["data"], intermittent)._asdict()
