"""Seasonal-trend decomposition by LOESS for one period, and its forecast by leaping (paper, section 3.4)."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, minus, moving_average
from .loess import loess, smooth_cycles

_PASSES = 2
_LEAP_SLOPE_RATE = 0.3
_LEAP_DAMPING = 0.98


@kernel
def trend_window(period: int, window: int) -> int:
    """Return the smallest odd trend window that does not compete with the seasonal one, as STL's authors advise."""
    return math.ceil(1.5 * period / (1.0 - 1.5 / window)) | 1


@kernel
def stl(values: np.ndarray, period: int, window: int, degree: int, start: np.ndarray) -> np.ndarray:
    """Return the STL season of two or more cycles, from the trend `start`, an odd seasonal `window` and a `degree`."""
    n = values.size
    trend, low = copied(start), np.empty(n)
    cycles = np.empty(n + 2 * period)
    seasonal = low
    for remaining in range(_PASSES - 1, -1, -1):
        smooth_cycles(minus(values, trend), period, window, degree, cycles)
        loess(moving_average(moving_average(moving_average(cycles, period), period), 3), (period + 1) | 1, low)
        seasonal = minus(cycles[period : period + n], low)
        if remaining:
            loess(minus(values, seasonal), trend_window(period, window), trend)
    return seasonal


@kernel
def leap(seasonal: np.ndarray, period: int, sloped: bool, length: int) -> np.ndarray:
    """Forecast each phase, to `length` points in all, by its last value; with `sloped`, plus a damped trend."""
    n = seasonal.size
    result = np.empty(max(length, n))
    assign(result[:n], seasonal)
    slopes = np.zeros(period)
    if sloped:
        for t in range(period, n):
            change, k = seasonal[t] - seasonal[t - period], t % period
            slopes[k] += (change - slopes[k]) * (1.0 if t < 2 * period else _LEAP_SLOPE_RATE)
    k = n % period
    for t in range(n, length):
        slopes[k] *= _LEAP_DAMPING
        result[t] = result[t - period] + slopes[k]
        k = k + 1 if k + 1 < period else 0
    return result
