"""The exact Gaussian likelihood of an ARMA process, for `LANES` parameter vectors at once.

Signs follow y[t] = ar[0] y[t-1] + ... + e[t] + ma[0] e[t-1] + ...

Parameters are partial autocorrelations, first the AR part's and then the MA part's: every point of the open cube
(-1, 1) is stationary and invertible. The Kalman filter starts from the stationary distribution and runs in
Chandrasekhar form, which updates two vectors instead of a covariance matrix. A constant series is filtered beside
the data, so that the mean and the variance drop out in closed form.
"""

import math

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


@kernel
def _run_two_state_filter(series: np.ndarray, work: np.ndarray) -> None:
    """Compute the sums of `_run_filter` for at most two states, in registers. The default search needs no more."""
    ar0, ar1 = load(work, AR), load(work, AR + 1)
    gain0 = change0 = load(work, _GAIN)
    gain1 = change1 = load(work, _GAIN + 1)
    variance = load(work, _COVARIANCE)
    state0 = state1 = mean0 = mean1 = data_data = data_mean = mean_mean = spread(0.0)
    determinant = spread(1.0)
    t = 0
    while t < series.size and (t < 2 or not all_below(variance, 1.0 + _SETTLED)):
        precision = 1.0 / variance
        error, mean_error = series[t] - state0, 1.0 - mean0
        weighted, mean_weighted = error * precision, mean_error * precision
        data_data = fma(error, weighted, data_data)
        data_mean = fma(error, mean_weighted, data_mean)
        mean_mean = fma(mean_error, mean_weighted, mean_mean)
        state0, state1 = fma(gain0, weighted, fma(ar0, state0, state1)), fma(gain1, weighted, ar1 * state0)
        mean0, mean1 = fma(gain0, mean_weighted, fma(ar0, mean0, mean1)), fma(gain1, mean_weighted, ar1 * mean0)
        determinant = determinant * variance
        reflection = (0.0 - change0) * precision
        moved0, moved1 = fma(ar0, change0, change1), ar1 * change0
        variance = fma(change0, reflection, variance)
        change0, change1 = fma(reflection, gain0, moved0), fma(reflection, gain1, moved1)
        gain0, gain1 = fma(reflection, moved0, gain0), fma(reflection, moved1, gain1)
        t += 1

    # In the steady state the errors have unit variance and the gain is the AR plus the MA coefficient.
    back0, back1 = ar0 - gain0, ar1 - gain1
    rest = series[t:]
    for i in range(rest.size):
        value = rest[i]
        error, mean_error = value - state0, 1.0 - mean0
        data_data = fma(error, error, data_data)
        data_mean = fma(error, mean_error, data_mean)
        mean_mean = fma(mean_error, mean_error, mean_mean)
        state0, state1 = fma(back0, state0, fma(gain0, value, state1)), fma(back1, state0, gain1 * value)
        mean0, mean1 = fma(back0, mean0, gain0 + mean1), fma(back1, mean0, gain1)
    save(work, _DATA_DATA, data_data)
    save(work, _DATA_MEAN, data_mean)
    save(work, _MEAN_MEAN, mean_mean)
    save(work, _DETERMINANT, determinant)
    save(work, _LAST_VARIANCE, variance)


@kernel
def one_step_errors(series: np.ndarray, work: np.ndarray, size: int) -> None:
    """Replace a series of mean zero by its errors under the first lane, once prepared; `STATE` is then its future."""
    variance, settled = work[_COVARIANCE, 0], False
    state = work[STATE, 0]
    for t in range(series.size):
        series[t] -= state
        weighted, before = series[t] if settled else series[t] / variance, state
        state = work[AR, 0] * before + work[STATE + 1, 0] + work[_GAIN, 0] * weighted
        for i in range(1, size):
            work[STATE + i, 0] = work[AR + i, 0] * before + work[STATE + i + 1, 0] + work[_GAIN + i, 0] * weighted
        if not settled:
            change = work[_CHANGE, 0]
            reflection = change / variance
            for i in range(size):
                gain, moved = work[_GAIN + i, 0], work[AR + i, 0] * change + work[_CHANGE + i + 1, 0]
                work[_GAIN + i, 0], work[_CHANGE + i, 0] = gain - reflection * moved, moved - reflection * gain
            variance -= change * reflection
            settled = t >= size and variance < 1.0 + _SETTLED
    work[STATE, 0] = state


@kernel
def evaluate(series: np.ndarray, work: np.ndarray, p: int, q: int) -> None:
    """Filter `series` under each lane's parameters; read the results with `profile` and `deviance`."""
    prepare(work, p, q)
    if max(p, q) <= 2:
        _run_two_state_filter(series, work)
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
