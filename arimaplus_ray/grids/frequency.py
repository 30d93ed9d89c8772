"""Infer a series' time grid from its timestamps (paper, section 3.1.1)."""

import math
from typing import NamedTuple

import numpy as np

from ..calendars.units import DAY, HOUR, MINUTE, MONDAY, MONTH, SECOND, WEEK
from ..kernels.jit import kernel
from ..kernels.sorting import sorted_order
from .months import first_day, month_of, month_point

_MIN_SHARE = 0.75  # of the timestamps, which must lie exactly on a grid for it to be accepted
_MAX_POINTS_PER_ROW = 100  # a common divisor of the gaps that gives a sparser grid is treated as jitter
_ROUND_STEPS = np.array(
    [10**power for power in range(6)]
    + [count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15, 20, 30)]
    + [count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)]
    + [count * DAY for count in (1, 2, 3, 4, 5, 7, 10, 14, 21)]
)


class Grid(NamedTuple):
    """Points `step` microseconds apart, or `months` apart on day `anchor`, one of which is `origin`.

    With `floor`, a time belongs to the last point before it, as when days are pooled into months; otherwise to
    the nearest. A month grid's `step` is its mean spacing.
    """

    origin: int
    step: int
    months: int
    anchor: int
    floor: bool


@kernel
def point(grid: Grid, index: int) -> int:
    """Return the time of the point that lies `index` steps after the origin."""
    if grid.months == 0:
        return grid.origin + index * grid.step
    return month_point(month_of(grid.origin // DAY) + index * grid.months, grid.anchor, grid.origin % DAY)


@kernel
def index_before(grid: Grid, time: int) -> int:
    """Return the index of the last point at or before `time`."""
    index = (time - grid.origin) // grid.step
    if grid.months:
        index += 1
        while point(grid, index) > time:
            index -= 1
    return index


@kernel
def index_of(grid: Grid, time: int) -> int:
    """Return the index of the point that `time` belongs to."""
    return index_before(grid, time if grid.floor else time + grid.step // 2)


@kernel
def _mode_and_median(values: np.ndarray) -> tuple[int, int, int]:
    """Return the commonest value (the smallest, in a tie), its count, and the median."""
    guess, count = values[values.size // 2], 0
    for i in range(values.size):
        count += values[i] == guess
    if 2 * count > values.size:
        return guess, count, guess
    order = sorted_order(values, np.zeros(values.size))
    mode, count, run = guess, 0, 0
    for i in range(values.size):
        run = run + 1 if i and values[order[i]] == values[order[i - 1]] else 1
        if run > count:
            mode, count = values[order[i]], run
    return mode, count, values[order[(values.size - 1) // 2]]


@kernel
def _modal_remainder(values: np.ndarray, divisor: int) -> tuple[int, int]:
    """Return the commonest remainder and its count."""
    remainders = np.empty(values.size, np.int64)
    for i in range(values.size):
        regular = i > 0 and values[i] - values[i - 1] == divisor
        remainders[i] = remainders[i - 1] if regular else values[i] % divisor
    mode, count, _ = _mode_and_median(remainders)
    return mode, count


@kernel
def _infer_step(gaps: np.ndarray, mode: int, median: int) -> int:
    """Return the commonest gap if most are multiples of it, else their GCD if that is plausible, else 0."""
    multiples = divisor = total = 0
    smallest = mode
    for i in range(gaps.size):
        multiples += gaps[i] == mode or gaps[i] % mode == 0
        if gaps[i] != divisor:
            divisor = math.gcd(divisor, gaps[i])
        smallest = min(smallest, gaps[i])
        total += gaps[i]
    if multiples >= (0.9 if divisor == smallest else _MIN_SHARE) * gaps.size:
        return mode
    near = 0
    for i in range(gaps.size):
        near += abs(gaps[i] - median) <= 0.2 * median
    sparse = near < _MIN_SHARE * gaps.size and (divisor == smallest or divisor % DAY == 0)
    if sparse and total // divisor <= _MAX_POINTS_PER_ROW * gaps.size:
        return divisor
    return 0


@kernel
def _nearest_round_step(gap: int) -> int:
    best = 1
    for step in _ROUND_STEPS:
        if abs(math.log(step / max(gap, 1))) < abs(math.log(best / max(gap, 1))):
            best = step
    return best


@kernel
def _fixed_grid(times: np.ndarray, step: int) -> tuple[Grid, int]:
    """Return the grid of this step that holds the most timestamps, and how many."""
    phase, held = _modal_remainder(times, step)
    if held == 1:
        # No two timestamps agree: centre the grid on their circular mean, at a round time.
        x = y = 0.0
        for i in range(times.size):
            angle = 2.0 * math.pi * (times[i] % step) / step
            x, y = x + math.cos(angle), y + math.sin(angle)
        unit = _nearest_round_step(step // 12)
        phase = times[0] if times.size == 1 else round(math.atan2(y, x) / (2.0 * math.pi) * step / unit) * unit
    return Grid(phase, step, 0, 0, False), held


@kernel
def _month_grid(times: np.ndarray, months: int) -> tuple[Grid, int]:
    """Return the month grid that holds the most timestamps, and how many. With 0 `months`, infer the spacing."""
    n = times.size
    numbers, votes = np.empty(n, np.int64), np.zeros(32, np.int64)
    for i in range(n):
        day = times[i] // DAY
        numbers[i] = month_of(day)
        date = day - first_day(numbers[i]) + 1
        for anchor in range(date, 32 if date >= 28 and day + 1 == first_day(numbers[i] + 1) else date + 1):
            votes[anchor] += 1
    anchor = 1
    for date in range(1, 32):
        if votes[date] >= votes[anchor]:
            anchor = date
    time_of_day, on_time = _modal_remainder(times, DAY)
    if months == 0:
        gaps, count = np.empty(n, np.int64), 0
        for i in range(1, n):
            gaps[count] = round((times[i] - times[i - 1]) / MONTH)
            count += gaps[count] > 0
        if count == 0:
            return Grid(times[0], MONTH, 1, anchor, False), 0
        mode, _, median = _mode_and_median(gaps[:count])
        months = _infer_step(gaps[:count], mode, median) or mode
    for i in range(n if votes[anchor] < n else 0):  # a timestamp counts towards the month whose anchor is nearest
        numbers[i] += round((times[i] - month_point(numbers[i], anchor, time_of_day)) / MONTH)
    phase, in_phase = _modal_remainder(numbers, months)
    origin = month_point(phase, anchor, time_of_day)
    return Grid(origin, months * MONTH, months, anchor, False), min(votes[anchor], in_phase, on_time)


@kernel
def calendar_periods(step: int, months: int) -> Grid:
    """Return the periods that rows are pooled into. They count from 1970, and weeks begin on Monday."""
    return Grid(MONDAY if step == WEEK else 0, step, months, 1 if months else 0, True)


@kernel
def _best_fitting_grid(times: np.ndarray) -> tuple[Grid, int]:
    gaps = np.empty(times.size - 1, np.int64)
    for i in range(gaps.size):
        gaps[i] = times[i + 1] - times[i]
    mode, _, median = _mode_and_median(gaps)
    monthly, held = _month_grid(times, 0) if median >= 26 * DAY else (calendar_periods(0, 0), 0)
    if held == times.size:
        return monthly, held
    step = _infer_step(gaps, mode, median)
    if median >= 26 * DAY:
        # Each month's last working day stays near one day of the month, whereas four-weekly dates drift away.
        close = 0
        for i in range(times.size):
            close += abs(point(monthly, index_of(monthly, times[i])) - times[i]) <= 6 * DAY + monthly.step // 50
        exact = step >= 26 * DAY and _fixed_grid(times, step)[1] >= 0.9 * times.size
        if not exact and close >= _MIN_SHARE * times.size:
            return monthly, held
    if step == 0:
        step = _nearest_round_step(median) if median < 26 * DAY else round(median / DAY) * DAY
    return _fixed_grid(times, step)


@kernel
def period_numbers(clock: np.ndarray, step: int, months: int) -> np.ndarray:
    """Return the number of the calendar period that holds each time."""
    periods, numbers = calendar_periods(step, months), np.empty(clock.size, np.int64)
    for t in range(clock.size):
        numbers[t] = index_of(periods, clock[t])
    return numbers


@kernel
def infer_grid(times: np.ndarray, step: int, months: int, pooled: bool) -> tuple[Grid, int]:
    """Return the grid of distinct, ascending `times`, and how many of them lie exactly on it.

    A non-zero `step` (with its `months`) declares the spacing, and is needed for a single timestamp. Data that
    do not keep one phase of it, or are `pooled` anyway, go into `calendar_periods`.
    """
    periods = calendar_periods(step, months)
    if pooled:
        return periods, 0
    if times.size > 1:
        own, held = _best_fitting_grid(times)
        if step == 0 or own.step == step:
            return own, held
    grid, held = _month_grid(times, months) if months else _fixed_grid(times, step)
    if held >= _MIN_SHARE * times.size and (times.size > 2 or times[-1] % MINUTE == 0):
        return grid, held
    return periods, 0
