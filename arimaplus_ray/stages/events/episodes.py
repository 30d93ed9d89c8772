"""Find episodes: runs of weeks or months, such as a lockdown, that are unlike the same ones of the years around.

They are too long to be spikes, and the search for steps only sees them once the seasons are known. Left in, one
hides the yearly season from its test, or is repeated as part of it.
"""

import math

import numpy as np

from ...calendars.units import WEEK, YEAR
from ...kernels.jit import kernel
from ...kernels.numerics import ROUNDING, magnitude, minus, quantile
from ..batch import Batch
from ..evidence import EXPECTED_Z, FEWEST_REPEATS, OUTLIER_Z

_YEARS_EACH_WAY = 2


@kernel
def _yearly_excess(values: np.ndarray, t: int, period: int, growth: float) -> float:
    """Return a point's deviation from the same point of nearby years, allowing for one other unusual year."""
    result = 0.0
    for sign in (-1.0, 1.0):
        before = after = -math.inf
        least = second = math.inf
        for years in range(-_YEARS_EACH_WAY, _YEARS_EACH_WAY + 1):
            other = t + years * period
            if years and 0 <= other < values.size:
                gap = sign * (values[t] - values[other] + years * growth)
                before, after = (max(before, gap), after) if years < 0 else (before, max(after, gap))
                least, second = min(least, gap), min(second, max(least, gap))
        result += sign * max(min(before, after, second) if t + period < values.size else least, 0.0)
    return result


@kernel
def _has_ended(values: np.ndarray, end: int, period: int, growth: float, scale: float) -> bool:
    """Tell whether an episode is over: a year has passed, or the points since match the earlier years."""
    needed, total = max(period // 12, 2), 0.0
    for t in range(end, values.size if end + period > values.size else 0):
        total += min(abs(values[t] - values[t - period] - growth), abs(_yearly_excess(values, t, period, growth)))
    return values.size - end >= needed and total <= EXPECTED_Z / 2.0 * scale * (values.size - end)


@kernel
def _mark_episodes(history: np.ndarray, period: int, flagged: np.ndarray) -> None:
    n, positive = history.size, True
    for t in range(n):
        positive &= history[t] > 0.0
    values = np.empty(n)
    for t in range(n):
        values[t] = math.log(history[t]) if positive else history[t]
    changes = minus(values[period:], values)
    growth = quantile(changes, 0.5, False)
    for t in range(n - period):
        changes[t] -= growth
    scale = quantile(changes, 0.5, True) / 0.6745
    if scale <= 100.0 * ROUNDING * (1.0 if positive else magnitude(values)) or magnitude(changes) < OUTLIER_Z * scale:
        return
    start = clear = 0
    previous = 0.0
    for t in range(period, n):
        score = _yearly_excess(values, t, period, growth) / scale
        score = score if abs(score) > EXPECTED_Z else 0.0
        if score * previous <= 0.0:
            is_episode = clear >= 2 and t - start <= 3 * period // 2
            for inside in range(start, t if is_episode and _has_ended(values, t, period, growth, scale) else 0):
                flagged[inside] = True
            start, clear = t, 0
        clear += abs(score) > OUTLIER_Z
        previous = score


@kernel
def find_episodes(batch: Batch, values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Mark the `usable` points of each episode, in weekly to quarterly series."""
    flagged = np.zeros(values.size, np.bool_)
    for i in range(batch.fitted.size):
        start, n, period = batch.offsets[i], batch.fitted[i], round(YEAR / batch.step[i])
        if batch.step[i] >= WEEK and period >= 4 and n >= FEWEST_REPEATS * period:
            _mark_episodes(values[start : start + n], period, flagged[start:])
            for t in range(start, start + n):
                flagged[t] &= usable[t]
    return flagged
