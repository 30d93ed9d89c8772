"""Test each change period for a break, and align the history before it with what follows (paper, section 3.5)."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.exponentials import logarithms
from ...kernels.jit import Record, kernel
from ...kernels.numerics import assign, copied, extremes, f_to_z, filled, fit_line, minus, quantile, value_range
from ..batch import Batch
from ..evidence import OUTLIER_Z
from ..interpolation.gaps import back_fill
from ..interpolation.kriging import krige
from .change_periods import change_periods, forecast_length
from .spikes import LONGEST_SPIKE

# A change spans the points from `begin` up to `end`, the first at the new level. `level` and `slope` are what changed.
CHANGE = np.dtype(
    [("series", np.int64), ("begin", np.int64), ("end", np.int64), ("level", np.float64), ("slope", np.float64)]
)
CHOW_SCORE = 2.33  # a level of 1%
_SHORTEST, _SHORTEST_IF_CLEAR = 20, 8
_LONGEST_SIDE = 60


class Sizes(NamedTuple):
    """The smallest steps that count, in standard deviations of the noise around them."""

    usual: float
    brief: float  # in a short series, or in the last few points
    in_logs: float = 0.0  # in the logarithms of a positive series, so that compound growth is no staircase


class Line(NamedTuple):
    """A fitted line, and its residuals' sums of products at lags 0 and 1."""

    level: float  # at index 0
    slope: float
    squares: float
    lagged: float


@kernel
def _line(values: np.ndarray, start: int, stop: int) -> Line:
    """Fit a line to a stretch, skipping NaN."""
    intercept, slope = fit_line(values[start:stop])
    squares = lagged = previous = 0.0
    for t in range(start, stop):
        if not math.isnan(values[t]):
            residual = values[t] - intercept - slope * (t - start)
            squares += residual * residual
            lagged += residual * previous
            previous = residual
    return Line(intercept - slope * start, slope, squares, lagged)


@kernel
def _variance_inflation(squares: float, lagged: float) -> float:
    """Return (1 + r) / (1 - r), by which a lag-1 autocorrelation r inflates the variance of a mean."""
    correlation = min(max(lagged / squares, 0.0), 0.99) if squares > 0.0 else 0.0
    return (1.0 + correlation) / (1.0 - correlation)


@kernel
def chow_statistic(values: np.ndarray, first: int, begin: int, end: int, last: int) -> float:
    """Return Chow's F for one line against two, through `values[first:begin]` and `values[end:last]`."""
    both = copied(values[first:last])
    assign(both[begin - first : end - first], filled(end - begin, math.nan))
    apart = _line(values, first, begin).squares + _line(values, end, last).squares
    return (_line(both, 0, both.size).squares - apart) / 2.0 / (apart / (begin - first + last - end - 4))


@kernel
def _narrow(values: np.ndarray, first: int, begin: int, end: int, last: int) -> tuple[int, int]:
    """Shrink a change period to the points that belong with neither side, by penalised least squares."""
    sides = np.empty((2, 2))
    squares = 0.0
    for side, (start, stop) in enumerate(((first, begin), (end, last))):
        level, slope, spread, _ = _line(values, start, stop)
        # A slope from a few points extrapolates badly, so it is shrunk by its sampling variance.
        signal = slope * slope * (stop - start) ** 3 / 12.0
        kept = (
            slope * max(1.0 - 4.0 * spread / (stop - start) / signal, 0.0) if signal > 0.0 and stop - start > 3 else 0.0
        )
        sides[side, 0], sides[side, 1] = level + (slope - kept) * (start + stop - 1) / 2.0, kept
        squares += spread
    gap = sides[1, 0] - sides[0, 0] + (sides[1, 1] - sides[0, 1]) * (begin + end) / 2.0
    penalty = max(6.0 * squares / max(begin - first + last - end - 4, 1), 0.03 * gap * gap)
    left = right = best_left = 0.0
    at_left, best, choice = begin, math.inf, (begin, end)
    for t in range(begin, end + 1):
        if left <= best_left:
            best_left, at_left = left, t
        if best_left - right < best:
            best, choice = best_left - right, (at_left, t)
        if t < end:
            left += (values[t] - sides[0, 0] - sides[0, 1] * t) ** 2 - penalty
            right += (values[t] - sides[1, 0] - sides[1, 1] * t) ** 2 - penalty
    return choice


@kernel
def _count(flags: np.ndarray) -> int:
    total = 0
    for t in range(flags.size):
        total += flags[t]
    return total


@kernel
def _is_intermittent(before: np.ndarray, after: np.ndarray) -> bool:
    """Tell whether both sides often take the same minimum value. A burst of sales between zeros is no level shift."""
    floor = min(extremes(before)[0], extremes(after)[0])
    return quantile(before, 0.15, False) == floor and quantile(after, 0.15, False) == floor


@kernel
def _level_change(values: np.ndarray, first: int, begin: int, end: int, last: int, smallest: float, m: int) -> float:
    """Return the change of level between two stable periods; NaN unless Chow's test and its size make it a break."""
    side = _LONGEST_SIDE
    while True:  # where the series wanders, only the points near the change say where it stood
        start, stop = max(first, begin - side), min(last, end + side)
        before, after = _line(values, start, begin), _line(values, end, stop)
        inflation = _variance_inflation(before.squares + after.squares, before.lagged + after.lagged)
        if inflation < 2.0 or side < 4 * m:
            break
        side //= 2
    freedom = begin - start + stop - end - 4.0
    if not f_to_z(chow_statistic(values, start, begin, end, stop) / inflation, 2.0, freedom) > CHOW_SCORE:
        return math.nan
    jump = after.level - before.level + (after.slope - before.slope) * ((begin + end - 1) / 2.0)
    noise = math.sqrt((before.squares + after.squares) / freedom * inflation)
    return jump if abs(jump) > smallest * noise else math.nan


