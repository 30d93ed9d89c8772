"""Lengths of time as people and Prometheus write them."""

import datetime as dt
import re
from typing import Any

from ..calendars.units import DAY, HOUR, SECOND, WEEK
from ..errors import OptionError

_UNITS = {"ms": SECOND // 1000, "s": SECOND, "min": 60 * SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY, "w": WEEK}
_PART = re.compile(rf"(\d{{1,6}}(?:\.\d+)?)({'|'.join(_UNITS)})")


def duration(given: Any, name: str) -> int:
    """Return the microseconds of a `timedelta`, or of a text such as 90s, 5m or 1h30m."""
    if isinstance(given, dt.timedelta) and given >= dt.timedelta(0):
        return given // dt.timedelta(microseconds=1)
    if not (isinstance(given, str) and len(given) < 30 and re.fullmatch(f"(?:{_PART.pattern})+", given)):
        raise OptionError(f"Cannot use {name}={str(given)[:60]!r}: it must be a length of time, such as 5m, 6h or 3d.")
    return sum(round(float(number) * _UNITS[unit]) for number, unit in _PART.findall(given))
