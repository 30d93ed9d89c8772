"""`evaluate`: the stored forecasts against actual values."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...calendars.units import DAY, MONTH, WEEK, YEAR
from ...distribution.forecast import ForecastDistribution
from ..derived.attribution import attribute
from ..derived.distributions import forecast_distribution
from ..new_rows import NewRows
from ..query import Query
from ..stored.block import Block, Result, nullable
from ..stored.entity import Entity
from .forecast import steps_ahead

BEYOND_BIGQUERY = ("bias", "coverage", "quantile_loss")  # the last columns of the metrics
_DECILES = tuple(share / 10 for share in range(1, 10))


def seasonal_lags(block: Block) -> np.ndarray:
    """Return each series' naive lag: a day below daily data, a week for daily, and a year above; 1 if too short."""
    step, slots = np.maximum(block["step"], 1), np.diff(block.lists("open_slots")[0])
    cycle = np.select([step < DAY, step < WEEK, step % (MONTH // 6) > 0], [DAY, WEEK, 52 * WEEK], YEAR)
    lags = np.where((cycle % step == 0) | (cycle == YEAR), cycle // step, 1)
    lags = np.where(slots > 0, slots, lags)
    return np.where((lags < block["length"]) & (lags > 0), lags, 1)


def naive_errors(block: Block, lags: np.ndarray, power: int) -> np.ndarray:
    """Return the mean absolute or squared error of repeating the value `lags` back, over each history."""
    points, data = block.history(), block.lists("data")[1]
    later = np.flatnonzero(points.at >= lags[points.series])
    series = points.series[later]
    return mean_by(series, np.abs(data[later] - data[later - lags[series]]) ** power, block.size)


def mean_by(series: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return each series' mean over its finite values; NaN if it has none."""
    finite = np.isfinite(values)
    return ratio(np.bincount(series[finite], values[finite], size), np.bincount(series[finite], minlength=size))


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with NaN where the denominator is zero."""
    return np.divide(numerator, denominator, out=np.full(len(numerator), np.nan), where=denominator != 0)


def quantile_loss(distribution: ForecastDistribution, actual: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Return twice the pinball loss of each point, averaged over these quantiles or else the nine deciles."""
    misses = ((share, actual - distribution.quantile(share)) for share in shares or _DECILES)
    return np.mean([2.0 * np.maximum(share * miss, (share - 1.0) * miss) for share, miss in misses], axis=0)


def evaluate(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.EVALUATE, for each series or for each row."""
    assert rows is not None  # the method requires data
    matched = rows.actuals(entity, block)
    steps = steps_ahead(block, query.horizon)
    series, ahead = block.ahead(matched.points)
    if query.horizon:
        kept = ~((ahead >= steps[series]) & (steps[series] > 0))
        matched = matched.where(kept)
    matched.reason[matched.usable & np.isnan(matched.values)] = "missing value"
    usable = matched.usable
    scored = matched.where(usable)
    effects, notices = attribute(block, scored.points, scored.table)
    distribution = forecast_distribution(block, scored.points, effects)
    actual, predicted = scored.values, distribution.point_forecast()
    error = np.abs(actual - predicted)
    percent = ratio(100.0 * error, np.abs(actual))

    if not query.perform_aggregation:
        names = (
            f"forecasted_{block.columns.value}",
            "lower_bound",
            "upper_bound",
            "absolute_error",
            "absolute_percentage_error",
        )
        numbers = np.full((len(names), len(usable)), np.nan)
        numbers[:, usable] = predicted, *distribution.interval(query.confidence_level), error, percent
        columns = {
            Result.user(block.columns.timestamp): matched.timestamps(block.columns.zone),
            Result.user(block.columns.value): nullable(matched.values),
        }
        return Result(matched.points.series, columns | dict(zip(names, map(nullable, numbers), strict=True)), notices)

    notices += [f"Some rows were left out of the metrics: {reason}." for reason in Counter(matched.reason[~usable])]
    series, ahead = block.ahead(scored.points)
    if entity.options["fill_gaps"] == "zero" and (ahead >= np.bincount(series)[series]).any():
        notices.append("Only the rows that were given are scored. Add rows of zero for the periods that have none.")
    symmetric = np.nan_to_num(ratio(200.0 * error, np.abs(actual) + np.abs(predicted)))
    absolute, squared, *percentages = (
        mean_by(scored.points.series, values, block.size) for values in (error, error**2, percent, symmetric)
    )
    metrics = {
        "mean_absolute_error": absolute,
        "mean_squared_error": squared,
        "root_mean_squared_error": np.sqrt(squared),
        "mean_absolute_percentage_error": percentages[0],
        "symmetric_mean_absolute_percentage_error": percentages[1],
        "mean_absolute_scaled_error": ratio(absolute, naive_errors(block, seasonal_lags(block), 1)),
    }
    lower, upper = distribution.interval(query.confidence_level)
    excess, size, covered, loss = (
        mean_by(series, 1.0 * values, block.size)
        for values in (
            predicted - actual,
            np.abs(actual),
            (lower <= actual) & (actual <= upper),
            quantile_loss(distribution, actual, query.shares),
        )
    )
    for name, values in zip(BEYOND_BIGQUERY, (ratio(excess, size), covered, loss), strict=True):
        metrics[name + "_" * (name in block.columns.id_names)] = values  # an id of that name was there first
    present = np.unique(matched.points.series)
    present = present[block["length"][present] > 0]
    return Result(present, {name: nullable(values[present]) for name, values in metrics.items()}, notices)
