"""`forecast`: the stored forecasts, and their sums over time, with intervals and quantiles at any level."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays.ragged import offsets_of
from ...calendars.zones import format_time
from ...distribution.forecast import ForecastDistribution
from ...distribution.running_sums import Runs, running_sums
from ...errors import DataError, HorizonError
from ..derived.attribution import Effects, attribute
from ..derived.distributions import forecast_distribution
from ..derived.left_out import left_out_notices
from ..derived.period_sums import cumulative_rows, period_rows
from ..derived.summed_errors import error_correlation, shared_errors
from ..new_rows import NewRows
from ..query import Query
from ..stored.block import Block, Points, Result
from ..stored.entity import Entity


def steps_ahead(block: Block, horizon: int | None) -> np.ndarray:
    """Return how many steps to forecast for each series, or refuse more than one of them stores."""
    stored = block.horizons
    if horizon is None:
        return stored
    short = (stored > 0) & (stored < horizon)
    if short.any():
        raise HorizonError(
            f"Cannot forecast {horizon} steps of {block.describe(int(short.argmax()))}, which has a default horizon "
            f"of {stored[short][0]} at its frequency. Select it with series, or train with horizon={horizon}."
        )
    return np.where(stored > 0, min(horizon, 1 << 30), 0)


def future(
    entity: Entity, block: Block, query: Query, rows: NewRows | None
) -> tuple[Points, Effects | None, list[str]]:
    """Return the points to forecast, the covariates' effects on them, and notices."""
    steps = steps_ahead(block, query.horizon)
    if rows is None:
        points = Points.runs(block["length"], steps)
        return points, None, []
    matched = rows.match(block)
    matched = matched.where(matched.usable)
    series, ahead = block.ahead(matched.points)
    if query.horizon is None and entity.options["horizon"] is None:
        # Nobody chose a horizon, so the rows do: up to each series' last one.
        steps = np.minimum(steps, 1)
        np.maximum.at(steps, series, ahead + 1)
    wanted = ahead < steps[series]
    points, matched = Points.runs(block["length"], steps), matched.where(wanted)
    places = offsets_of(steps)[series[wanted]] + ahead[wanted]
    counts = np.bincount(places, minlength=len(points.at))
    if not counts.all():
        lacking = points.where(counts == 0)
        time = format_time(block.grids.times(*lacking)[0], block.columns.zone)
        raise DataError(
            f"The future covariates have no row for {block.describe(lacking.series[0])} at {time}. Give a row for "
            "every step of every series (for a total, of each of its children), or ask for less with horizon or series."
        )
    effects, notices = attribute(block, matched.points, matched.table)
    notices += left_out_notices(block, matched.points.series, matched.table)
    if counts.max(initial=0) > 1:
        notices.append("Some future rows share a series and a time. Their covariates were averaged, as in training.")
    return (
        points,
        effects and effects.mapped(lambda row: np.bincount(places, row, len(counts)) / counts, len(counts)),
        notices,
    )


def quantile_column(share: float) -> str:
    """Name a quantile's column, as in `quantile_0.1`."""
    return f"quantile_{np.format_float_positional(share)}"


def forecast(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.FORECAST: for each step, or for sums of steps."""
    points, effects, notices = future(entity, block, query, rows)
    distribution, period = forecast_distribution(block, points, effects), query.calendar_period
    if not (period or query.cumulative):
        return Result(points.series, _columns(block.timestamps(points), distribution, query), notices)
    sums = period_rows(block, points, period, query.cumulative) if period else cumulative_rows(block, points)
    if np.setdiff1d(points.series, points.series[sums.lasts]).size:
        notices.append("The horizon of some series ends before their first period does, so they have no row.")
    runs = Runs(error_correlation(entity.options, block, points), sums.restarts)
    summed = running_sums(distribution, runs, shared_errors(distribution, effects)).at(sums.lasts)
    return Result(points.series[sums.lasts], _columns(sums.times, summed, query, sums.observed), notices)


def _columns(
    times: pa.Array, distribution: ForecastDistribution, query: Query, observed: np.ndarray | float | None = None
) -> dict[str, Any]:
    def shifted(values: np.ndarray) -> np.ndarray:
        return values if observed is None else values + observed

    lower, upper = map(shifted, distribution.interval(query.confidence_level))
    columns = {
        "forecast_timestamp": times,
        "forecast_value": shifted(distribution.point_forecast()),
        "standard_error": distribution.standard_error(),
        "confidence_level": np.full(len(lower), float(query.confidence_level)),
        "prediction_interval_lower_bound": lower,
        "prediction_interval_upper_bound": upper,
        "confidence_interval_lower_bound": lower,
        "confidence_interval_upper_bound": upper,
    }
    return columns | {quantile_column(share): shifted(distribution.quantile(share)) for share in query.shares}
