"""Whether a timestamp is the first or the last day of the period that it stands for."""

import numpy as np

from .units import DAY, MONDAY

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6


def weekdays(clock: np.ndarray) -> np.ndarray:
    """Return each time's day of the week, from 0 for Monday."""
    return (clock - MONDAY) // DAY % 7


def ends_a_week(clock: np.ndarray) -> np.ndarray:
    """Tell which times fall on a day that usually ends a week: Friday, Saturday or, as in pandas, Sunday."""
    return weekdays(clock) >= FRIDAY
