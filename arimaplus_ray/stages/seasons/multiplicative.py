"""Choose between additive and multiplicative seasonality for each series."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import mean
from ..batch import Batch
from .patterns import cycle_trend

# Logarithms are taken this share of the mean above zero, so that a near-zero value does not dominate them.
LOG_OFFSET = 0.03
ADDITIVE_OFFSET = 10.0  # times the range, for negative values; so far from zero, the logarithm is nearly linear


@kernel
def _misfit(values: np.ndarray, trend: np.ndarray, roots: np.ndarray, period: int, proportional: bool) -> float:
    """Return the sum of |error| / sqrt(trend) of a fixed seasonal pattern, additive or `proportional` to the trend."""
    joint, squares = np.zeros(period), np.zeros(period)
    k = 0
    for t in range(values.size):
        weight = 1.0 if proportional else roots[t] * roots[t]
        joint[k] += (values[t] - trend[t]) * weight
        squares[k] += trend[t] if proportional else weight
        k = k + 1 if k + 1 < period else 0
    for k in range(period):
        joint[k] /= squares[k]
    total, k = 0.0, 0
    for t in range(values.size):
        size = trend[t] if proportional else 1.0
        total += abs(values[t] - trend[t] - size * joint[k]) * roots[t]
        k = k + 1 if k + 1 < period else 0
    return total


@kernel
def choose_log_offsets(batch: Batch, values: np.ndarray, periods: np.ndarray, preference: np.ndarray) -> np.ndarray:
    """Return each series' offset for log(y + offset); NaN if additive seasons fit better, or its `periods` is 0."""
    log_offsets = np.empty(periods.size)
    for i in range(periods.size):
        log_offsets[i] = math.nan
        n, period = batch.fitted[i], periods[i]
        if period < 2 or n < 2 * period:
            continue
        history = values[batch.offsets[i] : batch.offsets[i] + n]
        log_offset, shifted, positive = LOG_OFFSET * mean(history), np.empty(n), True
        for t in range(n):
            shifted[t] = history[t] + log_offset
            positive &= history[t] >= 0.0
        trend, roots = cycle_trend(shifted, period), np.empty(n)
        for t in range(n):
            positive &= trend[t] > 2.0 * log_offset
            roots[t] = 1.0 / math.sqrt(trend[t])
        added = preference[i] * _misfit(shifted, trend, roots, period, False) if positive else 0.0
        if positive and _misfit(shifted, trend, roots, period, True) < added:
            log_offsets[i] = log_offset
    return log_offsets
