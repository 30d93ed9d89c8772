"""Lay the series that can be fitted end to end, as the stages take them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import offsets_of, ranges
from ...counts.series_counts import SeriesCounts
from ...grids.gridding import Gridded
from ...grids.points import values_at_points
from ...ingest.packed_rows import SeriesRows
from ...stages.batch import Batch
from ...stages.events.zero_runs import find_life_cycles
from ...stages.pooling.sample import groups_of
from ...stages.pooling.topics import EFFECTS, Borrowing
from ...stages.recipes import RECIPES
from ...stages.regression.design import Features, count_columns
from ...stages.state import Inputs
from ..plan import Plan
from .holiday_inputs import holiday_inputs

MAX_REGRESSION_COLUMNS = 1000
MAX_REGRESSION_CELLS = 50_000_000


@dataclass(frozen=True)
class Prepared:
    """The stages' input for the `chosen` series.

    `lengths` count the points of each history that the stages see, and `launches` those before.
    """

    chosen: np.ndarray
    lengths: np.ndarray
    inputs: Inputs
    launches: np.ndarray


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
    merged = values_at_points(rows, gridded, plan, chosen, lengths, spans)
    offsets, known = merged.offsets, ~np.isnan(merged.values)
    # Points after the last value are forecast rather than interpolated, so that their uncertainty carries on.
    fitted = np.maximum.reduceat(np.arange(len(known)) * known, offsets[:-1]) - offsets[:-1] + 1
    filled = lengths - np.add.reduceat(known, offsets[:-1], dtype=np.int64)
    series_counts.add_rows("points_filled_with_zero", merged.zero_filled, offsets, chosen)
    series_counts.add("points", lengths, chosen)
    series_counts.add("points_filled", filled, chosen)
    series_counts.add("series_mostly_filled", 2 * filled > lengths, chosen)
    step, months = gridded.grids.step[chosen], gridded.grids.months[chosen]
    launches, life_cycle = np.zeros(len(chosen), np.int64), None
    if (
        RECIPES[plan.options.preset].life_cycles
        and not plan.options.plain_regression
        and (plan.options.forecast_limit_lower_bound or 0) <= 0
        and (merged.values == 0).any()
    ):
        life_cycle = find_life_cycles(offsets, fitted, step, merged.values)
        launches = life_cycle.before_launch
    kept = ranges(offsets[:-1] + launches, spans - launches) if launches.any() else slice(None)
    no_cycles = np.zeros((len(chosen), 0), np.int64)
    batch = Batch(offsets_of(spans - launches), fitted - launches, step, months, merged.clock[kept], no_cycles)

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
        merged.values[kept],
        merged.ignored[kept],
        features,
        columns,
        calendar,
        names,
        life_cycle,
        borrowing,
        plan.columns.features,
        tuple(categories),
    )
    return Prepared(chosen, lengths - launches, inputs, launches)
