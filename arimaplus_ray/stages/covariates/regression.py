"""Ridge regression on each series' covariates, with dummy coding for categories (paper, section 3.8).

The level and a linear trend are fitted alongside, unpenalised, and left in the series for the other stages.
Columns are scaled to unit variance first, so that the penalty does not depend on their units.

A covariate that goes with a season, as promotions do with weekends, would be credited with the season's effect.
So the seasons can first be taken out of both sides, all but a trace, which still weighs a purely seasonal column.
"""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...grids.placement import merge_rows
from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, assign, dot, filled, fit_line, magnitude, solve_positive
from ...kernels.sorting import sorted_order
from ..batch import Batch
from ..seasons.extraction import is_significant, period_of, slots_for
from ..seasons.slots import CALENDAR, positions

_JITTER = 1e-9  # makes collinear columns share their weight
_SEASONAL_TRACE = 0.05
_YEARLY_GROUPS = 26
# One regression column. `category` is -1 for a numeric feature; `mean` is the column's mean over the history.
WEIGHT = np.dtype(
    [("series", np.int64), ("feature", np.int64), ("category", np.int64), ("weight", np.float64), ("mean", np.float64)]
)


class Features(NamedTuple):
    """Input rows: series `i` owns `offsets[i]:offsets[i + 1]`, and each row belongs to the point `points[row]`.

    `values[feature, row]` is a number, or a category's code where `categorical[feature]`; NaN is unknown.
    """

    offsets: np.ndarray
    points: np.ndarray
    values: np.ndarray
    categorical: np.ndarray


@kernel
def _categories(codes: np.ndarray) -> np.ndarray:
    """Return the distinct codes, ascending."""
    keys = np.empty(codes.size, np.int64)
    for row in range(codes.size):
        keys[row] = -1 if math.isnan(codes[row]) else int(codes[row])
    distinct, count = np.empty(codes.size), 0
    for row in sorted_order(keys, codes):
        if keys[row] >= 0 and (count == 0 or distinct[count - 1] != codes[row]):
            distinct[count] = codes[row]
            count += 1
    return distinct[:count]


@kernel
def count_columns(features: Features) -> np.ndarray:
    """Return the number of regression columns of each series."""
    counts = np.zeros(features.offsets.size - 1, np.int64)
    for i in range(counts.size):
        for feature in range(features.categorical.size):
            codes = features.values[feature, features.offsets[i] : features.offsets[i + 1]]
            counts[i] += _categories(codes).size if features.categorical[feature] else 1
    return counts


@kernel
def _fill_with_mean(column: np.ndarray, target: np.ndarray) -> float:
    """Replace unknown values by the column's mean over the points where the target is known, and return it."""
    total = count = 0.0
    for t in range(target.size):
        if not math.isnan(column[t] + target[t]):
            total, count = total + column[t], count + 1.0
    centre = total / max(count, 1.0)
    for t in range(column.size):
        column[t] = centre if math.isnan(column[t]) else column[t]
    return centre


