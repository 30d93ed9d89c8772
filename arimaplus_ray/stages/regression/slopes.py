"""Each series' own evidence on its covariates' proportional effects, in a form that can be pooled.

A slope is the change of the series, as a share of its level, for a unit of the covariate or of its logarithm. It is
linear in the data, so that the mean of many noisy ones is unbiased, however little each series sells.
"""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import add_scaled, copied, dot, extremes, magnitude, quantile, solve_positive
from ...model.stored.terms import LOGARITHM, VALUE
from ..batch import Batch
from .design import TERM, Features, columns_of, fill_with_mean
from .filtering import Filter, filter_for, high_pass, local_level
from .forms import find_closure_flags, is_often_zero, varies
from .selection import variance_inflation

BLOCKS = 8  # stretches of the calendar are dealt into so many blocks, alike for all series
# The evidence on one numeric covariate, or on one `category` in contrast to the series' `usual` one; both are -1 for
# a number. `low`, `high`, `mean` and `origin` are as in `TERM`, but all of the basis. With no evidence, `variance` is
# infinite. The basis has the variance `spread`, and `skew` is its third moment over that. `shares` are each block's
# part of the precision, and `parts` its part of the slope.
SLOPE = np.dtype(
    [(name, np.int64) for name in ("series", "feature", "category", "usual", "kind")]
    + [(name, np.float64) for name in ("slope", "variance", "spread", "skew", "low", "high", "mean", "origin")]
    + [("shares", np.float64, (BLOCKS,)), ("parts", np.float64, (BLOCKS,))],
    align=True,
)
_RIDGE = 0.02  # shares an effect between covariates that always move together
_FEWEST_POINTS = 8
_RARE = 0.03  # so small a share of zeros, as of prices that were not recorded, leaves a column positive


@kernel
def _describe(plain: Record, column: np.ndarray, target: np.ndarray, found: Record) -> None:
    """Turn a `column` into its basis, less its mean, and write what is known of it before any regression."""
    found.series, found.feature, found.category, found.usual = plain.series, plain.feature, plain.category, -1
    least = math.inf  # of the positive values
    for t in range(column.size):
        column[t] = math.nan if math.isnan(target[t]) else column[t]
        least = min(least, column[t]) if column[t] > 0.0 else least
    is_positive = plain.category < 0 and quantile(column, _RARE, False) > 0.0 and extremes(column)[0] >= 0.0
    found.kind, found.variance = LOGARITHM if is_positive else VALUE, math.inf
    is_flag = not is_positive and (plain.category >= 0 or is_often_zero(column))
    low, high = least if is_positive else extremes(column)[0], extremes(column)[1]
    high = high if varies(low, high) else low
    if is_positive:
        low, high = math.log(low), math.log(high)
        for t in range(column.size):
            column[t] = math.log(column[t]) if column[t] > 0.0 else math.nan
    found.low, found.high, found.mean = low, high, fill_with_mean(column, target)
    found.origin = 0.0 if is_flag else found.mean
    for t in range(column.size):
        column[t] -= found.mean


@kernel
def _mark_usual(found: np.ndarray) -> None:
    """Write the commonest category of each feature to the `usual` of all of them."""
    first = 0
    while first < found.size:
        last, best = first, first
        while last < found.size and found[last].feature == found[first].feature:
            best, last = last if found[last].mean > found[best].mean else best, last + 1
        for k in range(first, last):
            found[k].usual = found[best].category
        first = last


@kernel
def _joint_slopes(columns: np.ndarray, weighted: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return the slopes with which the `weighted` columns explain the response, uncorrelated with the plain ones."""
    size = columns.shape[0]
    gram, slopes = np.empty((size, size)), np.empty(size)
    for j in range(size):
        slopes[j] = dot(columns[j], response)
        for k in range(j + 1):
            gram[j, k] = dot(columns[j], weighted[k])
        gram[j, j] *= 1.0 + _RIDGE * (size > 1)
    return slopes if solve_positive(gram, slopes, size) else np.zeros(size)


@kernel
def _summarise(
    column: np.ndarray, weighted: np.ndarray, residuals: np.ndarray, blocks: np.ndarray, noise: float, found: Record
) -> None:
    """Write the precision and the moments of a slope, and split it by block."""
    precision, squares, third = dot(column, weighted), dot(column, column), 0.0
    for t in range(column.size):
        share = column[t] * weighted[t] / precision
        found.shares[blocks[t]] += share
        found.parts[blocks[t]] += share * found.slope + column[t] * residuals[t] / precision
        third += share * column[t]
    found.variance, found.spread, found.skew = noise * squares / precision**2, squares / column.size, third


@kernel
def _estimate(design: np.ndarray, clock: np.ndarray, step: int, by: Filter, found: np.ndarray) -> None:
    """Regress a series on its centred columns times its local level, all of them filtered, and fill in `found`."""
    n, level, known = by.target.size, local_level(by.target, by.target, 3.0 * by.memory), 0
    columns, weighted = np.empty((found.size, n)), np.empty((found.size, n))
    places, count = np.empty(found.size, np.int64), 0
    for k in range(found.size):
        if found[k].low < found[k].high and (found[k].category < 0 or found[k].category != found[k].usual):
            quick = high_pass(design[k, :n], by)
            for t in range(n):
                columns[count, t], weighted[count, t] = quick[t], quick[t] * level[t]
            places[count] = k
            count += magnitude(quick) > 1e-6 * (found[k].high - found[k].low) and dot(quick, weighted[count]) > 0.0
    blocks, stretch = np.empty(n, np.int64), step * int(2.0 * by.memory)
    for t in range(n):
        blocks[t], known = clock[t] // stretch % BLOCKS, known + (not math.isnan(by.target[t]))
    freedom = known * (1.0 - 0.5 / by.memory) - 2.0 - count
    for group in by.groups:
        freedom -= np.max(group)
    if count == 0 or freedom < _FEWEST_POINTS:
        return
    residuals = high_pass(by.target, by)
    slopes = _joint_slopes(columns[:count], weighted[:count], residuals)
    for j in range(count):
        add_scaled(residuals, weighted[j], -slopes[j])
    noise = (dot(residuals, residuals) + 1e-12 * dot(level, level)) / freedom
    for j in range(count):
        found[places[j]].slope = slopes[j]
        inflated = noise * variance_inflation(residuals, columns[j], by.day)
        _summarise(columns[j], weighted[j], residuals, blocks, inflated, found[places[j]])


@kernel
def find_slopes(
    batch: Batch, values: np.ndarray, features: Features, columns: np.ndarray, seasons: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return a `SLOPE` for each regression column of the `chosen` series, which are seldom negative, in order."""
    total = 0
    for i in chosen:
        total += columns[i]
    found, count = np.zeros(total, SLOPE), 0
    for i in chosen:
        start, n, own = batch.offsets[i], batch.fitted[i], found[count : count + columns[i]]
        plain, target = np.zeros(columns[i], TERM), copied(values[start : start + n])
        design = columns_of(features, i, batch.offsets[i + 1] - start, plain)
        find_closure_flags(design, plain, target, np.zeros(columns[i], TERM))
        by = filter_for(batch, i, target, seasons)
        for k in range(own.size):
            _describe(plain[k], design[k, :n], target, own[k])
        _mark_usual(own)
        _estimate(design, batch.clock[start : start + n], batch.step[i], by, own)
        count += own.size
    return found
