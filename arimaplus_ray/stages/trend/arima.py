"""The trend model: auto-ARIMA, its one-step history, its forecast and standard errors (paper, 3.6 and 3.7)."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import assign, copied, dot, filled, magnitude, mean
from ..batch import Batch
from .kpss import difference, differencing_order, is_constant
from .likelihood import AR, MA, MAX_LAGS, POINT, STATE, evaluate, one_step_errors, prepare, profile
from .optimiser import MAX_PARAMETERS, Search, maximise, new_search

# Columns of a candidate's row. The coefficients follow, `MAX_LAGS` columns for each of AR and MA.
P, D, Q, HAS_DRIFT, LOG_LIKELIHOOD, AIC, VARIANCE, CONSTANT, AR_COLUMNS = range(9)
MA_COLUMNS = AR_COLUMNS + MAX_LAGS
PARTIALS = MA_COLUMNS + MAX_LAGS
COLUMNS = PARTIALS + MAX_PARAMETERS
_WARM_UP = 100


class Orders(NamedTuple):
    """Which models to try: every p + q from `low` to `high`, or the one `(p, d, q)` if `d` is not negative."""

    low: int
    high: int
    p: int = 0
    d: int = -1
    q: int = 0
    drift: bool = False


@kernel
def psi_weights(ar: np.ndarray, ma: np.ndarray, d: int, horizon: int) -> np.ndarray:
    """Return the response to one unit shock at lags 0 to `horizon - 1`, differencing included."""
    psi = np.empty(horizon)
    for lag in range(horizon):
        response = 1.0 if lag == 0 else ma[lag - 1] if lag <= ma.size else 0.0
        for i in range(min(lag, ar.size)):
            response += ar[i] * psi[lag - 1 - i]
        psi[lag] = response if abs(response) > 1e-100 else 0.0  # subnormal numbers are slow
    for _ in range(d):
        for lag in range(1, horizon):
            psi[lag] += psi[lag - 1]
    return psi


@kernel
def _set_point(work: np.ndarray, point: np.ndarray) -> None:
    for i in range(point.size):
        for lane in range(LANES):
            work[POINT + i, lane] = point[i]


@kernel
def _warm_start(known: np.ndarray, p: int, q: int, point: np.ndarray) -> None:
    """Start from the likeliest fitted model that this one contains, so that more terms never fit worse."""
    best = -1
    for row in range(known.shape[0]):
        nested = known[row, P] <= p and known[row, Q] <= q
        if nested and (best < 0 or known[row, LOG_LIKELIHOOD] > known[best, LOG_LIKELIHOOD]):
            best = row
    for i in range(p + q):
        point[i] = 0.0
    if best >= 0:
        known_p = int(known[best, P])
        for i in range(known_p):
            point[i] = known[best, PARTIALS + i]
        for i in range(int(known[best, Q])):
            point[p + i] = known[best, PARTIALS + known_p + i]


@kernel
def _fit_candidate(
    series: np.ndarray, centre: float, unit: float, with_mean: bool, search: Search, row: np.ndarray
) -> None:
    """Complete a row whose orders and starting point are set. The data are `centre + unit * series`."""
    p, q, n = int(row[P]), int(row[Q]), series.size
    point, work = row[PARTIALS : PARTIALS + p + q], search.work
    fit = maximise(series, p, q, with_mean, point, search)
    for i in range(p + q):
        if work[POINT + i, 0] != point[i]:  # the search usually ends with its result in the first lane
            _set_point(work, point)
            evaluate(series, work, p, q)
    level, variance = profile(work, 0, n, with_mean)
    row[LOG_LIKELIHOOD] = -0.5 * n * (fit + 1.0 + math.log(2.0 * math.pi) + 2.0 * math.log(unit))
    row[AIC] = -2.0 * row[LOG_LIKELIHOOD] + 2.0 * (p + q + with_mean + 1)
    row[VARIANCE] = variance * unit * unit
    row[CONSTANT] = centre + level * unit
    for i in range(p):
        row[AR_COLUMNS + i] = work[AR + i, 0]
    for i in range(q):
        row[MA_COLUMNS + i] = work[MA + i, 0]


@kernel
def _standardise(series: np.ndarray, centre: float) -> tuple[np.ndarray, float]:
    """Return the series around `centre` with unit mean square, and that unit: the search never sees the user's."""
    result = copied(series)
    for t in range(result.size):
        result[t] -= centre
    unit = magnitude(result)
    for t in range(result.size):
        result[t] /= unit
    spread = math.sqrt(dot(result, result) / result.size)
    for t in range(result.size):
        result[t] /= spread
    return result, unit * spread


@kernel
def _rank(table: np.ndarray, count: int, low: int) -> int:
    """Drop the models that only served as starting points, and sort the others by AIC."""
    kept = 0
    for row in range(count):
        if table[row, P] + table[row, Q] < low:
            continue
        for column in range(COLUMNS):
            table[kept, column] = table[row, column]
        at = kept
        while at > 0 and table[at, AIC] < table[at - 1, AIC]:
            for column in range(COLUMNS):
                table[at, column], table[at - 1, column] = table[at - 1, column], table[at, column]
            at -= 1
        kept += 1
    return kept


