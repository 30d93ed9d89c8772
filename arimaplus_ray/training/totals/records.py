"""The stored rows of totals. Their components are their children's sums, and their errors are their own."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ...arrays.ragged import as_lists, offsets_of, ranges, whole
from ...components import CALENDAR_SEASONS, SEASON_PREFIX, STANDARD
from ...counts.run_summary import RunSummary, timed
from ...distribution.stopped_children import jump_of_sum
from ...ingest.keys import decode_keys
from ...kernels.jit import allowance
from ...model.stored import schema
from ...model.stored.block import Block
from ...model.stored.schema import COMPONENTS, FORECAST, TOTALS, assemble
from ...stages.recipes import RECIPES
from ...stages.uncertainty.shape import error_shapes
from ...stages.uncertainty.values import describe_values
from ..plan import Plan
from ..shard.compaction import compacted
from ..shard.distribution_columns import one_step_columns, up_to_last_nonzero
from ..shard.fitting import ShardRows, store_shard
from ..shard.layout import BATCH_POINTS
from .own_fit import OwnFit, fit_totals, is_mostly_filled
from .sums import OF_THE_FIRST, PART, SHARED, SINGLE, STOP_MOMENTS, Sums, add_by_key

Columns = dict[str, object]
_OF_THE_OWN_FIT = (
    *("tail", "median_shift", "median_offset", "spread_below", "spread_above", "reports_median"),
    *("members", "profile_weight", "young", "borrowed"),
)
_APART = "The children of this total do not share one time grid. Give them the same dates, or set data_frequency."
_CHILDLESS = "None of this total's children could be fitted."


def store_totals(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> tuple[Shard, RunSummary] | None:
    """Finish the sums of a bucket's totals, fit them, and write their shard."""
    if not parts:
        return None
    summary, partial = RunSummary(), pa.concat_tables(parts)
    with timed(summary.seconds, "totals"):
        sums = add_by_key(partial, whole(partial["key"]), np.arange(len(partial)))
    sizes = pc.list_value_length(sums["data"]).to_numpy()
    allowance.expect(sizes.sum())
    cuts = [*np.flatnonzero(np.diff(np.cumsum(sizes) // BATCH_POINTS, prepend=-1)), len(sums)]

    def chunks() -> Iterator[ShardRows]:
        return (_rows(sums[first:last], plan, summary) for first, last in itertools.pairwise(cuts))

    return store_shard(plan, TOTALS, bucket, chunks(), summary)


def _rows(sums: pa.Table, plan: Plan, summary: RunSummary) -> ShardRows:
    """Return the rows of some totals. One whose children disagree on their grid has only its error."""
    tables, keys = plan.schemas, whole(sums["key"])
    agree = [pc.equal(sums[f"{name}_min"], sums[f"{name}_max"]).fill_null(False).to_numpy() for name in SHARED]
    valid, errors = np.all(agree, axis=0), np.where(sums["children"].to_numpy() > 0, _APART, _CHILDLESS)
    summary.count("totals", len(sums))
    summary.count("totals_failed", (~valid).sum())
    summary.count("totals_missing_a_child", (valid & (sums["failed"].to_numpy() > 0)).sum())
    head: Columns = {}
    components: Columns = {}
    if valid.any():
        head, components = _columns(Sums(sums if valid.all() else sums.filter(pa.array(valid))), plan, summary)
    if not valid.all():
        places = pa.array(np.cumsum(valid) - 1, mask=~valid)
        head, components = ({name: pa.array(c).take(places) for name, c in part.items()} for part in (head, components))
    head |= {"ids": decode_keys(keys, plan.columns.ids), "error": pa.array(errors, mask=valid)}
    components = compacted(tables[COMPONENTS], components, np.zeros(len(keys)))  # which stay their children's exact sum
    given = {FORECAST: head, COMPONENTS: components}
    return {name: assemble(tables[name], part | {"key": keys}, len(keys)) for name, part in given.items()}


def _columns(sums: Sums, plan: Plan, summary: RunSummary) -> tuple[Columns, Columns]:
    table = sums.table
    head: Columns = {name: whole(table[name]) for name in (*OF_THE_FIRST, "lower", "upper") if name != "placement"}
    head |= {name: table[f"{name}_min"].to_numpy() for name in ("step", "months", "anchor")}
    head["on_local_clock"] = table["on_local_clock_min"].to_numpy() > 0
    head["length"] = sums.lengths
    on_grids = Block(plan.columns, pa.table(head | {name: table[name] for name in ("key", "placement")}))
    own = fit_totals(sums, on_grids, plan, summary)
    cycle_names, cycles = _cycles(sums, plan)
    head |= {
        "children": table["children"].to_numpy().astype(np.int64),
        "failed_children": table["failed"].to_numpy().astype(np.int64),
        "cycle_names": cycle_names,
        "value": as_lists(sums["data"][sums.is_future], sums.horizons),
        "transformed": np.zeros(sums.size, bool),
        "seasons": schema.season_bits([sums.has(PART + name) for name, _ in CALENDAR_SEASONS]),
        **{f"has_{name}": sums.has(PART + name) for name, _ in schema.FLAGGED},
        **{name: own.block.arrow(name) for name in _OF_THE_OWN_FIT},
        **_errors(sums, own, plan),
    }
    if plan.options.reconciles:
        head["gap"] = as_lists(own.gaps * own.trust, sums.horizons)
    return head, _components(sums, plan) | {"cycles": cycles}


def _components(sums: Sums, plan: Plan) -> Columns:
    (series, at), past = sums.points, ~sums.is_future
    columns: Columns = {
        "data": as_lists(sums["data"][past], sums.lengths),
        "filled": as_lists(is_mostly_filled(sums), sums.lengths),
    }
    for name, kind in (*STANDARD, *plan.added):
        if (has := sums.has(PART + name)).any():
            kept, sizes = has[series] & (past | kind.is_forecast), sums.spans if kind.is_forecast else sums.lengths
            columns[name] = as_lists(sums[PART + name][kept], sizes * has, has)
    for name in sums.named(PART + "attribution_"):
        columns[name.removeprefix(PART)] = as_lists(sums[name][past], sums.lengths)
    if names := [name for name in sums.named(SINGLE) if sums.has(name).any()]:
        effects = np.array([sums[name] for name in names])
        which, rows = np.nonzero(effects)
        which, rows = (each[np.argsort(rows, kind="stable")] for each in (which, rows))
        labels = pa.array([name.removeprefix(SINGLE) for name in names]).take(which)
        fields = [labels, at[rows].astype(np.int32), effects[which, rows]]
        records = pa.StructArray.from_arrays(fields, fields=list(schema.HOLIDAY))
        columns["holidays"] = as_lists(records, np.bincount(series[rows], minlength=sums.size))
    return columns


def _cycles(sums: Sums, plan: Plan) -> tuple[pa.Array, pa.Array]:
    """Return the totals' `cycle_names` and `cycles`: the periods beside the calendar's that any child has."""
    calendar, spans = {PART + name for name, _ in (*STANDARD, *plan.added)}, sums.spans
    columns = [name for name in sums.named(PART + SEASON_PREFIX) if name not in calendar and sums.has(name).any()]
    present = np.array([sums.has(name) for name in columns], bool).reshape(len(columns), sums.size)
    series, which = np.nonzero(present.T)
    names = pa.array([name.removeprefix(PART + SEASON_PREFIX) for name in columns], pa.string()).take(which)
    stacked = np.concatenate([np.empty(0), *(sums[name] for name in columns)])
    values = as_lists(stacked[ranges(which * spans.sum() + offsets_of(spans)[series], spans[series])], spans[series])
    records = pa.StructArray.from_arrays([names, np.zeros(len(names), np.int64), values], schema.CYCLE.names)
    return as_lists(names, present.sum(axis=0)), as_lists(records, present.sum(axis=0))


def _floors(sums: Sums, own: Block) -> pa.Array:
    """Return the sum of the children's floors, where they and their total are all running totals."""
    are_meters = sums.table["running_totals"].to_numpy() == sums.table["children"].to_numpy()
    return pa.array(sums.table["floor"].to_numpy(), mask=~(are_meters & own.are_running_totals))


def _errors(sums: Sums, own: OwnFit, plan: Plan) -> Columns:
    """Return the columns of the totals' distributions.

    The future's errors are those of their own fit, widened by the part of its gap that stays open, and by the children
    that may have stopped. The history's are those of the summed components.
    """
    block, horizons = own.block, sums.horizons
    jump_probability, jump_size, of_stops = jump_of_sum([sums[name][sums.is_future] for name in STOP_MOMENTS])
    running, left_open = own.standard_errors**2, (1.0 - own.trust) * own.gaps
    starts, residuals = offsets_of(sums.spans)[:-1], (sums["data"] - sums.total(PART)) * ~sums.is_future
    sigma = np.sqrt(np.add.reduceat(residuals**2, starts) / sums.lengths)
    columns: Columns = {
        "sigma": sigma,
        "standard_error": as_lists(np.sqrt(running + left_open**2 + of_stops), horizons),
    }
    if not RECIPES[plan.options.preset].shaped:
        return columns
    firsts, data = offsets_of(horizons)[:-1], sums["data"].copy()
    bias = left_open[firsts]
    shapes = error_shapes(starts, sums.lengths, sigma, residuals, sums[PART + "spikes_and_dips"])
    return columns | {
        **one_step_columns(sigma, shapes),
        **describe_values(starts, sums.lengths, data, data, block["intermittent"].copy())._asdict(),
        "error_persistence": block["error_persistence"] + bias**2 / (running[firsts] + bias**2 + 1e-300),
        "floor": _floors(sums, block),
        "jump_probability": up_to_last_nonzero(jump_probability, horizons),
        "jump_size": up_to_last_nonzero(jump_size, horizons),
    }
