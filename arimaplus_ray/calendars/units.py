"""Lengths of time, in microseconds. A timestamp is a count of microseconds since 1970."""

import numpy as np

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952 * SECOND  # the Gregorian mean, 365.2425 days
MONTH = YEAR // 12  # the nominal step of a monthly grid
SEASON_LENGTHS = (DAY, WEEK, MONTH, 3 * MONTH, YEAR)
MONDAY = 4 * DAY  # the first Monday of 1970
_NAMED_STEPS = {MINUTE: "per minute", HOUR: "hourly", DAY: "daily", WEEK: "weekly"}
_NAMED_STEPS |= {MONTH: "monthly", 3 * MONTH: "quarterly", 12 * MONTH: "yearly"}
_NAMED_STEPS |= {MONTH // 2: "semi-monthly", MONTH // 3: "three times a month"}
EARLIEST, LATEST = np.array(["0001-01-03", "9999-12-29"], "datetime64[us]").astype(np.int64).tolist()


def period_name(length: int) -> str:
    """Format a duration of whole seconds as the options write it, such as 14d or 90min."""
    units = ((DAY, "d"), (HOUR, "h"), (MINUTE, "min"), (SECOND, "s"))
    return next(f"{length // size}{name}" for size, name in units if length % size == 0)


def frequency_name(step: int) -> str:
    """Describe a time step in words, such as "daily" or "every 15 minutes"."""
    if step in _NAMED_STEPS:
        return _NAMED_STEPS[step]
    units = (
        (MONTH, "months"),
        (WEEK, "weeks"),
        (DAY, "days"),
        (HOUR, "hours"),
        (MINUTE, "minutes"),
        (SECOND, "seconds"),
    )
    size, name = next(((size, name) for size, name in units if step % size == 0), (1, "microseconds"))
    return f"every {step // size} {name}"
