"""What moving holidays, working days and a 53rd week do to rows that are longer than a week.

A holiday that stays in its month is part of the yearly season. One that moves is measured by the share of its
window that each period holds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int32

from ...calendars.units import DAY, MONDAY, YEAR
from ...kernels.exponentials import logarithms
from ...kernels.jit import kernel, reduction
from ...kernels.numerics import add_scaled, extremes, filled, magnitude, mean, minus, quantile, robust_scale
from ..batch import Batch
from ..evidence import FEWEST_REPEATS, FEWEST_SAMPLES
from ..holidays.effects import SINGLE_EFFECT, needed_score, with_effects
from ..holidays.windows import CLEAR_GAIN, DAY_COUNTS, WINDOW_POINT, Calendar
from ..seasons.multiplicative import ADDITIVE_OFFSET, LOG_OFFSET
from .airline import Candidates, ErrorModels, Selection, error_models, select_regressors

# Beside a holiday's own window: a run-up of one week, two or a month (as Ramadan), the fortnight after, and its day.
_WINDOWS = np.array([(-7, 0), (-14, 0), (-30, 0), (0, 14), (0, 1)])
_LEAST_MOVE = 0.5  # the share of a window by which some period must differ between two years
_MOST_POINTS = 180
_EXPECTED_COUNTS = 2  # the period's length and its working days, which a holiday region asks for
_PROMISING = 4.5  # the score in `_rough_score` from which any other count is worth the regression


class PeriodEffects(NamedTuple):
    """Each `SINGLE_EFFECT` on log(value + log_offset). For each series: that offset, whether its periods are dated the
    other way than presumed, and whether its history could be judged.
    """

    singles: np.ndarray
    log_offsets: np.ndarray
    turned: np.ndarray
    judged: np.ndarray


class _Fit(NamedTuple):
    """What one series' `holidays` add to log(value + log_offset), in a row for each over its whole span."""

    holidays: np.ndarray
    logs: np.ndarray
    log_offset: float
    deviance: float


@kernel
def _shares(days: np.ndarray, begin: int, end: int, periods: np.ndarray, result: np.ndarray) -> None:
    """Write, for each period, the days that it shares with a holiday's windows, over one window's length."""
    first = 0
    for t in range(result.size):
        opens, closes, held = periods[t].first_day, periods[t].first_day + periods[t].days, 0
        while first < days.size and days[first] + end <= opens:
            first += 1
        k = first
        while k < days.size and days[k] + begin < closes:
            held += min(days[k] + end, closes) - max(days[k] + begin, opens)
            k += 1
        result[t] = held / (end - begin)


@kernel
def _departures(counts: np.ndarray, known: int, period: int, result: np.ndarray) -> None:
    """Write how far each count lies from what is usual at its place in the year, relative to the mean."""
    scale = max(mean(counts[:known]), 1.0)
    for place in range(period):
        usual = quantile(np.ascontiguousarray(counts[place:known:period]), 0.5, False)
        for t in range(place, counts.size, period):
            result[t] = (counts[t] - usual) / scale


@kernel
def _largest_move(shares: np.ndarray, period: int) -> float:
    """Return the largest difference between two years at one place in the year."""
    move = 0.0
    for place in range(period):
        low = high = shares[place]
        for t in range(place, shares.size, period):
            low, high = min(low, shares[t]), max(high, shares[t])
        move = max(move, high - low)
    return move


