"""Choose regressors, and weigh them, in a series whose level and season both wander.

The errors follow the airline model, ARIMA(0, 1, 1)(0, 1, 1). Spikes and steps compete with the regressors, so that
a shock neither passes for an effect nor hides one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import add_scaled, assign, bridge, copied, dot, filled

_SMOOTHING = (-0.3, 0.1, 0.5, 0.8, 0.98)  # the MA coefficients that are tried, with their sign turned
_SEASONAL_SMOOTHING = (0.4, 0.7, 0.98)
_SHOCK_COST = 3.6**2
_OWN_SHARE = 0.1  # of a regressor's variation, that those chosen before must leave
_FINEST = 1e-3  # of the series' spread; errors are taken to be at least so large


class Candidates(NamedTuple):
    """Regressors as rows, and the squared z-score that each must reach."""

    columns: np.ndarray
    costs: np.ndarray


class Selection(NamedTuple):
    """A weight for each regressor, 0 if it was left out, and the deviance with the cost of all that was chosen."""

    weights: np.ndarray
    deviance: float


@kernel
def _error_factor(size: int, period: int, smoothing: float, seasonal: float) -> np.ndarray:
    """Return the Cholesky factor of the differenced errors' covariance: `[t, k]` lies `k` left of the diagonal."""
    width = period + 2
    shocks, covariance, factor = np.zeros(width), np.zeros(width), np.zeros((size, width))
    shocks[0], shocks[1], shocks[period], shocks[period + 1] = 1.0, -smoothing, -seasonal, smoothing * seasonal
    for k in range(width):
        covariance[k] = dot(shocks[k:], shocks)
    for t in range(size):
        for k in range(min(t, width - 1), -1, -1):
            rest = covariance[k] - dot(factor[t, k + 1 :], factor[t - k, 1:])
            factor[t, k] = rest / factor[t - k, 0] if k else math.sqrt(rest)
    return factor


@kernel
def _whiten(values: np.ndarray, factor: np.ndarray, result: np.ndarray) -> None:
    """Difference the values by the step and by the season, and make their errors independent."""
    lag, begun = factor.shape[1] - 1, False
    for t in range(result.size):
        rest = values[t + lag] - values[t + lag - 1] - values[t + 1] + values[t]
        begun |= rest != 0.0
        for k in range(1, min(t, lag) + 1 if begun else 0):
            rest -= factor[t, k] * result[t - k]
        result[t] = rest / factor[t, 0]


@kernel
def _deviance(squares: float, factor: np.ndarray) -> float:
    """Return -2 log-likelihood, up to a constant, from the sum of the squared whitened errors."""
    total = factor.shape[0] * math.log(squares + 1e-300)
    for t in range(factor.shape[0]):
        total += 2.0 * math.log(factor[t, 0])
    return total


@kernel
def _best_factor(values: np.ndarray, period: int) -> np.ndarray:
    """Return the `_error_factor` of the likeliest MA coefficients on a grid."""
    errors, best, least = np.empty(values.size - period - 1), np.empty((0, 0)), math.inf
    for smoothing in _SMOOTHING:
        for seasonal in _SEASONAL_SMOOTHING:
            factor = _error_factor(errors.size, period, smoothing, seasonal)
            _whiten(values, factor, errors)
            deviance = _deviance(dot(errors, errors), factor)
            if best.size == 0 or deviance < least:
                best, least = factor, deviance
    return best


@kernel
def _with_shocks(given: Candidates, values: np.ndarray) -> Candidates:
    """Add a spike and a step at each point. A spike where the value is NaN costs nothing."""
    count, n = given.costs.size, values.size
    columns, costs = np.zeros((count + 2 * n, n)), filled(count + 2 * n, _SHOCK_COST)
    for k in range(count):
        assign(columns[k], given.columns[k])
        costs[k] = given.costs[k]
    for t in range(n):
        columns[count + t, t], costs[count + t] = 1.0, 0.0 if math.isnan(values[t]) else _SHOCK_COST
        for later in range(t, n):
            columns[count + n + t, later] = 1.0
    return Candidates(columns, costs)


@kernel
def _squared_score(explained: float, squares: float, freedom: int) -> float:
    """Return the squared z-score of a regressor that explains this much of the sum of `squares`."""
    return -(freedom - 1.5) * math.log1p(-explained / squares)


@kernel
def _next_column(white: Candidates, sizes: np.ndarray, errors: np.ndarray, floor: float, freedom: int) -> int:
    """Return a column that costs nothing, or else the one whose squared z-score most exceeds its cost, or -1."""
    (columns, costs), best, most, squares = white, -1, 0.0, dot(errors, errors) + floor
    for k in range(costs.size):
        left = dot(columns[k], columns[k])
        if costs[k] == 0.0 and left > 1e-9 * sizes[k]:
            return k
        if left <= _OWN_SHARE * sizes[k]:
            continue
        joint = dot(columns[k], errors)
        gain = _squared_score(joint**2 / left, squares, freedom) - costs[k]
        if gain > most:
            best, most = k, gain
    return best


@kernel
def _select(values: np.ndarray, candidates: Candidates, factor: np.ndarray) -> Selection:
    """Add the best column, make the others orthogonal to it, and go on until none is worth its cost."""
    (columns, costs), size, count = candidates, factor.shape[0], candidates.costs.size
    white, errors, sizes = np.empty((count, size)), np.empty(size), np.empty(count)
    for k in range(count):
        _whiten(columns[k], factor, white[k])
        sizes[k] = dot(white[k], white[k])
    _whiten(values, factor, errors)
    floor, order, paid, cost = size * (_FINEST * np.std(values)) ** 2 + 1e-300, np.empty(size, np.int64), 0, 0.0
    weights, overlaps, taken = np.zeros(count), np.empty((size, count)), 0
    while paid < (size - taken) // 3:
        best = _next_column(Candidates(white, costs), sizes, errors, floor, size - taken)
        if best < 0:
            break
        chosen = copied(white[best])
        square = dot(chosen, chosen)
        weights[best] = dot(chosen, errors) / square
        add_scaled(errors, chosen, -weights[best])
        for k in range(count):
            overlaps[taken, k] = dot(chosen, white[k]) / square
            add_scaled(white[k], chosen, -overlaps[taken, k])
        order[taken], taken, paid, cost = best, taken + 1, paid + (costs[best] > 0.0), cost + costs[best]
    for turn in range(taken - 1, -1, -1):
        for later in range(turn + 1, taken):
            weights[order[turn]] -= overlaps[turn, order[later]] * weights[order[later]]
    return Selection(weights, _deviance(dot(errors, errors) + floor, factor) + cost)


@kernel
def select_regressors(values: np.ndarray, regressors: Candidates, period: int) -> Selection:
    """Choose regressors by forward selection: with the usual MA coefficients, then with those of its residuals."""
    candidates, whole = _with_shocks(regressors, values), copied(values)
    bridge(whole)
    usual = _error_factor(whole.size - period - 1, period, _SMOOTHING[2], _SEASONAL_SMOOTHING[1])
    weights, rest = _select(whole, candidates, usual).weights, copied(whole)
    for k in range(weights.size):
        if weights[k] != 0.0:
            add_scaled(rest, candidates.columns[k], -weights[k])
    found = _select(whole, candidates, _best_factor(rest, period))
    return Selection(found.weights[: regressors.costs.size], found.deviance)
