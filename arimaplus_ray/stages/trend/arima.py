"""The trend model: auto-ARIMA, its one-step history, its forecast and standard errors (paper, 3.6 and 3.7)."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.lanes import LANES
from ...kernels.numerics import assign, copied, dot, filled, magnitude, mean
from ..batch import Batch
from .kpss import difference, differencing_order, is_constant
from .likelihood import AR, MA, MAX_LAGS, POINT, STATE, evaluate, one_step_errors, prepare, profile
from .optimiser import MAX_PARAMETERS, Search, maximise, new_search

# A fitted model. `constant` is the mean of the differenced series; `partials` are what the search moves, AR then MA.
CANDIDATE = np.dtype(
    [
        ("p", np.int64),
        ("d", np.int64),
        ("q", np.int64),
        ("has_drift", np.bool_),
        ("log_likelihood", np.float64),
        ("aic", np.float64),
        ("variance", np.float64),
        ("constant", np.float64),
        ("ar", np.float64, (MAX_LAGS,)),
        ("ma", np.float64, (MAX_LAGS,)),
        ("partials", np.float64, (MAX_PARAMETERS,)),
    ],
    align=True,
)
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
    psi, first, second = np.empty(horizon), ar[0] if ar.size else 0.0, ar[1] if ar.size > 1 else 0.0
    last = before_last = 0.0  # they stay out of memory, which would hold up every step
    for lag in range(horizon):
        response = 1.0 if lag == 0 else ma[lag - 1] if lag <= ma.size else 0.0
        for i in range(2, min(lag, ar.size)):
            response += ar[i] * psi[lag - 1 - i]
        last, before_last = first * last + (second * before_last + response), last
        psi[lag] = last
        if lag >= MAX_LAGS and abs(last) + abs(before_last) < 1e-100 and magnitude(psi[lag - MAX_LAGS : lag]) < 1e-100:
            for later in range(lag, horizon):  # subnormal numbers are slow
                psi[later] = 0.0
            break
    for _ in range(d):
        total = 0.0
        for lag in range(horizon):
            psi[lag] = total = total + psi[lag]
    return psi


@kernel
def shock_response(model: Record, horizon: int) -> np.ndarray:
    """Return a candidate's `psi_weights`."""
    return psi_weights(model.ar[: model.p], model.ma[: model.q], model.d, horizon)


@kernel
def _set_point(work: np.ndarray, point: np.ndarray) -> None:
    """Copy the optimiser's parameters into every SIMD lane of the workspace."""
    for i in range(point.size):
        for lane in range(LANES):
            work[POINT + i, lane] = point[i]


@kernel
def _warm_start(known: np.ndarray, model: Record) -> None:
    """Set a model's starting values from the best fitted model nested in it, so that more terms never fit worse."""
    best = -1
    for number in range(known.size):
        nested = known[number].p <= model.p and known[number].q <= model.q
        if nested and (best < 0 or known[number].log_likelihood > known[best].log_likelihood):
            best = number
    if best >= 0:
        smaller = known[best]
        assign(model.partials[: smaller.p], smaller.partials[:])
        assign(model.partials[model.p : model.p + smaller.q], smaller.partials[smaller.p :])


@kernel
def _fit_candidate(
    series: np.ndarray, centre: float, unit: float, with_mean: bool, search: Search, model: Record
) -> None:
    """Fit a model by maximum likelihood, from its orders and starting values. The data are `centre + unit * series`."""
    p, q, n = model.p, model.q, series.size
    point, work = model.partials[: p + q], search.work
    fit = maximise(series, p, q, with_mean, point, search)
    for i in range(p + q):
        if work[POINT + i, 0] != point[i]:  # the search usually ends with its result in the first lane
            _set_point(work, point)
            evaluate(series, work, p, q, with_mean)
    level, variance = profile(work, 0, n, with_mean)
    model.log_likelihood = -0.5 * n * (fit + 1.0 + math.log(2.0 * math.pi) + 2.0 * math.log(unit))
    model.aic = -2.0 * model.log_likelihood + 2.0 * (p + q + with_mean + 1)
    model.variance = variance * unit * unit
    model.constant = centre + level * unit
    for i in range(p):
        model.ar[i] = work[AR + i, 0]
    for i in range(q):
        model.ma[i] = work[MA + i, 0]


@kernel
def _standardise(series: np.ndarray, centre: float) -> tuple[np.ndarray, float]:
    """Return (series - centre) / unit, which has mean square 1, and that unit."""
    result = copied(series)
    for t in range(result.size):
        result[t] -= centre
    unit = magnitude(result)
    for t in range(result.size):
        result[t] /= unit
    spread = math.sqrt(dot(result, result) / result.size)
    share = 1.0 / spread
    for t in range(result.size):
        result[t] *= share
    return result, unit * spread


