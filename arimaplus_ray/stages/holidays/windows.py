"""Find the points of a series that lie in each holiday's window."""

from typing import NamedTuple

import numpy as np

from ...calendars.rules import WEEKDAYS
from ...calendars.units import DAY
from ...kernels.jit import kernel
from ...kernels.sorting import first_at_or_after

# A point of a series in the window of a holiday. Its `place` in the window is the paper's sub-holiday.
WINDOW_POINT = np.dtype([("holiday", np.int64), ("place", np.int64), ("point", np.int64)])
# The days that a point stands for, if those are over a week.
PERIOD = np.dtype([("first_day", np.int64), ("days", np.int64), ("working_days", np.float64)])
# What is counted in each period. The effects of these counts are numbered after the last holiday's.
DAY_COUNT_NAMES = ("PeriodLength", "WorkingDays", "Weekdays", *(f"{weekday}s" for weekday in WEEKDAYS))
DAY_COUNTS = len(DAY_COUNT_NAMES)
CLEAR_GAIN = 10.0  # the fall in deviance at which periods are dated by their other end than presumed


class Calendar(NamedTuple):
    """Holidays as day numbers. Holiday `h` falls on `days[offsets[h]:offsets[h + 1]]`, ascending.

    Series `i` has the holidays from `first_holiday[i]` up to `stop_holiday[i]`. Those from there up to `stop_rule[i]`
    are the calendar rules that it is offered, and `rules[i]` has the ones that it follows, and then -1.
    Each of its timestamps lies `lag[i]` after the start of its period; where `lag_is_uncertain`, that is only presumed.
    `periods[0]` has a `PERIOD` for each point if it dates the start, and `periods[1]` if the end. They are empty unless
    some series `has_periods`.
    """

    offsets: np.ndarray
    days: np.ndarray
    days_before: np.ndarray
    days_after: np.ndarray
    first_holiday: np.ndarray
    stop_holiday: np.ndarray
    stop_rule: np.ndarray
    rules: np.ndarray
    lag: np.ndarray
    lag_is_uncertain: np.ndarray
    has_periods: np.ndarray
    periods: np.ndarray

    def turned(self, step: np.ndarray, chosen: np.ndarray) -> "Calendar":
        """Return the calendar with the `chosen` series dated by the other end of their periods."""
        return self._replace(lag=np.where(chosen, step - DAY - self.lag, self.lag))


@kernel
def _holidays_and_rules(calendar: Calendar, i: int) -> np.ndarray:
    count = calendar.stop_holiday[i] - calendar.first_holiday[i]
    numbers = np.empty(count + calendar.rules.shape[1], np.int64)
    for k in range(count):
        numbers[k] = calendar.first_holiday[i] + k
    for rule in calendar.rules[i]:
        numbers[count] = rule
        count += rule >= 0
    return numbers[:count]


@kernel
def locate_windows(calendar: Calendar, i: int, clock: np.ndarray, step: int) -> np.ndarray:
    """Return a `WINDOW_POINT` row for each point of series `i` in each window.

    Rows are ordered by holiday, sub-holiday and time. Above daily data, the window is rounded to whole steps
    around the one that holds the date.
    """
    rows, count, lag = np.empty(0, WINDOW_POINT), 0, calendar.lag[i]
    for fill in range(2):
        rows, count = np.empty(count, WINDOW_POINT), 0
        for holiday in _holidays_and_rules(calendar, i):
            before, after = calendar.days_before[holiday] * DAY, calendar.days_after[holiday] * DAY + DAY
            if step > DAY:
                before, after = (
                    (2 * before + step) // (2 * step) * step + step - DAY,
                    (2 * after - 2 * DAY + step) // (2 * step) * step + DAY,
                )
            days = calendar.days[calendar.offsets[holiday] : calendar.offsets[holiday + 1]]
            first = first_at_or_after(days, (clock[0] - lag - after) // DAY)
            last = first_at_or_after(days, (clock[-1] - lag + before) // DAY + 1)
            cursors = np.empty(last - first, np.int64)
            for number in range(first, last):
                cursors[number - first] = first_at_or_after(clock, days[number] * DAY + lag - before)
            for place in range((before + after + step - 1) // step):
                for number in range(first, last):
                    limit = days[number] * DAY + lag + min((place + 1) * step - before, after)
                    t = cursors[number - first]
                    while t < clock.size and clock[t] < limit:
                        if fill:
                            rows[count].holiday, rows[count].place, rows[count].point = holiday, place, t
                        count += 1
                        t += 1
                    cursors[number - first] = t
    return rows
