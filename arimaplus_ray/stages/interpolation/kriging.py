"""Estimate missing points by Kalman smoothing of a local level model around a line (paper, section 3.1.2).

Without noise this is linear interpolation; with a constant level it is the regression line.
"""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import bridge, copied, fit_line, longest_gap, minus, robust_scale

_FAR_LAGS = (6, 40)  # the level's variance is measured over about the length of the gaps to be crossed
_FEWEST_PAIRS = 10
_SAMPLING_ERROR = 0.15  # an excess this small of the far variance over the near is taken for sampling error


@kernel
def _change_variance(values: np.ndarray, lag: int) -> float:
    """Return the mean squared change over `lag` points, with outliers clipped; NaN if too few pairs are known."""
    changes = minus(values[lag:], values)
    limit = 3.0 * robust_scale(changes) or math.inf
    total = count = 0.0
    for t in range(changes.size):
        if not math.isnan(changes[t]):
            total += min(abs(changes[t]), limit) ** 2
            count += 1.0
    return total / count if count >= _FEWEST_PAIRS else math.nan


@kernel
def krige(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values with each NaN estimated, and each point's leave-one-out prediction variance."""
    n = values.size
    intercept, slope = fit_line(values)
    rest = np.empty(n)
    for t in range(n):
        rest[t] = values[t] - intercept - slope * t
    lag = max(min(longest_gap(values), n // 8, _FAR_LAGS[1]), _FAR_LAGS[0])
    near, far = _change_variance(rest, 1), _change_variance(rest, min(lag, n))
    result, variances = copied(values), np.zeros(n)
    if not (near > 0.0 and far > 0.0):
        bridge(result)
        for t in range(n):
            variances[t] = 0.0 if near == 0.0 else math.inf
        return result, variances

    # Variances from here on are in units of `near`.
    level_variance = min(max((far / near - 1.0 - _SAMPLING_ERROR) / (lag - 1), 0.01 / lag), 1.0)
    noise = (1.0 - level_variance) / 2.0
    forward = np.empty(n)
    for backward in range(2):
        level, uncertainty = 0.0, 1e12
        for count in range(n):
            t = n - 1 - count if backward else count
            uncertainty += level_variance
            if not backward:
                forward[t], variances[t] = level, uncertainty
            else:
                share = variances[t] / (variances[t] + uncertainty)
                if math.isnan(values[t]):
                    result[t] = forward[t] + share * (level - forward[t]) + intercept + slope * t
                variances[t] = (share * uncertainty + noise) * near
            if not math.isnan(values[t]):
                gain = uncertainty / (uncertainty + noise)
                level += gain * (rest[t] - level)
                uncertainty = gain * noise
    return result, variances
