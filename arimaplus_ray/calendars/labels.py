"""Whether a timestamp is, on the face of it, the first or the last day of the period that it stands for."""

import numpy as np

from .uneven import first_days, months_of
from .units import DAY, MONDAY

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
_MONTH_END = 4  # days; the last working day is among them


def _weekdays(days: np.ndarray) -> np.ndarray:
    return (days - MONDAY // DAY) % 7


def ends_weeks(days: np.ndarray, is_fiscal: np.ndarray) -> np.ndarray:
    """Tell which days usually end a week: Friday, Saturday and, as in pandas, Sunday, which begins a fiscal period."""
    return (_weekdays(days) >= FRIDAY) & ~(is_fiscal & (_weekdays(days) == SUNDAY))


def ends_months(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Tell which days end a run of so many months: those at a month's end, or in the last month of a quarter."""
    month = months_of(days)
    return (days >= first_days(month + 1) - _MONTH_END) | ((months == 3) & (month % 3 == 2))
