"""The exact Gaussian likelihood of an ARMA process, for `LANES` parameter vectors at once.

Signs follow y[t] = ar[0] y[t-1] + ... + e[t] + ma[0] e[t-1] + ...

Parameters are partial autocorrelations, first the AR part's and then the MA part's: every point of the open cube
(-1, 1) is stationary and invertible. The Kalman filter starts from the stationary distribution and runs in
Chandrasekhar form, which updates two vectors instead of a covariance matrix. A constant series is filtered beside
the data, so that the mean and the variance drop out in closed form.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.lanes import LANES, all_below, fma, load, save, spread

MAX_LAGS = 5
_BLOCK = 2 * MAX_LAGS + 2
# The workspace has one column a lane. These are the first rows of its blocks.
POINT, AR, MA, STATE, _MEAN_STATE, _GAIN, _CHANGE, _AR_COVARIANCE, _COVARIANCE, _SUMS = range(0, 10 * _BLOCK, _BLOCK)
_DATA_DATA, _DATA_MEAN, _MEAN_MEAN, _DETERMINANT, _LAST_VARIANCE = range(_SUMS, _SUMS + 5)
_ROWS = 10 * _BLOCK
_SETTLED = 1e-11
_FADED, _FLOOR = 1e-19, 1e-100  # the square of a response that no longer counts; what keeps one from being subnormal


@kernel
def workspace() -> np.ndarray:
    """Return the scratch rows that the other kernels here share. Callers fill the rows from `POINT` on."""
    return np.zeros((_ROWS, LANES))


@kernel
def _extend_polynomial(work: np.ndarray, block: int, order: int, partial_row: int) -> None:
    """Take one Durbin-Levinson step, from `order` coefficients to one more."""
    partial = load(work, partial_row)
    for j in range((order + 1) // 2):
        near, far = load(work, block + j), load(work, block + order - 1 - j)
        save(work, block + j, near - partial * far)
        save(work, block + order - 1 - j, far - partial * near)
    save(work, block + order, partial)


@kernel
def prepare(work: np.ndarray, p: int, q: int) -> None:
    """Derive the coefficients and the filter's stationary start from the partial autocorrelations."""
    size = max(p, q, 2)
    for i in range(size + 1):
        for block in (AR, MA, STATE, _MEAN_STATE, _GAIN, _CHANGE):
            save(work, block + i, 0.0)

    # Autocorrelations of the AR part alone; `unexplained` ends as its innovation variance.
    unexplained = spread(1.0)
    save(work, _AR_COVARIANCE, 1.0)
    for lag in range(1, size + q + 1):
        correlation = spread(0.0)
        for j in range(min(lag - 1, p)):
            correlation = fma(load(work, AR + j), load(work, _AR_COVARIANCE + lag - 1 - j), correlation)
        if lag <= p:
            partial = load(work, POINT + lag - 1)
            correlation = fma(partial, unexplained, correlation)
            unexplained = unexplained * (1.0 - partial * partial)
            _extend_polynomial(work, AR, lag - 1, POINT + lag - 1)
        save(work, _AR_COVARIANCE + lag, correlation)
    for j in range(q):
        _extend_polynomial(work, MA, j, POINT + p + j)
    for j in range(q):
        save(work, MA + j, 0.0 - load(work, MA + j))

    # The process' autocovariances are those of the AR part convolved with those of the MA part.
    scale = 1.0 / unexplained
    for shift in range(q + 1):
        weight = load(work, MA + shift - 1) if shift else spread(1.0)
        for j in range(q - shift):
            weight = fma(load(work, MA + j), load(work, MA + j + shift), weight)
        weight = weight * scale
        for lag in range(size + 1):
            term = weight * load(work, _AR_COVARIANCE + lag + shift)
            if shift:
                term = fma(weight, load(work, _AR_COVARIANCE + abs(lag - shift)), term + load(work, _COVARIANCE + lag))
            save(work, _COVARIANCE + lag, term)
    for i in range(max(p, q)):
        gain = load(work, _COVARIANCE + i + 1)
        for j in range(i):
            gain = gain - load(work, AR + j) * load(work, _COVARIANCE + i - j)
        save(work, _GAIN + i, gain)
        save(work, _CHANGE + i, gain)


