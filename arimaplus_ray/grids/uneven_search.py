"""Recognise semi-monthly dates and fiscal periods; see `calendars/uneven.py`."""

import numpy as np

from ..calendars.uneven import MONTH_DAYS, SHORTEST_GAP, UNEVEN, YEARS_OF_52_OR_53_WEEKS, YEARS_OF_52_WEEKS
from ..calendars.units import DAY, MONDAY, YEAR
from ..kernels.jit import kernel
from .months import first_day, month_of, month_point

_MIN_DATES = 7
_MIN_COVERAGE = 0.75  # the share of a calendar's dates that must have a row
_MIN_ON_MARK = 0.9  # the share of rows that must be on one of the calendar's days of the month (its marks)
_TOLERANCE_DAYS = 3  # days by which a date may miss its mark
_FRIDAY = 4
# (periods in a fiscal year, which period of a quarter has five weeks): 4-4-5, 4-5-4, 5-4-4, then equal periods.
_FISCAL_SHAPES = np.array([(12, 2), (12, 1), (12, 0), (13, 0), (4, 0), (1, 0)])


@kernel
def _weekday(day: int) -> int:
    return (day - MONDAY // DAY) % 7


@kernel
def _distinct_days(times: np.ndarray) -> np.ndarray:
    """Return the distinct days of ascending times; empty unless all are whole days apart, and at least four."""
    days, count = np.empty(times.size, np.int64), 0
    for row in range(times.size):
        gap = times[row] - times[row - 1] if row else SHORTEST_GAP
        if gap:
            if gap < SHORTEST_GAP or gap % DAY:
                return days[:0]
            days[count] = times[row] // DAY
            count += 1
    return days[:count]


@kernel
def _common_month_days(days: np.ndarray, months: float) -> tuple[int, int]:
    """Return a bit mask of the days of the month that occur in 40% of months, and their count. Month end is 31."""
    votes, marks, count = np.zeros(31, np.int64), 0, 0
    for day in days:
        month = month_of(day)
        date = day - first_day(month)
        for mark in range(date, 31 if day + 1 == first_day(month + 1) else date + 1):
            votes[mark] += 1
    while True:
        best = 0
        for mark in range(31):
            best = mark if votes[mark] >= votes[best] else best
        if votes[best] < max(0.4 * months, 2.0):
            return marks, count
        marks, count = marks | 1 << best, count + 1
        for mark in range(best - _TOLERANCE_DAYS, best + _TOLERANCE_DAYS + 1):
            votes[mark % 31] = 0


@kernel
def _match_mark(day: int, marks: int) -> tuple[bool, bool]:
    """Return whether a day is near a marked day, and whether it is exactly on it or only moved off a weekend."""
    month = month_of(day)
    for near in range(month - 1, month + 2):
        for mark in range(31):
            if marks >> mark & 1:
                due = month_point(near, mark + 1, 0) // DAY
                if abs(due - day) <= _TOLERANCE_DAYS:
                    return True, due == day or _weekday(day) <= _FRIDAY < _weekday(due)
    return False, False


@kernel
def _find_month_days(days: np.ndarray, found: np.void) -> None:
    """Record in `found` the two or three days of the month that these dates follow, if they do."""
    months = (days[-1] - days[0]) * 12.0 * DAY / YEAR
    marks, count = _common_month_days(days, months)
    if not (2 <= count <= 3 and days.size >= _MIN_COVERAGE * (count * months + 1.0)):
        return
    held = 0
    for day in days:
        near, exact = _match_mark(day, marks)
        if not near:
            return
        held += exact
    if held >= _MIN_ON_MARK * days.size:
        found["kind"], found["marks"] = MONTH_DAYS, marks


@kernel
def _weeks_before(place: int, per_year: int, five_week_period: int) -> int:
    return 4 * place + place // 3 + (place % 3 > five_week_period) if per_year == 12 else place * (52 // per_year)


@kernel
def _year_starts(days: np.ndarray, per_year: int, five_week_period: int, place: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the fiscal years that have dates, and each one's first day, if `days[0]` is period `place` of year 0.
    Both are empty if the dates of one year imply different first days, or leave many periods without a row.
    """
    years, starts, count, number = np.empty(days.size, np.int64), np.empty(days.size, np.int64), 0, place
    for t in range(days.size):
        number += max(round((days[t] - days[t - 1]) * per_year * (DAY / YEAR)), 1) if t else 0
        start = days[t] - 7 * _weeks_before(number % per_year, per_year, five_week_period)
        if count == 0 or years[count - 1] != number // per_year:
            years[count], starts[count] = number // per_year, start
            count += 1
        elif starts[count - 1] != start:
            return years[:0], starts[:0]
    count *= days.size >= _MIN_COVERAGE * (number - place + 1)
    return years[:count], starts[:count]


@kernel
def _usual_shift(least: int, most: int, origin: int) -> int:
    """Choose a shift from `least` to `most`, preferring a "last Saturday" or "nearest Saturday" kind of year end."""
    is_last_day = _FRIDAY <= _weekday(origin) <= _FRIDAY + 1
    for shift in range(least, most + 1):
        if shift + is_last_day in (-6, -3, 0):
            return shift
    return (least + most) // 2


@kernel
def _find_year_rule(years: np.ndarray, starts: np.ndarray, found: np.void) -> bool:
    """Record in `found` the 52-week or 52/53-week rule that gives these year starts; return False if none does."""
    steady = True
    for k in range(years.size):
        if (starts[k] - starts[0]) % 7:
            return False
        steady &= starts[k] - starts[0] == 364 * years[k]
    if steady:
        found["kind"], found["origin"] = YEARS_OF_52_WEEKS, starts[0]
        return True
    for later in (0, 12, -12):  # the 53rd week may be decided by a date on the other side of a 29 February
        month, earliest, latest = month_of(starts[0] + 15) + later, 1000, -1000
        for k in range(years.size):
            shift = starts[k] - first_day(month + 12 * years[k])
            earliest, latest = min(earliest, shift), max(latest, shift)
        if latest - earliest < 7:
            found["kind"], found["origin"] = YEARS_OF_52_OR_53_WEEKS, starts[0]
            found["month"], found["shift"] = month, _usual_shift(latest - 6, earliest, starts[0])
            return True
    return False


@kernel
def _find_fiscal_periods(days: np.ndarray, found: np.void) -> None:
    """Record in `found` the first of the `_FISCAL_SHAPES` that these dates follow, if any."""
    for shape in range(_FISCAL_SHAPES.shape[0]):
        per_year, five_week_period = _FISCAL_SHAPES[shape, 0], _FISCAL_SHAPES[shape, 1]
        for place in range(per_year):
            years, starts = _year_starts(days, per_year, five_week_period, place)
            if years.size and _find_year_rule(years, starts, found):
                for period in range(per_year):
                    found["marks"] |= 1 << _weeks_before(period, per_year, five_week_period)
                return


@kernel
def find_uneven_calendars(offsets: np.ndarray, times: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `UNEVEN` record of each chosen series, and its shortest gap in days; zeros where there is none."""
    calendars, shortest = np.zeros(chosen.size, UNEVEN), np.zeros(chosen.size, np.int64)
    for i in range(chosen.size):
        if chosen[i]:
            days, even, weekly = _distinct_days(times[offsets[i] : offsets[i + 1]]), True, True
            for t in range(1, days.size):
                shortest[i] = min(shortest[i], days[t] - days[t - 1]) if t > 1 else days[1] - days[0]
            for t in range(1, days.size):
                even &= (days[t] - days[0]) % shortest[i] == 0
                weekly &= (days[t] - days[0]) % 7 == 0
            if days.size >= _MIN_DATES and not even:
                if weekly:
                    _find_fiscal_periods(days, calendars[i])
                else:
                    _find_month_days(days, calendars[i])
    return calendars, shortest
