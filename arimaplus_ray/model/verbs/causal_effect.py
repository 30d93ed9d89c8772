"""`causal_effect`: what happened after training against what was forecast, and whether chance explains the gap."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...distribution.student import ROUNDING, TwoPieceT
from ...grids.completeness import Span
from ...grids.stored import POOLED
from ..derived.attribution import Effects, attribute
from ..derived.distributions import forecast_distribution
from ..derived.summed_errors import SumError, error_of_sum
from ..new_rows import Matched, NewRows
from ..query import Query
from ..stored.block import Block, Points, Result, nullable
from ..stored.entity import Entity
from .evaluate import ratio

_HISTORY = "before the forecast starts"  # such rows are expected: the data may be the whole table
_NOTHING_TO_COMPARE = "The data has no value for any step of the forecast."


def causal_effect(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of AI.CAUSAL_EFFECT with an interval, for each series or for each compared point."""
    assert rows is not None  # the method requires data
    matched = rows.actuals(entity, block)
    matched.reason[matched.usable & np.isnan(matched.values)] = "missing value"
    points, actual, effects, notices = _by_point(block, matched.where(matched.usable))
    if (span := rows.span_for(entity)) and not block.columns.features:
        points, actual = _with_zeros(block, points, actual, matched.points, span)
    reasons = dict.fromkeys(matched.reason[~matched.usable & (matched.reason != _HISTORY)])
    notices += [_left_out(reason) for reason in reasons]

    distribution = forecast_distribution(block, points, effects)
    predicted, chance = distribution.mean(), error_of_sum(entity, block, points, distribution, effects)
    summary = _summary(block, points.series, chance, actual, predicted, query.confidence_level)
    if not query.output_time_series:
        return Result(np.arange(block.size), summary, notices)
    if not np.bincount(points.series, minlength=block.size).all():
        notices.append("Some series have no point to compare, and so no row. Without output_time_series, they say why.")
    lower, upper = distribution.interval(query.confidence_level)
    columns = {
        Result.user(block.columns.timestamp): block.timestamps(points),
        Result.user(block.columns.value): actual,
        Result.user(f"predicted_{block.columns.value}"): predicted,
        "lower_bound": lower,
        "upper_bound": upper,
    }
    return Result(points.series, columns | {name: each.take(points.series) for name, each in summary.items()}, notices)


def _left_out(reason: str) -> str:
    advice = " Train with a longer horizon to compare them." if reason == "beyond the horizon" else ""
    return f"Some rows were left out of the effect: {reason}.{advice}"


def _by_point(block: Block, rows: Matched) -> tuple[Points, np.ndarray, Effects | None, list[str]]:
    """Return the rows' points, values, covariate effects and notices. Rows that share a point are averaged."""
    effects, notices = attribute(block, rows.points, rows.table)
    first = (np.diff(rows.points.series, prepend=-1) != 0) | (np.diff(rows.points.at, prepend=-1) != 0)
    point, count = np.cumsum(first) - 1, int(first.sum())
    if count < len(first):
        notices.append(
            "Some rows share a series and a time, and were averaged. If they are several series, train with id_cols."
        )

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(point, values, count) / np.bincount(point, minlength=count)

    return rows.points.where(first), mean(rows.values), effects and effects.mapped(mean, count), notices


def _with_zeros(
    block: Block, points: Points, values: np.ndarray, with_rows: Points, span: Span
) -> tuple[Points, np.ndarray]:
    """Add a zero for each step within the data's `span` that has no row, as training did."""
    every = Points.runs(block["length"], block.horizons)
    is_sum = (block["placement"] == POOLED) | (block["children"] > 0)  # whose last period may not be over yet
    starts, ends = block.grids.times(*every), block.grids.times(every.series, every.at + is_sum[every.series])
    is_zero = (starts >= span[0]) & (ends <= span[1])
    offsets, given = block.lists("value")[0], np.full(len(every.at), np.nan)
    series, ahead = block.ahead(with_rows)
    stored = (ahead >= 0) & (ahead < block.horizons[series])
    is_zero[offsets[series[stored]] + ahead[stored]] = False
    given[is_zero] = 0.0
    given[offsets[points.series] + block.ahead(points).at] = values
    return every.where(~np.isnan(given)), given[~np.isnan(given)]


def _chance_of_first_misses(before: np.ndarray, after: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Return the chance that all `misses` fall among the points `after`, if they could have fallen anywhere.

    That is the p-value of a series whose history had no error at all: its first sale is no proof of an effect.
    """
    from scipy.special import gammaln

    logs = gammaln(after + 1) - gammaln(after - misses + 1) + gammaln(before + after - misses + 1)
    return np.clip(np.exp(logs - gammaln(before + after + 1)), 1e-100, 1.0 - 1e-6)


def _summary(
    block: Block, series: np.ndarray, chance: SumError, actual: np.ndarray, predicted: np.ndarray, level: float
) -> dict[str, Any]:
    """Return a row for each series. One with nothing to compare has only its `status`."""
    counts = np.bincount(series, minlength=block.size)
    gaps = np.where(np.abs(actual - predicted) <= ROUNDING * np.abs(predicted), 0.0, actual - predicted)
    actual_sum, predicted_sum, effect, misses, size = (
        np.where(counts > 0, np.bincount(series, values, block.size), np.nan)
        for values in (actual, predicted, gaps, gaps != 0, np.abs(predicted))
    )
    (error, degrees), unit = chance, TwoPieceT.symmetric(np.ones(block.size), chance.degrees_of_freedom)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        implied = np.abs(effect / unit.quantile(_chance_of_first_misses(block["length"], counts, misses) / 2.0))
        error = np.where(error <= ROUNDING * size, np.where(effect == 0, 0.0, implied), error)
    without_effect = TwoPieceT.symmetric(error, degrees)
    p_value = np.minimum(2.0 * without_effect.cdf(-np.abs(effect)).at_most, 1.0)
    reach = -without_effect.quantile((1.0 - level) / 2.0)
    numbers = {
        "p_value": p_value,
        "prob_causal_effect": 1.0 - p_value,
        "absolute_effect": effect,
        "absolute_effect_lower_bound": effect - reach,
        "absolute_effect_upper_bound": effect + reach,
        "relative_effect": ratio(effect, predicted_sum),
        "actual_sum": actual_sum,
        "predicted_sum": predicted_sum,
    }
    status = block.arrow("error").fill_null(pa.array(np.where(counts > 0, "", _NOTHING_TO_COMPARE), pa.string()))
    return {name: nullable(values) for name, values in numbers.items()} | {"points": pa.array(counts), "status": status}
