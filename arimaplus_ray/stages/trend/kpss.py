"""The order of differencing, by repeated KPSS tests (paper, section 3.6)."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, dot, magnitude, mean, minus

_CRITICAL_VALUE = 0.463  # level stationarity at 5% (Kwiatkowski, Phillips, Schmidt and Shin, 1992)


@kernel
def difference(values: np.ndarray, times: int) -> np.ndarray:
    """Return the differences of the given order; for order 0, the array itself."""
    for _ in range(times):
        values = minus(values[1:], values)
    return values


@kernel
def is_constant(values: np.ndarray, size: float) -> bool:
    """Tell whether the values differ by no more than the rounding of numbers as large as `size`."""
    low = high = values[0]
    for t in range(values.size):
        low, high = min(low, values[t]), max(high, values[t])
    return high - low <= ROUNDING * size


@kernel
def kpss_statistic(values: np.ndarray, lags: int) -> float:
    """Return the statistic for level stationarity, with a Bartlett window of `lags`."""
    n = values.size
    level, unit = mean(values), 1.0 / magnitude(values)
    centred = np.empty(n)
    running = squares = 0.0
    for t in range(n):
        centred[t] = (values[t] - level) * unit
        running += centred[t]
        squares += running * running
    long_run = dot(centred, centred)
    for lag in range(1, lags + 1):
        long_run += 2.0 * (1.0 - lag / (lags + 1.0)) * dot(centred[lag:], centred)
    return squares / (n * long_run)


@kernel
def differencing_order(values: np.ndarray) -> int:
    """Return 0, 1 or 2. An exact line gives 1 even when it is too short for the test to reject anything."""
    size = magnitude(values)
    for order in range(2):
        if values.size < 3 or is_constant(values, size):
            return order
        steps = difference(values, 1)
        lags = int(3.0 * math.sqrt(values.size) / 13.0)  # the short window of Hyndman and Khandakar's auto.arima
        exact_line = order == 0 and is_constant(steps, size)
        if not exact_line and kpss_statistic(values, lags) <= _CRITICAL_VALUE:
            return order
        values = steps
    return 2
