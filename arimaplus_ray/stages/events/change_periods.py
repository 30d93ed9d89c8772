"""Find the periods in which a series changes, from the errors of rolling local forecasts (paper, section 3.5)."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, magnitude, moving_average, quantile, robust_scale
from ..evidence import STRONG_Z

_LEVEL_RATE = 0.3
_NEIGHBOURHOOD = 12  # in forecast lengths, each way


@kernel
def forecast_length(n: int) -> int:
    """Return the paper's m: how many points each local forecast covers."""
    return min(max(n // 12, 3), 7)


@kernel
def _mark_large_errors(values: np.ndarray, m: int, backward: bool, marked: np.ndarray) -> None:
    """Mark the `m` points of each local forecast whose mean error exceeds a robust threshold."""
    n = values.size
    means = moving_average(values, m)
    errors = np.empty(n - m)
    level = means[n - m] if backward else means[0]
    for count in range(n - m):
        t = n - 1 - count if backward else count
        level = (1.0 - _LEVEL_RATE) * level + _LEVEL_RATE * values[t]
        errors[count] = means[t - m if backward else t + 1] - level
    centre = quantile(errors, 0.5, False)  # a steady slope shifts every error alike
    for count in range(n - m):
        errors[count] -= centre
    largest = magnitude(errors)
    if largest <= 1000.0 * ROUNDING * magnitude(values):
        return
    # In a short series, one change makes up more than the fifth of the errors that `robust_scale` can ignore.
    usual = robust_scale(errors) if n >= 20 * m else quantile(errors, 0.6, True) / 0.8416
    limit = STRONG_Z * (1.0 + 12.0 / n) * max(usual, 0.002 * largest)
    for count in range(n - m):
        if abs(errors[count]) > limit:
            nearby = errors[max(count - _NEIGHBOURHOOD * m, 0) : count + _NEIGHBOURHOOD * m]
            if abs(errors[count]) > 0.7 * STRONG_Z * quantile(nearby, 0.5, True) / 0.6745:
                first = n - 1 - count - m if backward else count + 1
                for t in range(first - (not backward), first + m + backward):
                    marked[t] = True


@kernel
def change_periods(values: np.ndarray) -> np.ndarray:
    """Return rows of start and stop: the windows flagged from either direction, merged where they nearly touch."""
    n = values.size
    m = forecast_length(n)
    marked = np.zeros(n, np.bool_)
    _mark_large_errors(values, m, False, marked)
    _mark_large_errors(values, m, True, marked)
    periods, count = np.empty((n // m + 1, 2), np.int64), 0
    for t in range(n):
        if marked[t]:
            if count == 0 or t - periods[count - 1, 1] >= m:
                periods[count, 0] = t
                count += 1
            periods[count - 1, 1] = t + 1
    return periods[:count]