@kernel
def _rank(fitted: np.ndarray, low: int, table: np.ndarray) -> int:
    """Copy the models to `table` in order of AIC, but for those that only served as starting points."""
    kept = 0
    for model in fitted:
        if model.p + model.q >= low:
            at = kept
            while at > 0 and model.aic < table[at - 1].aic:
                table[at] = table[at - 1]
                at -= 1
            table[at] = model
            kept += 1
    return kept


@kernel
def fit_candidates(values: np.ndarray, orders: Orders, search: Search, table: np.ndarray) -> int:
    """Fill the start of `table` with fitted models, best AIC first, and return how many."""
    fitted = np.zeros(table.size, CANDIDATE)
    fixed = orders.d >= 0
    d = orders.d if fixed else differencing_order(values)
    series = difference(values, d)
    size = magnitude(values)
    may_have_mean = d == 0 or (d == 1 and (orders.drift or not fixed))
    if is_constant(series, size) and (may_have_mean or magnitude(series) <= 1e-13 * size):
        # Nothing is left to model, and the likelihood is unbounded.
        exact = fitted[0]
        exact.d, exact.has_drift = d, d == 1 and may_have_mean
        exact.constant = series[0] if d == 0 else mean(series) if may_have_mean else 0.0
        exact.log_likelihood = exact.aic = math.nan
        return _rank(fitted[:1], 0, table)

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
                model = fitted[count]
                model.p, model.d, model.q, model.has_drift = p, d, q, with_mean and d == 1
                _warm_start(fitted[:count], model)
                _fit_candidate(scaled, centre, unit, with_mean, search, model)
                count += 1
    return _rank(fitted[:count], high if fixed else orders.low, table)


@kernel
def predict(values: np.ndarray, model: Record, work: np.ndarray, trend: np.ndarray) -> None:
    """Write one-step predictions of `values` to `trend` (the first `d` are the values themselves), then forecasts."""
    p, d, q, n = model.p, model.d, model.q, values.size
    series = copied(difference(values, d))
    for t in range(series.size):
        series[t] -= model.constant
    _set_point(work, model.partials[: p + q])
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
            state[i] = model.ar[i] * expected + state[i + 1]
        expected += model.constant
        slope = slope + expected if d == 2 else expected
        level = level + slope if d else expected
        trend[t] = level


@kernel
def predict_span(values: np.ndarray, window: int, model: Record, work: np.ndarray, trend: np.ndarray) -> None:
    """Write forecasts from the last `window` points to `trend`, and one-step predictions for the whole history."""
    recent = values.size - window
    predict(values[recent:], model, work, trend[recent:])
    if recent:
        seam = recent + min(window, _WARM_UP)  # the window's own filter starts cold
        predict(values[:seam], model, work, trend[:seam])


@kernel
def standard_errors(model: Record, result: np.ndarray) -> None:
    """Write the standard errors of the forecasts 1, 2, ... steps ahead."""
    psi = shock_response(model, result.size)
    total = 0.0
    for h in range(result.size):
        total += psi[h] * psi[h]
        result[h] = math.sqrt(total * model.variance)


@kernel
def model_trends(
    batch: Batch, values: np.ndarray, windows: np.ndarray, orders: Orders, intermittent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit each series' last `windows[i]` points (section 3.11.2). An `intermittent` one gets an ARIMA(0,1,1).

    Returns the trend and its standard error over every span, every `CANDIDATE`, and their offsets by series.
    """
    count = batch.fitted.size
    most = (orders.p + 1) * (orders.q + 1) if orders.d >= 0 else (orders.high + 1) * (orders.high + 2)
    trend, error = np.empty(values.size), np.empty(values.size)
    candidates, offsets = np.empty(count * most, CANDIDATE), np.zeros(count + 1, np.int64)
    search = new_search()
    for i in range(count):
        start, stop = batch.offsets[i], batch.offsets[i + 1]
        end = start + batch.fitted[i]
        recent = end - windows[i]
        own = Orders(0, 0, 0, 1, 1, False) if intermittent[i] else orders
        table = candidates[offsets[i] : offsets[i] + most]
        offsets[i + 1] = offsets[i] + fit_candidates(values[recent:end], own, search, table)
        best = table[0]
        predict_span(values[start:end], windows[i], best, search.work, trend[start:stop])
        assign(error[start:end], filled(end - start, math.sqrt(best.variance)))
        standard_errors(best, error[end:stop])
    return trend, error, candidates[: offsets[count]], offsets
