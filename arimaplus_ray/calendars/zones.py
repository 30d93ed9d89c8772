"""Convert between UTC and a time zone's local time.

Times are UTC for input with a zone, and local time for input without one.
"""

import numpy as np
import pandas as pd

from .units import DAY


def to_local(times: np.ndarray, zone: str | None) -> np.ndarray:
    """Convert UTC times to local times in `zone`."""
    if zone in (None, "UTC"):
        return times
    codes, distinct = pd.factorize(times)
    index = pd.DatetimeIndex(distinct.view("datetime64[us]"), tz="UTC")
    return index.tz_convert(zone).tz_localize(None).asi8[codes]


def to_absolute(clock: np.ndarray, zone: str | None) -> np.ndarray:
    """Convert local times to UTC. An ambiguous time takes its first occurrence; a skipped one shifts forward."""
    if zone in (None, "UTC"):
        return clock
    codes, distinct = pd.factorize(clock)
    early, late = (distinct - (to_local(near, zone) - near) for near in (distinct - DAY, distinct + DAY))
    only_late = (to_local(early, zone) != distinct) & (to_local(late, zone) == distinct)
    return np.where(only_late, late, early)[codes]


def format_time(time: int, zone: str | None) -> str:
    """Format a time for a message in local time, leaving out a time of day or a fraction that is zero."""
    clock = to_local(np.array([time]), zone)[0]
    unit = "D" if clock % DAY == 0 else "s" if clock % 1_000_000 == 0 else "us"
    return str(np.datetime_as_string(clock.view("datetime64[us]"), unit)).replace("T", " ")  # type: ignore[call-overload]