@kernel
def _slope_change(values: np.ndarray, first: int, begin: int, end: int, last: int) -> float:
    """Return the change of slope between two stable periods; 0 unless both are long and the evidence is strong."""
    before, after = _line(values, first, begin), _line(values, end, last)
    squares, lagged = before.squares + after.squares, before.lagged + after.lagged
    variance = squares / (begin - first + last - end - 4) * _variance_inflation(squares, lagged)
    error = math.sqrt(12.0 * variance * (1.0 / (begin - first) ** 3 + 1.0 / (last - end) ** 3))
    turn, long_enough = after.slope - before.slope, min(begin - first, last - end) >= 4 * forecast_length(values.size)
    return turn if abs(turn) > OUTLIER_Z * error and long_enough else 0.0


@kernel
def _is_break(values: np.ndarray, first: int, last: int, ordinary: np.ndarray, sizes: Sizes, change: Record) -> bool:
    """Tell whether a change period is a structural break, and write its bounds and size to `change`."""
    m = forecast_length(values.size)
    # A window may have swallowed a stable period at either end of the series.
    begin, end = max(change.begin, first + LONGEST_SPIKE), min(change.end, last - LONGEST_SPIKE)
    if begin > end:
        return False
    begin, end = _narrow(values, max(first, begin - 3 * m), begin, end, min(last, end + 3 * m))
    shorter_side = min(_count(ordinary[first:begin]), _count(ordinary[end:last]))
    is_brief = shorter_side < m or values.size < _SHORTEST
    may_be_brief = last == values.size and _count(ordinary[first:begin]) >= m and begin == end
    if shorter_side < LONGEST_SPIKE or (is_brief and not may_be_brief) or end - begin > 6 * m:
        return False
    smallest = sizes.brief if is_brief else sizes.usual
    if _is_intermittent(values[max(first, begin - 4 * m) : begin], values[end : min(last, end + 4 * m)]):
        return False
    change.begin, change.end, change.level = begin, end, _level_change(values, first, begin, end, last, smallest, m)
    if math.isnan(change.level):
        return False
    if sizes.in_logs and extremes(values[first:last])[0] > 0.0:
        logs = logarithms(values[first:last], 0.0)
        if math.isnan(_level_change(logs, 0, begin - first, end - first, last - first, sizes.in_logs, m)):
            return False
    change.slope = _slope_change(values, first, begin, end, last)
    return True


@kernel
def _largest_jump(values: np.ndarray) -> int:
    """Return the point that lies furthest from the one before it."""
    best = 1
    for t in range(2, values.size):
        best = t if abs(values[t] - values[t - 1]) > abs(values[best] - values[best - 1]) else best
    return best


@kernel
def _adjust(values: np.ndarray, changes: np.ndarray, steps: np.ndarray) -> None:
    """Write the step component to `steps`: 0 after the last change, and interpolated inside each change.

    Steps never add up to more than the history's range, as they would if it jumps one way and drifts back.
    The last one may reach twice that, since its slope is aligned too.
    """
    cleaned, seen = copied(values), value_range(values)
    level = slope = 0.0
    for number in range(changes.size - 1, -1, -1):
        change, most = changes[number], seen * (2.0 if number == changes.size - 1 else 1.0)
        level += change.level - change.slope * (change.begin + change.end - 1) / 2.0
        slope += change.slope
        for t in range(change.begin - 1, changes[number - 1].end - 1 if number else -1, -1):
            if abs(level + slope * t) > most:
                level, slope = math.copysign(most, level + slope * t), 0.0
            cleaned[t] += level + slope * t
        assign(cleaned[change.begin : change.end], filled(change.end - change.begin, math.nan))
    result, variances = krige(cleaned)
    back_fill(cleaned, values, variances, result)
    assign(steps, minus(values, result))


@kernel
def find_steps(batch: Batch, values: np.ndarray, ordinary: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """Return the step component and each `CHANGE` in order. Only `ordinary` (observed, non-holiday) points count."""
    steps = np.zeros(values.size)
    changes, count = np.empty(values.size // LONGEST_SPIKE + 1, CHANGE), 0
    for i in range(batch.fitted.size):
        start, n = batch.offsets[i], batch.fitted[i]
        if n < _SHORTEST_IF_CLEAR or _count(ordinary[start : start + n]) == 0:
            continue
        history = values[start : start + n]
        periods = change_periods(history)
        first, earlier = 0, count
        for number in range(periods.shape[0]):
            last = periods[number + 1, 0] if number + 1 < periods.shape[0] else n
            change = changes[count]
            change.series, change.begin, change.end = i, periods[number, 0], periods[number, 1]
            if _is_break(history, first, last, ordinary[start:], sizes, change):
                first = change.end
                count += 1
            else:
                first = periods[number, 1]
        if count == earlier and n < 2 * _SHORTEST:  # where one step is most of a series, the local errors hide it
            change = changes[count]
            change.series, change.begin, change.end = i, _largest_jump(history), _largest_jump(history)
            count += _is_break(history, 0, n, ordinary[start:], Sizes(sizes.brief, sizes.brief, sizes.in_logs), change)
        if count > earlier:
            _adjust(history, changes[earlier:count], steps[start : start + n])
    return steps, changes[:count]
