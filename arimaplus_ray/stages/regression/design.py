"""Each series' design matrix of covariates, and the removal of trend and seasonal means from its columns."""

import math
from typing import NamedTuple

import numpy as np

from ...calendars.units import DAY, WEEK, YEAR
from ...grids.placement import merge_rows
from ...kernels.jit import kernel
from ...kernels.numerics import assign, filled, fit_line
from ...kernels.sorting import sorted_order
from ...model.stored.terms import VALUE
from ..batch import Batch
from ..seasons.extraction import is_significant, period_of, slots_for
from ..seasons.slots import CALENDAR, positions

SEASONAL_SHARE_REMOVED = 0.95
_YEARLY_GROUPS = 26
# One term of a covariate's effect; `terms.py` says what the fields mean. `category` is -1 for a numeric feature,
# `column` is the term's row of `columns_of`, and `forms` has a bit for each form of effect that it belongs to.
TERM = np.dtype(
    [(name, np.int64) for name in ("series", "feature", "category", "column", "kind", "wave", "lag", "forms")]
    + [(name, np.int64) for name in ("proportional", "source")]
    + [(name, np.float64) for name in ("weight", "mean", "origin", "low", "high", "doubt", "decay", "borrowed_share")]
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
def fill_with_mean(column: np.ndarray, target: np.ndarray) -> float:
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
def detrended(column: np.ndarray, target: np.ndarray, groups: np.ndarray, share: float) -> np.ndarray:
    """Return a column less a linear trend and a `share` of its seasonal means by `groups`; 0 where `target` is NaN."""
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
                result[t] -= share * sums[group[t], 0] / sums[group[t], 1]
    return result


@kernel
def phase_groups(batch: Batch, i: int, target: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Return each point's phase in each significant daily, weekly or yearly season of the target, a row for each."""
    n, step, months = target.size, batch.step[i], batch.months[i]
    clock = batch.clock[batch.offsets[i] : batch.offsets[i] + n]
    groups, count = np.empty((3, n), np.int64), 0
    for k in range(CALENDAR.size):
        season = CALENDAR[k]
        period = period_of(season, clock, step, months) if asked[k] and season in (DAY, WEEK, YEAR) else 0
        if period:
            places, rest = (
                positions(season, clock, step, months),
                detrended(target, target, groups[:count], SEASONAL_SHARE_REMOVED),
            )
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
def columns_of(features: Features, i: int, span: int, terms: np.ndarray) -> np.ndarray:
    """Return series `i`'s design matrix, a row for each numeric feature or dummy, and write their linear `terms`."""
    first, last = features.offsets[i], features.offsets[i + 1]
    design, j = np.empty((terms.size, span)), 0
    for feature in range(features.categorical.size):
        given = features.values[feature, first:last]
        for category in _categories(given) if features.categorical[feature] else filled(1, -1.0):
            column = np.empty(given.size)
            for row in range(given.size):
                plain = category < 0.0 or math.isnan(given[row])
                column[row] = given[row] if plain else 1.0 * (given[row] == category)
            assign(design[j], merge_rows(features.points[first:last], column, span, False))
            term = terms[j]
            term.series, term.feature, term.category, term.column, term.kind = i, feature, int(category), j, VALUE
            term.low, term.high = -math.inf, math.inf
            j += 1
    return design
