"""Lay the series that can be fitted end to end, as the stages take them."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import offsets_of, ranges
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded
from ...grids.points import PointValues, values_at_points
from ...ingest.packed_rows import SeriesRows
from ...stages.batch import Batch
from ...stages.events.zero_runs import FEWEST_POINTS, LifeCycle, find_life_cycles
from ...stages.interpolation.censoring import with_lost_demand
from ...stages.pooling.sample import groups_of
from ...stages.pooling.topics import EFFECTS, Borrowing
from ...stages.recipes import RECIPES
from ...stages.regression.design import Features, count_columns
from ...stages.seasons.estimate import asked_of
from ...stages.state import Inputs
from ..plan import Plan
from .holiday_inputs import holiday_inputs

MAX_REGRESSION_COLUMNS = 1000
MAX_REGRESSION_CELLS = 50_000_000


@dataclass(frozen=True)
class Prepared:
    """The stages' input for the `chosen` series.

    `lengths` count the points of each history that the stages see, and `launches` those before. `filled` marks
    the points whose value was not observed, and `sold` is as in `PointValues`.
    """

    chosen: np.ndarray
    lengths: np.ndarray
    inputs: Inputs
    launches: np.ndarray
    filled: np.ndarray
    sold: np.ndarray | None


def encode_features(rows: SeriesRows, plan: Plan) -> tuple[np.ndarray, list[pa.Array]]:
    """Return the features as numbers, categories by their alphabetical rank, and each feature's categories."""
    values, categories = np.empty((len(rows.features), len(rows.times))), []
    contrasts = [each.contrast for prior in plan.priors if prior.topic == EFFECTS for each in prior.value]
    for number, (feature, categorical) in enumerate(zip(rows.features, plan.columns.categorical, strict=True)):
        lent = pa.array(
            [name for each in contrasts if each.feature == number for name in (each.usual, each.category)], pa.string()
        )
        categories.append(pa.concat_arrays([feature, lent]).unique().drop_null().sort() if categorical else lent[:0])
        column = pc.index_in(feature, categories[-1]) if categorical else feature
        values[number] = column.to_numpy(zero_copy_only=False)
    values[~(np.abs(values) < 1e150)] = np.nan
    return values, categories


def refuse_wide_regressions(rows: SeriesRows, gridded: Gridded, plan: Plan, series_counts: SeriesCounts) -> None:
    """Fail, in place, the series whose dummy columns would not fit in memory."""
    features = Features(
        rows.offsets, gridded.points, encode_features(rows, plan)[0], np.array(plan.columns.categorical)
    )
    columns = count_columns(features)
    cells = columns * (gridded.lengths + gridded.horizons)
    for i in np.flatnonzero(
        ((columns > MAX_REGRESSION_COLUMNS) | (cells > MAX_REGRESSION_CELLS)) & (gridded.lengths > 0)
    ):
        gridded.errors[i] = (
            f"The features make {columns[i]:,} columns over {gridded.lengths[i]:,} points; the limits are "
            f"{MAX_REGRESSION_COLUMNS:,} columns and {MAX_REGRESSION_CELLS:,} cells. "
            "Group rare categories, or drop a feature."
        )
        gridded.lengths[i] = gridded.horizons[i] = 0
        series_counts.add("failure:too many categories", 1, i)


