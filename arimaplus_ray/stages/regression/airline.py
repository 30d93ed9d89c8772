"""Choose regressors, and weigh them, in a series whose level and season both wander.

The errors follow the airline model, ARIMA(0, 1, 1)(0, 1, 1). Spikes and steps compete with the regressors, so that
a shock neither passes for an effect nor hides one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES, fma, load_from, save_at, spread
from ...kernels.numerics import add_scaled, assign, bridge, copied, dot, filled

_SMOOTHING = (-0.3, 0.1, 0.5, 0.8, 0.98)  # the MA coefficients that are tried, with their sign turned
_SEASONAL_SMOOTHING = (0.4, 0.7, 0.98)
_USUAL_MODEL = 2 * len(_SEASONAL_SMOOTHING) + 1  # the middle one of each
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


class ErrorModels(NamedTuple):
    """For each pair of MA coefficients: its `_error_factor`, and the log-determinant of each number of errors."""

    period: int
    factors: np.ndarray
    log_determinants: np.ndarray


@kernel
def _error_factor(smoothing: float, seasonal: float, factor: np.ndarray) -> None:
    """Write the Cholesky factor of the differenced errors' covariance: `[t, k]` lies `k` left of the diagonal.

    Its first rows are the factor for a shorter history.
    """
    size, width = factor.shape
    period, shocks, covariance = width - 2, np.zeros(width), np.zeros(width)
    shocks[0], shocks[1], shocks[period], shocks[period + 1] = 1.0, -smoothing, -seasonal, smoothing * seasonal
    for k in range(width):
        covariance[k] = dot(shocks[k:], shocks)
    for t in range(size):
        for k in range(min(t, width - 1), -1, -1):
            rest = covariance[k] - dot(factor[t, k + 1 :], factor[t - k, 1:])
            factor[t, k] = rest / factor[t - k, 0] if k else math.sqrt(rest)


@kernel
def error_models(most_points: int, period: int) -> ErrorModels:
    """Return the models of the grid, for any history of up to so many points."""
    size, count = most_points - period - 1, len(_SMOOTHING) * len(_SEASONAL_SMOOTHING)
    factors, logs = np.zeros((count, size, period + 2)), np.zeros((count, size + 1))
    for model in range(count):
        smoothing, seasonal = divmod(model, len(_SEASONAL_SMOOTHING))
        _error_factor(_SMOOTHING[smoothing], _SEASONAL_SMOOTHING[seasonal], factors[model])
        for t in range(size):
            logs[model, t + 1] = logs[model, t] + 2.0 * math.log(factors[model, t, 0])
    return ErrorModels(period, factors, logs)


@kernel
def _whiten(values: np.ndarray, factor: np.ndarray, result: np.ndarray) -> None:
    """Difference the values by the step and by the season, and make their errors independent."""
    lag = factor.shape[1] - 1
    for t in range(result.size):
        rest, share = values[t + lag] - values[t + lag - 1] - values[t + 1] + values[t], 1.0 / factor[t, 0]
        for k in range(min(t, lag), 0, -1):
            rest -= factor[t, k] * result[t - k]
        result[t] = rest * share


@kernel
def _whiten_columns(columns: np.ndarray, regressors: int, factor: np.ndarray) -> np.ndarray:
    """Do as `_whiten` with every column of `_with_shocks` at once. A shock's is zero before the shock."""
    lag = factor.shape[1] - 1
    white = np.zeros((columns.shape[0] - lag, columns.shape[1]))
    for t in range(white.shape[0]):
        share = 1.0 / factor[t, 0]
        for first in range(0, regressors + 2 * (t + lag + 1), LANES):
            rest = load_from(columns[t + lag], first) - load_from(columns[t + lag - 1], first)
            rest = rest - load_from(columns[t + 1], first) + load_from(columns[t], first)
            for k in range(min(t, lag), 0, -1):
                rest = fma(load_from(white[t - k], first), -factor[t, k], rest)
            save_at(white[t], first, rest * share)
    return white


@kernel
def _deviance(squares: float, size: int, models: ErrorModels, model: int) -> float:
    """Return -2 log-likelihood, up to a constant, from the sum of the squared whitened errors."""
    return size * math.log(squares + 1e-300) + models.log_determinants[model, size]


@kernel
def _likeliest_model(values: np.ndarray, models: ErrorModels) -> int:
    errors, best, least = np.empty(values.size - models.period - 1), 0, math.inf
    for model in range(models.factors.shape[0]):
        _whiten(values, models.factors[model], errors)
        deviance = _deviance(dot(errors, errors), errors.size, models, model)
        best, least = (model, deviance) if deviance < least else (best, least)
    return best


