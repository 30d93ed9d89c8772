"""Which days are worked in a region."""

import functools
from collections.abc import Sequence

import numpy as np

from .days_off import is_listed, public_days, quiet_calendar, worked_weekends
from .holidays import YEARS


def days_of(first_year: int, last_year: int) -> np.ndarray:
    """Return every day of these years."""
    return np.arange(*(np.array([first_year, last_year + 1]) - 1970).astype("datetime64[Y]"), dtype="datetime64[D]")


@functools.cache
def _is_worked(region: str, year: int) -> np.ndarray:
    """Tell which days of a year are worked. Without a calendar, as for GLOBAL, that is Monday to Friday."""
    days = days_of(year, year)
    if not (is_listed(region) and year in YEARS):
        return np.is_busday(days)
    weekend, off = quiet_calendar(region, year).weekend, [day.date for day in public_days(region, year)]
    usual = np.is_busday(days, [weekday not in weekend for weekday in range(7)], off)
    return usual | np.isin(days, np.array(worked_weekends(region, year), "datetime64[D]"))


def worked_days(regions: Sequence[str], first_year: int, last_year: int) -> np.ndarray:
    """Return the share of `regions` that work on each day of these years. Without any, Monday to Friday are worked."""
    years = range(first_year, last_year + 1)
    return np.concatenate(
        [np.mean([_is_worked(each, year) for each in regions or ["GLOBAL"]], axis=0) for year in years]
    )


def count_working_days(regions: Sequence[str], first_days: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the number of working days in each period, averaged over `regions`; 0 if there are none."""
    if not regions:
        return np.zeros(first_days.shape)
    ends = np.array([first_days.min(), (first_days + lengths).max()]).astype("datetime64[D]")
    first, last = (ends.astype("datetime64[Y]").astype(int) + 1970).tolist()
    worked = worked_days(regions, first, last)
    before, at = np.append(0, np.cumsum(worked)), first_days - days_of(first, first)[0].astype(np.int64)
    return np.round(before[at + lengths] - before[at], 6)
