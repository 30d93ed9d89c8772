"""Calendar arithmetic on microseconds since 1970. Months are counted from January 1970."""

from ..calendars.units import DAY
from ..kernels.jit import kernel


@kernel
def first_day(month: int) -> int:
    """Return the day number on which a month begins."""
    # Years that begin in March put the leap day last, and their month lengths repeat every five months.
    year, within = divmod(month + 1970 * 12 - 2, 12)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * within + 2) // 5 - 719468


@kernel
def month_of(day: int) -> int:
    """Return the month that holds a day number."""
    month = ((day + 15) * 4800) // 146097  # this month or the next, since none begins half a month from its mean
    return month - (first_day(month) > day)


@kernel
def month_point(month: int, anchor: int, time_of_day: int) -> int:
    """Return the moment on day `anchor` of a month, or on its last day if it is shorter."""
    return min(first_day(month) + anchor - 1, first_day(month + 1) - 1) * DAY + time_of_day