@kernel
def _with_shocks(given: Candidates, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each point, with the regressors, and then a spike and a step at each point; and their costs.

    A spike where the value is NaN costs nothing. Columns of zeros fill up the last `LANES`.
    """
    count, n = given.costs.size, values.size
    columns, costs = np.zeros((n, (count + 2 * n) // LANES * LANES + LANES)), filled(count + 2 * n, _SHOCK_COST)
    assign(costs[:count], given.costs)
    for t in range(n):
        for k in range(count):
            columns[t, k] = given.columns[k, t]
        columns[t, count + 2 * t], costs[count + 2 * t] = 1.0, 0.0 if math.isnan(values[t]) else _SHOCK_COST
        for earlier in range(t + 1):
            columns[t, count + 2 * earlier + 1] = 1.0
    return columns, costs


@kernel
def _inner_products(white: np.ndarray, vector: np.ndarray, result: np.ndarray) -> None:
    """Write each column's inner product with a vector, or with itself if the vector is empty."""
    for first in range(0, result.size, LANES):
        total = spread(0.0)
        for t in range(white.shape[0]):
            some = load_from(white[t], first)
            total = fma(some, spread(vector[t]) if vector.size else some, total)
        save_at(result, first, total)


@kernel
def _next_column(
    costs: np.ndarray, sizes: np.ndarray, left: np.ndarray, joint: np.ndarray, squares: float, freedom: int
) -> int:
    """Return a column that costs nothing, or else the one whose squared z-score most exceeds its cost, or -1.

    Of each column's sum of squares, those chosen so far have `left` so much. `joint` are its products with the errors.
    """
    best, most = -1, 0.0
    for k in range(costs.size):
        if costs[k] == 0.0 and left[k] > 1e-9 * sizes[k]:
            return k
        explained = joint[k] ** 2 / (left[k] * squares)
        could_win = (freedom - 1.5) * explained > (costs[k] + most) * (1.0 - explained)  # -log(1 - x) < x / (1 - x)
        if could_win and left[k] > _OWN_SHARE * sizes[k]:
            gain = -(freedom - 1.5) * math.log1p(-explained) - costs[k]
            best, most = (k, gain) if gain > most else (best, most)
    return best


@kernel
def _select(values: np.ndarray, columns: np.ndarray, costs: np.ndarray, models: ErrorModels, model: int) -> Selection:
    """Add the best column, less what those before it explain of it, and go on until none is worth its cost."""
    white = _whiten_columns(columns, costs.size - 2 * values.size, models.factors[model])
    (size, count), floor = white.shape, white.shape[0] * (_FINEST * np.std(values)) ** 2 + 1e-300
    errors, sizes, joint, weights = np.empty(size), np.empty(count), np.empty(count), np.zeros(count)
    _whiten(values, models.factors[model], errors)
    _inner_products(white, errors[:0], sizes)
    _inner_products(white, errors, joint)
    left, chosen, overlaps = copied(sizes), np.empty((size, size)), np.empty((size, count))
    order, taken, paid, cost = np.empty(size, np.int64), 0, 0, 0.0
    while paid < (size - taken) // 3:
        best = _next_column(costs, sizes, left, joint, dot(errors, errors) + floor, size - taken)
        if best < 0:
            break
        own = chosen[taken]
        for t in range(size):
            own[t] = white[t, best]
        for turn in range(taken):
            add_scaled(own, chosen[turn], -overlaps[turn, best])
        square = dot(own, own)
        weights[best] = dot(own, errors) / square
        add_scaled(errors, own, -weights[best])
        _inner_products(white, own, overlaps[taken])
        for k in range(count):
            product = overlaps[taken, k]
            overlaps[taken, k] = product / square
            left[k], joint[k] = left[k] - product * overlaps[taken, k], joint[k] - product * weights[best]
        order[taken], taken, paid, cost = best, taken + 1, paid + (costs[best] > 0.0), cost + costs[best]
    for turn in range(taken - 1, -1, -1):
        for later in range(turn + 1, taken):
            weights[order[turn]] -= overlaps[turn, order[later]] * weights[order[later]]
    return Selection(weights, _deviance(dot(errors, errors) + floor, size, models, model) + cost)


@kernel
def select_regressors(values: np.ndarray, regressors: Candidates, models: ErrorModels) -> Selection:
    """Choose regressors by forward selection: with the usual MA coefficients, then with those of its residuals."""
    (columns, costs), whole = _with_shocks(regressors, values), copied(values)
    bridge(whole)
    weights, rest = _select(whole, columns, costs, models, _USUAL_MODEL).weights, copied(whole)
    for k in range(weights.size):
        for t in range(rest.size if weights[k] != 0.0 else 0):
            rest[t] -= weights[k] * columns[t, k]
    found = _select(whole, columns, costs, models, _likeliest_model(rest, models))
    return Selection(found.weights[: regressors.costs.size], found.deviance)