@kernel
def _run_filter(series: np.ndarray, work: np.ndarray, size: int) -> None:
    """Filter with `size = max(p, q)` states."""
    variance = load(work, _COVARIANCE)
    precision = 1.0 / variance
    data_data = data_mean = mean_mean = spread(0.0)
    determinant = spread(1.0)
    settled = False
    for t in range(series.size):
        state, mean_state = load(work, STATE), load(work, _MEAN_STATE)
        error, mean_error = series[t] - state, 1.0 - mean_state
        weighted, mean_weighted = error * precision, mean_error * precision
        data_data = fma(error, weighted, data_data)
        data_mean = fma(error, mean_weighted, data_mean)
        mean_mean = fma(mean_error, mean_weighted, mean_mean)
        for i in range(size):
            ar, gain = load(work, AR + i), load(work, _GAIN + i)
            save(work, STATE + i, fma(gain, weighted, fma(ar, state, load(work, STATE + i + 1))))
            save(work, _MEAN_STATE + i, fma(gain, mean_weighted, fma(ar, mean_state, load(work, _MEAN_STATE + i + 1))))
        if not settled:
            determinant = determinant * variance
            change = load(work, _CHANGE)
            reflection = change * precision
            for i in range(size):
                gain, moved = load(work, _GAIN + i), fma(load(work, AR + i), change, load(work, _CHANGE + i + 1))
                save(work, _GAIN + i, gain - reflection * moved)
                save(work, _CHANGE + i, moved - reflection * gain)
            variance = variance - change * reflection
            precision = 1.0 / variance
            settled = t >= size and all_below(variance, 1.0 + _SETTLED)
    save(work, _DATA_DATA, data_data)
    save(work, _DATA_MEAN, data_mean)
    save(work, _MEAN_MEAN, mean_mean)
    save(work, _DETERMINANT, determinant)
    save(work, _LAST_VARIANCE, variance)


class _Sums(NamedTuple):
    """Sums of products over time, in lanes.

    `e` are the errors of a recursion that starts from zeros. `now` and `late` are its responses to a unit error at
    the first point and at the second, and `step` is the running total of `now`.
    """

    e_e: Any
    e_now: Any
    e_late: Any
    e_step: Any
    now_now: Any
    now_late: Any
    step_step: Any
    last_now: Any
    last_step: Any


@kernel
def _conditional_sums(series: np.ndarray, work: np.ndarray, p: int, q: int, with_mean: bool) -> _Sums:
    """Run the recursion of at most two AR and two MA terms. The sums that these orders do not need stay zero."""
    ar0, ar1 = 0.0 - load(work, AR), 0.0 - load(work, AR + 1)
    ma0, ma1 = 0.0 - load(work, MA), 0.0 - load(work, MA + 1)
    e = earlier = late = step = e_e = e_now = e_late = e_step = now_now = now_late = step_step = spread(0.0)
    now, total, last, before_last, t = spread(1.0), spread(0.0), 0.0, 0.0, 0
    while t < series.size and (t % 8 or not all_below(fma(now, now, late * late), _FADED)):
        value = fma(ar0, last, series[t]) if p else spread(series[t])
        value = fma(ar1, before_last, value) if p > 1 else value
        e, earlier = fma(ma0, e, fma(ma1, earlier, value) if q > 1 else value), e
        e_e, e_now, now_now = fma(e, e, e_e), fma(e, now, e_now), fma(now, now, now_now)
        if max(p, q) > 1:
            e_late, now_late = fma(e, late, e_late), fma(now, late, now_late)
        if with_mean:
            step = step + now
            e_step, step_step = fma(e, step, e_step), fma(step, step, step_step)
        now, late = fma(ma0, now, fma(ma1, late, _FLOOR) if q > 1 else spread(_FLOOR)), now
        last, before_last, t = series[t], last, t + 1
    for later in range(t, series.size):  # the responses have died out, and `step` stands still
        value = fma(ar0, series[later - 1], series[later]) if p else spread(series[later])
        value = fma(ar1, series[later - 2], value) if p > 1 else value
        value = fma(ma1, earlier, value) if q > 1 else value
        e, earlier = fma(ma0, e, value) if q else value, e
        e_e, total = fma(e, e, e_e), total + e
    e_step, step_step = fma(step, total, e_step), fma(step * step, series.size - t, step_step)
    return _Sums(e_e, e_now, e_late, e_step, now_now, now_late, step_step, late, step)


