"""Moments and what a zone's clock shows at them.

Times are UTC for input with a zone, and the clock's own reading for input without one.
"""

import numpy as np
import pandas as pd

from .units import DAY


def to_local(times: np.ndarray, zone: str | None) -> np.ndarray:
    """Return what a clock in `zone` shows at each moment."""
    if zone in (None, "UTC"):
        return times
    codes, distinct = pd.factorize(times)
    index = pd.DatetimeIndex(distinct.view("datetime64[us]"), tz="UTC")
    return index.tz_convert(zone).tz_localize(None).asi8[codes]


def to_absolute(clock: np.ndarray, zone: str | None) -> np.ndarray:
    """Invert `to_local`. A reading that occurs twice is the first; one that is skipped moves forward by the skip."""
    if zone in (None, "UTC"):
        return clock
    codes, distinct = pd.factorize(clock)
    early, late = (distinct - (to_local(near, zone) - near) for near in (distinct - DAY, distinct + DAY))
    only_late = (to_local(early, zone) != distinct) & (to_local(late, zone) == distinct)
    return np.where(only_late, late, early)[codes]


def format_time(time: int, zone: str | None) -> str:
    """Spell a time for a message, as briefly as it allows."""
    clock = to_local(np.array([time]), zone)[0]
    unit = "D" if clock % DAY == 0 else "s" if clock % 1_000_000 == 0 else "us"
    return str(np.datetime_as_string(clock.view("datetime64[us]"), unit)).replace("T", " ")  # type: ignore[call-overload]