@kernel
def fit_candidates(values: np.ndarray, orders: Orders, search: Search, table: np.ndarray) -> int:
    """Fill rows of the zeroed `table` with fitted models, best AIC first, and return how many."""
    fixed = orders.d >= 0
    d = orders.d if fixed else differencing_order(values)
    series = difference(values, d)
    size = magnitude(values)
    may_have_mean = d == 0 or (d == 1 and (orders.drift or not fixed))
    if is_constant(series, size) and (may_have_mean or magnitude(series) <= 1e-13 * size):
        # Nothing is left to model, and the likelihood is unbounded.
        table[0, D], table[0, HAS_DRIFT] = d, d == 1 and may_have_mean
        table[0, CONSTANT] = series[0] if d == 0 else mean(series) if may_have_mean else 0.0
        table[0, LOG_LIKELIHOOD] = table[0, AIC] = math.nan
        return 1

    # A search leaves at least three points for each coefficient.
    high = orders.p + orders.q if fixed else min(orders.high, max(series.size // 3 - 1, orders.low))
    count = 0
    for with_mean in (False, True):
        if (with_mean and not may_have_mean) or (not with_mean and (d == 0 or (fixed and may_have_mean))):
            continue
        centre = mean(series) if with_mean else 0.0
        scaled, unit = _standardise(series, centre)
        for total in range(high + 1):
            for p in range(total + 1):
                q = total - p
                if fixed and (p > orders.p or q > orders.q):
                    continue
                row = table[count]
                row[P], row[D], row[Q], row[HAS_DRIFT] = p, d, q, with_mean and d == 1
                _warm_start(table[:count], p, q, row[PARTIALS:])
                _fit_candidate(scaled, centre, unit, with_mean, search, row)
                count += 1
    return _rank(table, count, high if fixed else orders.low)


@kernel
def predict(values: np.ndarray, model: np.ndarray, work: np.ndarray, trend: np.ndarray) -> None:
    """Write one-step predictions of `values` to `trend`, and forecasts to the rest of it.

    The first `d` points have no prediction and stand for themselves.
    """
    p, d, q, n = int(model[P]), int(model[D]), int(model[Q]), values.size
    series = copied(difference(values, d))
    for t in range(series.size):
        series[t] -= model[CONSTANT]
    _set_point(work, model[PARTIALS : PARTIALS + p + q])
    prepare(work, p, q)
    states = max(p, q)
    one_step_errors(series, work, states)
    for t in range(n):
        trend[t] = values[t] - series[t - d] if t >= d else values[t]

    state = filled(MAX_LAGS + 1, 0.0)
    for i in range(states):
        state[i] = work[STATE + i, 0]
    level, slope = values[n - 1], values[n - 1] - values[n - 2]
    for t in range(n, trend.size):
        expected = state[0] if abs(state[0]) > 1e-280 else 0.0
        for i in range(states):
            state[i] = model[AR_COLUMNS + i] * expected + state[i + 1]
        expected += model[CONSTANT]
        slope = slope + expected if d == 2 else expected
        level = level + slope if d else expected
        trend[t] = level


@kernel
def predict_span(values: np.ndarray, window: int, model: np.ndarray, work: np.ndarray, trend: np.ndarray) -> None:
    """Forecast from the last `window` points, and let the same model explain the history before them too."""
    recent = values.size - window
    predict(values[recent:], model, work, trend[recent:])
    if recent:
        seam = recent + min(window, _WARM_UP)  # the window's own filter starts cold
        predict(values[:seam], model, work, trend[:seam])


@kernel
def standard_errors(model: np.ndarray, result: np.ndarray) -> None:
    """Write the standard errors of the forecasts 1, 2, ... steps ahead."""
    ar, ma = model[AR_COLUMNS : AR_COLUMNS + int(model[P])], model[MA_COLUMNS : MA_COLUMNS + int(model[Q])]
    psi = psi_weights(ar, ma, int(model[D]), result.size)
    total = 0.0
    for h in range(result.size):
        total += psi[h] * psi[h]
        result[h] = math.sqrt(total * model[VARIANCE])


@kernel
def model_trends(
    batch: Batch, values: np.ndarray, windows: np.ndarray, orders: Orders, intermittent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit each series' last `windows[i]` points (section 3.11.2). An `intermittent` one gets an ARIMA(0,1,1).

    Returns the trend and its standard error over every span, all candidates' rows, and their offsets by series.
    """
    count = batch.fitted.size
    most = (orders.p + 1) * (orders.q + 1) if orders.d >= 0 else (orders.high + 1) * (orders.high + 2)
    trend, error = np.empty(values.size), np.empty(values.size)
    candidates, offsets = np.empty((count * most, COLUMNS)), np.zeros(count + 1, np.int64)
    search = new_search()
    for i in range(count):
        start, stop = batch.offsets[i], batch.offsets[i + 1]
        end = start + batch.fitted[i]
        recent = end - windows[i]
        own = Orders(0, 0, 0, 1, 1, False) if intermittent[i] else orders
        table = candidates[offsets[i] : offsets[i] + most]
        for row in range(most):
            for column in range(COLUMNS):
                table[row, column] = 0.0
        offsets[i + 1] = offsets[i] + fit_candidates(values[recent:end], own, search, table)
        best = table[0]
        predict_span(values[start:end], windows[i], best, search.work, trend[start:stop])
        assign(error[start:end], filled(end - start, math.sqrt(best[VARIANCE])))
        standard_errors(best, error[end:stop])
    return trend, error, candidates[: offsets[count]], offsets