@kernel
def _two_state_sums(series: np.ndarray, work: np.ndarray, p: int, q: int, with_mean: bool) -> None:
    """Compute the results of `_run_filter` for at most two states, with no division a point. The default needs no more.

    The true errors are the conditional ones less a * `now` + b * `late`, where a and b are what the time before the
    series passes on. They have a known covariance P, so they integrate out as in a Bayesian regression.
    """
    sums = _conditional_sums(series, work, p, q, with_mean)
    ar0, ar1, ma0, ma1 = load(work, AR), load(work, AR + 1), load(work, MA), load(work, MA + 1)
    variance = load(work, _COVARIANCE)
    p00, p11 = variance - 1.0, ar1 * fma(ar1, variance, 2.0 * ma1) + ma1 * ma1
    p01 = ar1 * load(work, _COVARIANCE + 1) + ma1 * (ar0 + ma0)
    h00, h01, h11 = sums.now_now, sums.now_late, sums.now_now - sums.last_now * sums.last_now
    area = p00 * p11 - p01 * p01
    determinant = 1.0 + p00 * h00 + 2.0 * p01 * h01 + p11 * h11 + area * (h00 * h11 - h01 * h01)
    share = 1.0 / determinant
    w00, w01, w11 = (p00 + area * h11) * share, (p01 - area * h01) * share, (p11 + area * h00) * share
    a, b = w00 * sums.e_now + w01 * sums.e_late, w01 * sums.e_now + w11 * sums.e_late
    save(work, _DATA_DATA, sums.e_e - a * sums.e_now - b * sums.e_late)
    save(work, _DETERMINANT, determinant)
    save(work, _LAST_VARIANCE, determinant)  # which is no less than 1 either

    # The conditional errors of a constant series are rest * `step` + carried * `now` + ar1 * `late`.
    carried, rest, earlier_step = ar0 + ar1, 1.0 - ar0 - ar1, sums.last_step - sums.last_now
    step_now, step_late = 0.5 * (sums.last_step * sums.last_step + h00), 0.5 * (earlier_step * earlier_step + h11) + h01
    mean_now, mean_late = rest * step_now + carried * h00 + ar1 * h01, rest * step_late + carried * h01 + ar1 * h11
    mean_step = rest * sums.step_step + carried * step_now + ar1 * step_late
    e_mean = rest * sums.e_step + carried * sums.e_now + ar1 * sums.e_late
    save(work, _DATA_MEAN, e_mean - a * mean_now - b * mean_late)
    a, b = w00 * mean_now + w01 * mean_late, w01 * mean_now + w11 * mean_late
    save(work, _MEAN_MEAN, rest * mean_step + (carried - a) * mean_now + (ar1 - b) * mean_late)


@kernel
def _settled_errors(series: np.ndarray, work: np.ndarray, size: int) -> None:
    """Go on with `one_step_errors` once the gain stands still. Each step then waits for only one product and sum."""
    state, second, gain, second_gain = work[STATE, 0], work[STATE + 1, 0], work[_GAIN, 0], work[_GAIN + 1, 0]
    carry, second_carry = work[AR, 0] - gain, work[AR + 1, 0] - second_gain
    for t in range(series.size):
        value, before = series[t], state
        series[t] = value - state
        state = carry * before + (second + gain * value)
        second = second_carry * before + (work[STATE + 2, 0] + second_gain * value)
        for i in range(2, size):
            work[STATE + i, 0] = work[AR + i, 0] * before + work[STATE + i + 1, 0] + work[_GAIN + i, 0] * series[t]
    work[STATE, 0], work[STATE + 1, 0] = state, second


@kernel
def one_step_errors(series: np.ndarray, work: np.ndarray, size: int) -> None:
    """Replace a zero-mean series by its Kalman innovations under the first lane's model, after `prepare`."""
    variance, t = work[_COVARIANCE, 0], 0
    state, gain, change = work[STATE, 0], work[_GAIN, 0], work[_CHANGE, 0]
    # The first row of each block stays out of memory, which would hold up every step.
    while t < series.size and not (t > size and variance < 1.0 + _SETTLED):
        series[t] -= state
        precision = 1.0 / variance
        weighted, reflection, before = series[t] * precision, change * precision, state
        state = work[AR, 0] * before + work[STATE + 1, 0] + gain * weighted
        first = work[AR, 0] * change + work[_CHANGE + 1, 0]
        for i in range(1, size):
            own, moved = work[_GAIN + i, 0], work[AR + i, 0] * change + work[_CHANGE + i + 1, 0]
            work[STATE + i, 0] = work[AR + i, 0] * before + work[STATE + i + 1, 0] + own * weighted
            work[_GAIN + i, 0], work[_CHANGE + i, 0] = own - reflection * moved, moved - reflection * own
        variance -= change * reflection
        gain, change, t = gain - reflection * first, first - reflection * gain, t + 1
    work[STATE, 0], work[_GAIN, 0] = state, gain
    _settled_errors(series[t:], work, size)


@kernel
def evaluate(series: np.ndarray, work: np.ndarray, p: int, q: int, with_mean: bool) -> None:
    """Filter `series` under each lane's parameters; read the results with `profile` and `deviance`."""
    prepare(work, p, q)
    if max(p, q) <= 2:
        _two_state_sums(series, work, p, q, with_mean)
    else:
        _run_filter(series, work, max(p, q))


@kernel
def profile(work: np.ndarray, lane: int, length: int, with_mean: bool) -> tuple[float, float]:
    """Return the mean and the innovation variance that maximise a lane's likelihood."""
    level = work[_DATA_MEAN, lane] / work[_MEAN_MEAN, lane] if with_mean else 0.0
    return level, max((work[_DATA_DATA, lane] - level * work[_DATA_MEAN, lane]) / length, 1e-14)


@kernel
def deviance(work: np.ndarray, lane: int, length: int, with_mean: bool) -> float:
    """Return -2 log-likelihood per point, less `1 + log(2 pi)`; infinity where rounding broke the recursion."""
    variance = profile(work, lane, length, with_mean)[1]
    result = math.log(variance) + math.log(work[_DETERMINANT, lane]) / length
    return result if work[_LAST_VARIANCE, lane] > 1.0 - 1e-6 and math.isfinite(result) else math.inf