@kernel
def _count_days(periods: np.ndarray) -> np.ndarray:
    """Return a row for each of the `DAY_COUNT_NAMES`, with each period's count."""
    counts, first_weekdays = np.zeros((DAY_COUNTS, periods.size)), np.empty(periods.size)
    for t in range(periods.size):
        counts[0, t], counts[1, t] = periods[t].days, periods[t].working_days
        first_weekdays[t] = (periods[t].first_day - MONDAY // DAY) % 7
    for weekday in range(7):
        for t in range(periods.size):
            wait = weekday - first_weekdays[t] + (7.0 if weekday < first_weekdays[t] else 0.0)
            counts[3 + weekday, t] = int32((counts[0, t] - wait + 6.5) * (1.0 / 7.0))
        add_scaled(counts[2], counts[3 + weekday], 1.0 if weekday < 5 else 0.0)
    return counts


@kernel
def _seasonal_changes(values: np.ndarray, period: int) -> np.ndarray:
    """Return the changes from point to point, less those of a year before. The largest are cut back, and NaN is 0."""
    steps = minus(values[1:], values)
    changes = minus(steps[period:], steps)
    limit = 2.5 * robust_scale(changes)
    for t in range(changes.size):
        changes[t] = 0.0 if math.isnan(changes[t]) else min(max(changes[t], -limit), limit)
    return changes


@reduction
def _rough_score(changes: np.ndarray, regressor: np.ndarray, period: int) -> float:
    """Return the t score of a regressor for a series' `_seasonal_changes`."""
    xx = xy = yy = 0.0
    later = regressor[period:]
    for t in range(changes.size):
        x = later[t + 1] - later[t] - regressor[t + 1] + regressor[t]
        xx, xy, yy = xx + x * x, xy + x * changes[t], yy + changes[t] ** 2
    return abs(xy) * math.sqrt(changes.size / max(xx * yy - xy * xy, 1e-300))


@kernel
def _regressors(
    calendar: Calendar, i: int, periods: np.ndarray, first: int, values: np.ndarray, period: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the regressors that vary from year to year in the history from `first` on, and their holidays."""
    most = DAY_COUNTS + (calendar.stop_holiday[i] - calendar.first_holiday[i]) * (_WINDOWS.shape[0] + 1)
    rows, holidays, counts, count = np.empty((most, periods.size)), np.empty(most, np.int64), _count_days(periods), 0
    known, changes = values.size, _seasonal_changes(values[first:], period)
    is_fiscal = periods[0].days % 7 == periods[1].days % 7 == 0
    for kind in range(DAY_COUNTS if period == 12 and not is_fiscal else _EXPECTED_COUNTS):
        is_expected = kind < _EXPECTED_COUNTS and (periods[0].working_days > 0.0 or is_fiscal)
        if is_expected or _rough_score(changes, counts[kind, first:known], period) > _PROMISING:
            _departures(counts[kind], known, period, rows[count])
            holidays[count] = calendar.days_before.size + kind
            count += magnitude(rows[count, first:known]) > 0.0
    for holiday in range(calendar.first_holiday[i], calendar.stop_holiday[i]):
        days = calendar.days[calendar.offsets[holiday] : calendar.offsets[holiday + 1]]
        begin, end = -calendar.days_before[holiday], calendar.days_after[holiday] + 1
        for window in range(_WINDOWS.shape[0] + 1 if end - begin > 1 else 1):
            if window:
                begin, end = _WINDOWS[window - 1, 0], _WINDOWS[window - 1, 1]
            _shares(days, begin, end, periods, rows[count])
            holidays[count] = holiday
            count += _largest_move(rows[count, first:known], period) >= _LEAST_MOVE
    return rows[:count], holidays[:count]


@kernel
def _select_in_logs(
    values: np.ndarray, first: int, candidates: Candidates, models: ErrorModels
) -> tuple[Selection, float]:
    """Choose regressors for log(value + offset), and return that offset too. Negative values get additive effects."""
    (low, high), median = extremes(values), quantile(values, 0.5, False)
    if low == high:
        return Selection(np.zeros(candidates.costs.size), math.inf), 0.0
    offset = LOG_OFFSET * median if low >= 0.0 and median > 0.0 else ADDITIVE_OFFSET * (high - low) - low
    shifted = filled(values.size - first, offset)
    add_scaled(shifted, values[first:], 1.0)
    return select_regressors(logarithms(shifted, 0.0), candidates, models), offset


@kernel
def _fit(values: np.ndarray, first: int, models: ErrorModels, calendar: Calendar, i: int, periods: np.ndarray) -> _Fit:
    """Select and estimate series `i`'s moving holidays and day counts, for one way of dating its periods."""
    rows, holidays = _regressors(calendar, i, periods, first, values, models.period)
    if holidays.size == 0:
        return _Fit(holidays, rows, 0.0, math.inf)
    costs, logs, count = np.empty(holidays.size), np.zeros((holidays.size, periods.size)), 0
    for k in range(holidays.size):
        kind = holidays[k] - calendar.days_before.size
        tests = holidays.size if kind < 0 else _EXPECTED_COUNTS if kind < _EXPECTED_COUNTS else DAY_COUNTS
        costs[k] = needed_score(tests) ** 2
    candidates = Candidates(np.ascontiguousarray(rows[:, first : values.size]), costs)
    (weights, deviance), log_offset = _select_in_logs(values, first, candidates, models)
    moving = np.empty(holidays.size, np.int64)
    for k in range(holidays.size):
        if weights[k] != 0.0:
            count += count == 0 or moving[count - 1] != holidays[k]
            moving[count - 1] = holidays[k]
            add_scaled(logs[count - 1], rows[k], weights[k])
    return _Fit(moving[:count], logs[:count], log_offset, deviance)


@kernel
def _first_point(values: np.ndarray, period: int) -> int:
    """Return where the stretch to learn from begins, or -1 if it is too short or a third of it is missing."""
    first, known = max(values.size - _MOST_POINTS, 0), 0
    for t in range(first, values.size):
        known += not math.isnan(values[t])
    is_long = values.size - first >= FEWEST_REPEATS * period and known >= period + FEWEST_SAMPLES
    return first if is_long and 3 * known >= 2 * (values.size - first) else -1


@kernel
def _as_points(holidays: np.ndarray, span: int) -> np.ndarray:
    """Return a `WINDOW_POINT` row for each of these holidays at each point."""
    rows = np.zeros(holidays.size * span, WINDOW_POINT)
    for row in range(rows.size):
        rows[row].holiday, rows[row].point = holidays[row // span], row % span
    return rows


@kernel
def find_period_effects(batch: Batch, values: np.ndarray, calendar: Calendar, chosen: np.ndarray) -> PeriodEffects:
    """Estimate the effects of the `chosen` series, whose `values` may have gaps."""
    log_offsets, turned, judged = (
        np.zeros(chosen.size),
        np.zeros(chosen.size, np.bool_),
        np.zeros(chosen.size, np.bool_),
    )
    singles, count, models = np.empty(1024, SINGLE_EFFECT), 0, ErrorModels(0, np.empty((0, 0, 0)), np.empty((0, 0)))
    for i in range(chosen.size):
        start, stop, period = batch.offsets[i], batch.offsets[i + 1], round(YEAR / batch.step[i])
        history, side = values[start : start + batch.fitted[i]], int(calendar.lag[i] > 0)
        first = _first_point(history, period) if chosen[i] else -1
        if first < 0:
            continue
        models = models if models.period == period else error_models(_MOST_POINTS, period)
        found = _fit(history, first, models, calendar, i, calendar.periods[side, start:stop])
        if calendar.lag_is_uncertain[i]:
            other = _fit(history, first, models, calendar, i, calendar.periods[1 - side, start:stop])
            turned[i] = other.holidays.size > 0 and other.deviance < found.deviance - CLEAR_GAIN
            found = other if turned[i] else found
        singles, count = with_effects(singles, count, i, _as_points(found.holidays, stop - start), found.logs.ravel())
        log_offsets[i], judged[i] = found.log_offset, True
    return PeriodEffects(singles[:count], log_offsets, turned, judged)
