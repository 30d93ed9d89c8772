"""Calendar rules: days that recur by weekday or by working day, and so move against the date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .working_days import days_of, worked_days

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_ORDINALS = ("First", "Second", "Third", "Fourth")
_THURSDAY = 3  # 1970 began on one, and an ISO week belongs to the year of its own
_LONGEST_MONTH, _WEEKS = 31, 53
MONTHLY_RULES = 5 * len(WEEKDAYS) + 2 * _LONGEST_MONTH
DATES_OF_A_YEAR = 12 * _LONGEST_MONTH
SHUTDOWN = "Shutdown"
_OWN_NAMES = {"WorkingDayOnOrAfter1": "FirstWorkingDay", f"WorkingDayOnOrBefore{_LONGEST_MONTH}": "LastWorkingDay"}


class Rule(NamedTuple):
    """A rule's name, and the day numbers on which it falls."""

    name: str
    days: np.ndarray


def calendar_rules(regions: Sequence[str], first_year: int, last_year: int) -> tuple[Rule, ...]:
    """Return every rule in these years, with the working days of `regions`.

    The `MONTHLY_RULES` come first. The days of a shutdown follow: the `DATES_OF_A_YEAR`, then each ISO week's days.
    """
    days = days_of(first_year, last_year)
    months = np.append(np.unique(days.astype("datetime64[M]")), days[-1] + 1).astype("datetime64[D]").astype(np.int64)
    worked = days[worked_days(regions, first_year, last_year) > 0.5].astype(np.int64)
    begins, ends = months[:-1], months[1:]
    return (*_nth_weekdays(begins, ends), *_moved_dates(begins, ends, worked), *_dates(begins, ends), *_iso_days(days))


def _nth_weekdays(begins: np.ndarray, ends: np.ndarray) -> list[Rule]:
    rules = []
    for number, weekday in enumerate(WEEKDAYS):
        first, next_month_s = (edge + (number - _THURSDAY - edge) % 7 for edge in (begins, ends))
        rules += [Rule(ordinal + weekday, first + 7 * week) for week, ordinal in enumerate(_ORDINALS)]
        rules.append(Rule(f"Last{weekday}", next_month_s - 7))
    return rules


def _moved_dates(begins: np.ndarray, ends: np.ndarray, worked: np.ndarray) -> list[Rule]:
    """Return each day of the month, moved back or forward to a working day. A short month's last day stands in."""
    rules = []
    for date in range(1, _LONGEST_MONTH + 1):
        due = np.minimum(begins + date, ends) - 1
        for way, at in (("Before", worked.searchsorted(due, "right") - 1), ("After", worked.searchsorted(due))):
            name = f"WorkingDayOnOr{way}{date}"
            rules.append(Rule(_OWN_NAMES.get(name, name), np.unique(worked[at[(at >= 0) & (at < worked.size)]])))
    return rules


def _dates(begins: np.ndarray, ends: np.ndarray) -> list[Rule]:
    due = ((begins[month::12] + date, ends[month::12]) for month in range(12) for date in range(_LONGEST_MONTH))
    return [Rule(SHUTDOWN, days[days < end]) for days, end in due]


def _iso_days(days: np.ndarray) -> list[Rule]:
    thursdays = days[days.astype(np.int64) % 7 == 0]
    weeks = (thursdays - thursdays.astype("datetime64[Y]")).astype(np.int64) // 7 + 1
    mondays = thursdays.astype(np.int64) - _THURSDAY
    return [Rule(SHUTDOWN, mondays[weeks == week] + day) for week in range(1, _WEEKS + 1) for day in range(7)]
