"""Guess from a date alone whether it labels the start or the end of its period."""

import numpy as np

from .uneven import first_days, months_of
from .units import DAY, MONDAY

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
_MONTH_END = 4  # the last so many days of a month count as its end, which covers the last working day


def _weekdays(days: np.ndarray) -> np.ndarray:
    return (days - MONDAY // DAY) % 7


def ends_weeks(days: np.ndarray, is_fiscal: np.ndarray) -> np.ndarray:
    """Tell which days usually end a week: Friday to Sunday (as in pandas), but not Sunday where `is_fiscal`."""
    return (_weekdays(days) >= FRIDAY) & ~(is_fiscal & (_weekdays(days) == SUNDAY))


def ends_months(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Tell which days end a period of `months` months: a month's last days, or any in a quarter's last month."""
    month = months_of(days)
    return (days >= first_days(month + 1) - _MONTH_END) | ((months == 3) & (month % 3 == 2))
