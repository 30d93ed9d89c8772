"""Test each change period for a break, and align the history before it with what follows (paper, section 3.5)."""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.numerics import assign, copied, f_to_z, filled, fit_line, minus, quantile
from ..batch import Batch
from ..interpolation.gaps import back_fill
from ..interpolation.kriging import krige
from .change_periods import change_periods, forecast_length

# Columns of a change's row. It spans the points from BEGIN up to END, the first point at the new level.
SERIES, BEGIN, END, LEVEL_CHANGE, SLOPE_CHANGE, COLUMNS = range(6)
CHOW_SCORE = 2.33  # a level of 1%
_SLOPE_SCORE = 5.0
_SHORTEST = 20
_LONGEST_SIDE = 60
_SHORTEST_SIDE = 3


@kernel
def _line(values: np.ndarray, start: int, stop: int) -> tuple[float, float, float, float]:
    """Fit a line to a stretch: its value at index 0, its slope, and its residuals' sums at lags 0 and 1."""
    intercept, slope = fit_line(values[start:stop])
    squares = lagged = previous = 0.0
    for t in range(start, stop):
        if not math.isnan(values[t]):
            residual = values[t] - intercept - slope * (t - start)
            squares += residual * residual
            lagged += residual * previous
            previous = residual
    return intercept - slope * start, slope, squares, lagged


@kernel
def _inflation(squares: float, lagged: float) -> float:
    """Return how much first-order autocorrelation inflates the variance of a mean."""
    correlation = min(max(lagged / squares, 0.0), 0.99) if squares > 0.0 else 0.0
    return (1.0 + correlation) / (1.0 - correlation)


@kernel
def chow_statistic(values: np.ndarray, first: int, begin: int, end: int, last: int) -> float:
    """Return Chow's F for one line against two, through `values[first:begin]` and `values[end:last]`."""
    both = copied(values[first:last])
    assign(both[begin - first : end - first], filled(end - begin, math.nan))
    apart = _line(values, first, begin)[2] + _line(values, end, last)[2]
    return (_line(both, 0, both.size)[2] - apart) / 2.0 / (apart / (begin - first + last - end - 4))


@kernel
def _narrow(values: np.ndarray, first: int, begin: int, end: int, last: int) -> tuple[int, int]:
    """Shrink a change period to the points that belong with neither side, by penalised least squares."""
    sides = np.empty((2, 2))
    squares = 0.0
    for side, (start, stop) in enumerate(((first, begin), (end, last))):
        level, slope, spread, _ = _line(values, start, stop)
        # A slope from a few points would not carry across the period: keep only what it has earned.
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
    """Tell whether both sides keep returning to one floor. A burst of sales between zeros is no new level."""
    floor = min(quantile(before, 0.0, False), quantile(after, 0.0, False))
    return quantile(before, 0.15, False) == floor and quantile(after, 0.15, False) == floor


@kernel
def _judge(
    values: np.ndarray,
    first: int,
    begin: int,
    end: int,
    last: int,
    ordinary: np.ndarray,
    smallest: float,
    row: np.ndarray,
) -> bool:
    """Fill `row` for the change between two stable periods, and tell whether it is a break."""
    m = forecast_length(values.size)
    # A window may have swallowed a stable period at either end of the series.
    begin, end = max(begin, first + _SHORTEST_SIDE), min(end, last - _SHORTEST_SIDE)
    if begin > end:
        return False
    begin, end = _narrow(values, max(first, begin - 3 * m), begin, end, min(last, end + 3 * m))
    if _count(ordinary[first:begin]) < m or _count(ordinary[end:last]) < m or end - begin > 6 * m:
        return False

    if _is_intermittent(values[max(first, begin - 4 * m) : begin], values[end : min(last, end + 4 * m)]):
        return False

    # Where the series wanders, only the points near the change say where it stood.
    side = _LONGEST_SIDE
    while True:
        start, stop = max(first, begin - side), min(last, end + side)
        before, after = _line(values, start, begin), _line(values, end, stop)
        inflation = _inflation(before[2] + after[2], before[3] + after[3])
        if inflation < 2.0 or side < 4 * m:
            break
        side //= 2
    freedom = begin - start + stop - end - 4.0
    if not f_to_z(chow_statistic(values, start, begin, end, stop) / inflation, 2.0, freedom) > CHOW_SCORE:
        return False

    middle = (begin + end - 1) / 2.0
    jump = after[0] - before[0] + (after[1] - before[1]) * middle
    noise = math.sqrt((before[2] + after[2]) / freedom * inflation)
    whole_before, whole_after = _line(values, first, begin), _line(values, end, last)
    squares, lagged = whole_before[2] + whole_after[2], whole_before[3] + whole_after[3]
    variance = squares / (begin - first + last - end - 4) * _inflation(squares, lagged)
    slope_error = math.sqrt(12.0 * variance * (1.0 / (begin - first) ** 3 + 1.0 / (last - end) ** 3))
    turn = whole_after[1] - whole_before[1]
    turned = abs(turn) > _SLOPE_SCORE * slope_error and min(begin - first, last - end) >= 4 * m
    if abs(jump) <= smallest * noise:
        return False
    row[BEGIN], row[END], row[LEVEL_CHANGE], row[SLOPE_CHANGE] = begin, end, jump, turn if turned else 0.0
    return True


@kernel
def _adjust(values: np.ndarray, changes: np.ndarray, steps: np.ndarray) -> None:
    """Write the adjustment: nothing after the last change, and whatever interpolation needs inside each."""
    cleaned = copied(values)
    level = slope = 0.0
    for number in range(changes.shape[0] - 1, -1, -1):
        row = changes[number]
        begin, end = int(row[BEGIN]), int(row[END])
        level += row[LEVEL_CHANGE] - row[SLOPE_CHANGE] * (begin + end - 1) / 2.0
        slope += row[SLOPE_CHANGE]
        for t in range(int(changes[number - 1, END]) if number else 0, begin):
            cleaned[t] += level + slope * t
        assign(cleaned[begin:end], filled(end - begin, math.nan))
    result, variances = krige(cleaned)
    back_fill(cleaned, values, variances, result)
    assign(steps, minus(values, result))


@kernel
def find_steps(
    batch: Batch, values: np.ndarray, ordinary: np.ndarray, smallest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step-changes component, and a row for each change, in order of series and time.

    Only `ordinary` points, observed and outside holidays, can establish a level. A step must exceed `smallest`
    standard deviations of the noise around it.
    """
    steps = np.zeros(values.size)
    changes, count = np.empty((values.size // _SHORTEST_SIDE + 1, COLUMNS)), 0
    for i in range(batch.fitted.size):
        start, n = batch.offsets[i], batch.fitted[i]
        if n < _SHORTEST or _count(ordinary[start : start + n]) == 0:
            continue
        history = values[start : start + n]
        periods = change_periods(history)
        first, earlier = 0, count
        for number in range(periods.shape[0]):
            last = periods[number + 1, 0] if number + 1 < periods.shape[0] else n
            changes[count, SERIES] = i
            if _judge(
                history, first, periods[number, 0], periods[number, 1], last, ordinary[start:], smallest, changes[count]
            ):
                first = int(changes[count, END])
                count += 1
            else:
                first = periods[number, 1]
        if count > earlier:
            _adjust(history, changes[earlier:count], steps[start : start + n])
    return steps, changes[:count]