@kernel
def _detrended(column: np.ndarray, target: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return what a line through time, and the means of each row of `groups`, leave; 0 where the target is unknown."""
    result = np.empty(target.size)
    for t in range(target.size):
        result[t] = math.nan if math.isnan(target[t]) else column[t]
    intercept, slope = fit_line(result)
    for t in range(target.size):
        result[t] = 0.0 if math.isnan(target[t]) else result[t] - intercept - slope * t
    for season in range(groups.shape[0]):
        group, sums = groups[season], np.zeros((target.size, 2))
        for t in range(target.size):
            sums[group[t], 0] += result[t]
            sums[group[t], 1] += not math.isnan(target[t])
        for t in range(target.size):
            if not math.isnan(target[t]):
                result[t] -= (1.0 - _SEASONAL_TRACE) * sums[group[t], 0] / sums[group[t], 1]
    return result


@kernel
def _phase_groups(batch: Batch, i: int, target: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Return a row for each of the day, week and year that the target shows, with each point's phase."""
    n, step, months = target.size, batch.step[i], batch.months[i]
    clock = batch.clock[batch.offsets[i] : batch.offsets[i] + n]
    groups, count = np.empty((3, n), np.int64), 0
    for k in range(CALENDAR.size):
        season = CALENDAR[k]
        period = period_of(season, clock, step, months) if asked[k] and season in (DAY, WEEK, YEAR) else 0
        if period:
            places, rest = positions(season, clock, step, months), _detrended(target, target, groups[:count])
            for t in range(n):
                rest[t] = math.nan if math.isnan(target[t]) else rest[t]
            if is_significant(season, slots_for(season, rest, places, period), period, step):
                size = min(period, n, _YEARLY_GROUPS if season == YEAR else n)
                count = 0 if season == WEEK else count  # the week's phases hold the day's
                for t in range(n):
                    groups[count, t] = int(places[t] + 0.5) % period * size // period
                count += 1
    return groups[:count]


@kernel
def ridge(design: np.ndarray, target: np.ndarray, penalty: float, groups: np.ndarray) -> np.ndarray:
    """Return the weight of each row of `design`. A column that a line through time explains gets none."""
    k, n = design.shape[0], target.size
    scaled, units = np.empty((k, n)), np.zeros(k)
    for j in range(k):
        rest = _detrended(design[j], target, groups)
        squares = count = 0.0
        centre = _fill_with_mean(design[j], target)
        for t in range(n):
            if not math.isnan(target[t]):
                squares, count = squares + (design[j, t] - centre) ** 2, count + 1.0
        if magnitude(rest) > 1e-11 * magnitude(design[j]):
            units[j] = math.sqrt(count / squares)
        for t in range(n):
            scaled[j, t] = rest[t] * units[j]
    response = _detrended(target, target, groups)
    gram, weights = np.empty((k, k)), np.empty(k)
    for j in range(k):
        weights[j] = dot(scaled[j], response)
        for other in range(j + 1):
            gram[j, other] = dot(scaled[j], scaled[other])
        gram[j, j] += penalty + _JITTER * (gram[j, j] or 1.0)
    solved = solve_positive(gram, weights, k)
    for j in range(k):
        weights[j] = weights[j] * units[j] if solved else 0.0
    return weights


@kernel
def regress(
    batch: Batch, values: np.ndarray, features: Features, columns: np.ndarray, penalty: float, seasons: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each feature's attribution over every span, each `WEIGHT`, and each series' intercept.

    `columns` comes from `count_columns`, and `seasons` marks those to take out first.
    Where a feature is unknown, as in the future, its mean stands in.
    """
    attributions = np.zeros((features.categorical.size, values.size))
    total = 0
    for i in range(columns.size):
        total += columns[i]
    table, intercepts, count = np.empty(total, WEIGHT), np.empty(columns.size), 0
    for i in range(columns.size):
        start, span = batch.offsets[i], batch.offsets[i + 1] - batch.offsets[i]
        target = values[start : start + batch.fitted[i]]
        first, last = features.offsets[i], features.offsets[i + 1]
        design, rows = np.empty((columns[i], span)), table[count : count + columns[i]]
        j = 0
        for feature in range(features.categorical.size):
            given = features.values[feature, first:last]
            for category in _categories(given) if features.categorical[feature] else filled(1, -1.0):
                column = np.empty(given.size)
                for row in range(given.size):
                    plain = category < 0.0 or math.isnan(given[row])
                    column[row] = given[row] if plain else 1.0 * (given[row] == category)
                assign(design[j], merge_rows(features.points[first:last], column, span, False))
                rows[j].series, rows[j].feature, rows[j].category = i, feature, int(category)
                rows[j].mean = _fill_with_mean(design[j], target)
                j += 1
        weights = ridge(design, target, penalty, _phase_groups(batch, i, target, seasons))
        rest = np.zeros(target.size)
        for j in range(columns[i]):
            rows[j].weight = weights[j]
            add_scaled(attributions[rows[j].feature, start : start + span], design[j], weights[j])
            add_scaled(rest, design[j], -weights[j])
        add_scaled(rest, target, 1.0)
        intercepts[i] = fit_line(rest)[0]
        count += columns[i]
    return attributions, table, intercepts
