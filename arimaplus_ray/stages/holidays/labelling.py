"""Tell from the holidays whether a week is dated by its first day or by its last."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, magnitude, mean_size, quantile, robust_scale
from ..batch import Batch
from .windows import Calendar, locate_windows

_REACH = 4  # points on each side, whose median is the level
_NEEDED_SQUARE = 9.0  # of a sub-holiday's score; also what it costs to use one


@kernel
def _surprises(values: np.ndarray) -> np.ndarray:
    """Return each point's distance from the level around it, in standard deviations."""
    result = np.empty(values.size)
    for t in range(values.size):
        result[t] = values[t] - quantile(values[max(t - _REACH, 0) : t + _REACH + 1], 0.5, False)
    scale = max(robust_scale(result), 0.1 * mean_size(result), 1000.0 * ROUNDING * magnitude(values), 1e-300)
    for t in range(values.size):
        result[t] /= scale
    return result


@kernel
def _explained(rows: np.ndarray, surprises: np.ndarray, observed: np.ndarray) -> float:
    """Return how much of the surprises' squares the sub-holidays explain, each by its median, less their cost."""
    n, gain, count = surprises.size, 0.0, 0
    highest, lowest, own, points = np.zeros(n), np.zeros(n), np.empty(rows.size), np.empty(rows.size, np.int64)
    for k in range(rows.size):
        row = rows[k]
        if row.point < n and observed[row.point]:
            own[count], points[count] = surprises[row.point], row.point
            count += 1
        if count and (k + 1 == rows.size or rows[k + 1].holiday != row.holiday or rows[k + 1].place != row.place):
            effect = quantile(own[:count], 0.5, False)
            if count * effect**2 > _NEEDED_SQUARE * (math.pi / 2.0):  # a median varies more than a mean
                gain -= _NEEDED_SQUARE
                for t in points[:count]:
                    highest[t], lowest[t] = max(highest[t], effect), min(lowest[t], effect)
            count = 0
    for t in range(n):
        gain += surprises[t] ** 2 - (surprises[t] - highest[t] - lowest[t]) ** 2
    return gain


@kernel
def turning_gains(
    batch: Batch, values: np.ndarray, observed: np.ndarray, presumed: Calendar, turned: Calendar
) -> np.ndarray:
    """Return how much better the `turned` calendar explains each series that it dates differently."""
    gains = np.zeros(batch.fitted.size)
    for i in range(gains.size):
        if presumed.lag[i] != turned.lag[i]:
            start, end = batch.offsets[i], batch.offsets[i] + batch.fitted[i]
            clock, surprises = batch.clock[start:end], _surprises(values[start:end])
            gains[i] = _explained(locate_windows(turned, i, clock, batch.step[i]), surprises, observed[start:end])
            gains[i] -= _explained(locate_windows(presumed, i, clock, batch.step[i]), surprises, observed[start:end])
    return gains