def _fitted_lengths(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Points after the last value are forecast rather than interpolated, so that their uncertainty carries on."""
    return np.maximum.reduceat(np.arange(len(values)) * ~np.isnan(values), offsets[:-1]) - offsets[:-1] + 1


def _without_stock_outs(merged: PointValues, series_counts: SeriesCounts, chosen: np.ndarray) -> PointValues:
    """Count the points that ran out of stock. A series with too few others keeps its sales as they are."""
    if merged.sold is None:
        return merged
    starts, ran_out = merged.offsets[:-1], ~np.isnan(merged.sold)
    too_few = np.add.reduceat(~np.isnan(merged.values), starts, dtype=np.int64) < FEWEST_POINTS
    kept = ran_out & np.repeat(too_few, np.diff(merged.offsets))
    series_counts.add("series_never_in_stock", np.logical_or.reduceat(kept, starts), chosen)
    series_counts.add_rows("points_out_of_stock", ran_out & ~kept, merged.offsets, chosen)
    return replace(merged, values=np.where(kept, merged.sold, merged.values), sold=np.where(kept, np.nan, merged.sold))


def _life_cycles(batch: Batch, values: np.ndarray, plan: Plan) -> LifeCycle | None:
    """Return the launches and stops, if any are possible. An item is not launched before it is first in stock."""
    options, starts = plan.options, batch.offsets[:-1]
    if (
        not RECIPES[options.preset].life_cycles
        or options.plain_regression
        or (options.forecast_limit_lower_bound or 0) > 0
    ):
        return None
    if not ((values == 0).any() or np.isnan(values[starts]).any()):
        return None
    found = find_life_cycles(batch.offsets, batch.fitted, batch.step, values)
    first_known = np.minimum.reduceat(np.where(np.isnan(values), len(values), np.arange(len(values))), starts) - starts
    return found._replace(before_launch=np.maximum(found.before_launch, first_known))


def prepare(
    rows: SeriesRows,
    gridded: Gridded,
    first: int,
    last: int,
    plan: Plan,
    series_counts: SeriesCounts,
    borrowers: np.ndarray,
) -> Prepared:
    """Return the input for those of series `first` up to `last` that have a grid."""
    chosen = first + np.flatnonzero(gridded.lengths[first:last])
    lengths, counts = gridded.lengths[chosen], rows.counts[chosen]
    spans = lengths + gridded.horizons[chosen]
    merged = _without_stock_outs(values_at_points(rows, gridded, plan, chosen, lengths, spans), series_counts, chosen)
    offsets, values, unknown = merged.offsets, merged.values, np.isnan(merged.values)
    given = values if merged.sold is None else np.fmax(values, merged.sold)
    filled = lengths - np.add.reduceat(~np.isnan(given), offsets[:-1], dtype=np.int64)
    series_counts.add_rows("points_filled_with_zero", merged.zero_filled, offsets, chosen)
    if rows.features:
        series_counts.add_rows("points_without_covariates", merged.zero_filled, offsets, chosen)
    series_counts.add("points", lengths, chosen)
    series_counts.add("points_filled", filled, chosen)
    series_counts.add("series_mostly_filled", 2 * filled > lengths, chosen)
    fitted = _fitted_lengths(values if merged.sold is None else np.where(merged.sold > 0, given, values), offsets)
    step, months = gridded.grids.step[chosen], gridded.grids.months[chosen]
    batch = Batch(offsets, fitted, step, months, merged.clock, np.zeros((len(chosen), 0), np.int64))
    if merged.sold is not None and (merged.sold > 0).any():
        values = with_lost_demand(batch, values, merged.sold, asked_of(plan.options.seasonalities))
        batch = batch._replace(fitted=(fitted := _fitted_lengths(values, offsets)))
    life_cycle = _life_cycles(batch, values, plan)
    launches = life_cycle.before_launch if life_cycle else np.zeros(len(chosen), np.int64)
    kept = ranges(offsets[:-1] + launches, spans - launches) if launches.any() else slice(None)
    batch = batch._replace(offsets=offsets_of(spans - launches), fitted=fitted - launches, clock=merged.clock[kept])

    features = None
    categories: list[pa.Array] = []
    if rows.features:
        numbers, categories = encode_features(rows.between(first, last), plan)
        numbers = np.ascontiguousarray(numbers[:, merged.rows - rows.offsets[first]])
        series_counts.add_rows("feature_values_missing", np.isnan(numbers).sum(axis=0), offsets_of(counts), chosen)
        categorical = np.array(plan.columns.categorical)
        features = Features(
            offsets_of(counts), gridded.points[merged.rows] - np.repeat(launches, counts), numbers, categorical
        )
    regions = None if rows.regions is None else rows.regions.take(chosen)
    calendar, names = holiday_inputs(batch, gridded, regions, chosen, plan, series_counts)
    columns = None if features is None else count_columns(features)
    borrowing = None
    if plan.priors and borrowers[chosen].any():
        groups = groups_of(rows.keys.take(chosen), len(plan.columns.id_names))
        borrowing = Borrowing(plan.priors, borrowers[chosen], groups, batch.ends())
    inputs = Inputs(
        batch,
        values[kept],
        merged.ignored[kept],
        features,
        columns,
        calendar,
        names,
        life_cycle,
        borrowing,
        plan.columns.features,
        tuple(categories),
        None if merged.sold is None else (lengths - fitted) * (merged.sold[offsets[:-1] + lengths - 1] >= 0),
    )
    sold = None if merged.sold is None else merged.sold[kept]
    return Prepared(chosen, lengths - launches, inputs, launches, unknown[kept], sold)
