"""Calendars whose periods differ in length: some days of each month, or fiscal years of whole weeks."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .units import DAY, MONTH, WEEK, YEAR

MONTH_DAYS, YEARS_OF_52_WEEKS, YEARS_OF_52_OR_53_WEEKS = 1, 2, 3  # the kinds; 0 is for an even grid
SHORTEST_GAP = 4 * DAY  # between two dates of any such calendar, even if one has moved off a weekend
_YEAR_OF_WEEKS = 364


def first_days(months: np.ndarray) -> np.ndarray:
    """Return the day number on which each month begins. Both count from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: np.ndarray) -> np.ndarray:
    """Return the month that holds each day."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@functools.cache
def _set_bits(marks: int) -> np.ndarray:
    return np.flatnonzero((marks >> np.arange(53)) & 1)


class UnevenCalendar(NamedTuple):
    """A repeating pattern of dates, such as the 15th and the last of each month, or 4-4-5 fiscal periods.

    Bit `k` of `marks` puts a date `k` days into each month (or on its last day), or `k` weeks into each year. Year 0
    begins on day `origin`, later years on that weekday: with 53-week years, the first from `shift` days into `month`.
    """

    kind: int = 0
    marks: int = 0
    origin: int = 0
    month: int = 0
    shift: int = 0

    @property
    def per_year(self) -> int:
        """The number of dates in a year."""
        return len(_set_bits(self.marks)) * (12 if self.kind == MONTH_DAYS else 1)

    @property
    def months(self) -> int:
        """How many months a period stands for, or 0 if that is no whole number."""
        return 0 if 12 % self.per_year else 12 // self.per_year

    @property
    def step(self) -> int:
        """The nominal spacing."""
        return 52 * WEEK // self.per_year if YEAR % self.per_year else YEAR // self.per_year

    def days(self, numbers: np.ndarray) -> np.ndarray:
        """Return the day of each numbered date. Number 0 is the first date of 1970, or of fiscal year 0."""
        cycles, places = np.divmod(numbers, len(marks := _set_bits(self.marks)))
        if self.kind == MONTH_DAYS:
            return np.minimum(first_days(cycles) + marks[places], first_days(cycles + 1) - 1)
        if self.kind == YEARS_OF_52_WEEKS:
            return self.origin + _YEAR_OF_WEEKS * cycles + 7 * marks[places]
        earliest = first_days(self.month + 12 * cycles) + self.shift
        return earliest + (self.origin - earliest) % 7 + 7 * marks[places]

    def nearest(self, days: np.ndarray) -> np.ndarray:
        """Return the number of the date that is nearest to each day."""
        year = _YEAR_OF_WEEKS if self.kind == YEARS_OF_52_WEEKS else YEAR / DAY
        near = np.rint((days - self.days(np.array([0]))) * self.per_year / year).astype(np.int64)
        return near - 1 + np.abs(self.days(near + np.array([[-1], [0], [1]])) - days).argmin(axis=0)

    def evened(self, numbers: np.ndarray) -> np.ndarray:
        """Return evenly spaced times that approximate these dates: month starts, or equal fractions of a year."""
        first = self.days(np.array([0]))
        if self.months:
            return first_days(months_of(first + MONTH // DAY // 2) + numbers * self.months) * DAY
        years, places = np.divmod(numbers, self.per_year)
        return first * DAY + years * YEAR + places * YEAR // self.per_year


UNEVEN = np.dtype([(name, np.int64) for name in UnevenCalendar._fields])  # one for each series


def each_calendar(calendars: np.ndarray) -> Iterator[tuple[UnevenCalendar, np.ndarray]]:
    """Yield each distinct calendar among `UNEVEN` records, with a mask of the series that follow it."""
    for record in np.unique(calendars[calendars["kind"] > 0]):
        yield UnevenCalendar(*record.tolist()), calendars == record


def is_sparse(times: np.ndarray) -> bool:
    """Tell whether distinct, ascending times are far enough apart for an uneven calendar."""
    return bool((np.diff(times) >= SHORTEST_GAP).all())
