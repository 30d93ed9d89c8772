"""Days that move demand without being public holidays, by country."""

import datetime as dt
from collections.abc import Callable
from typing import Any


def _nth(weekday: int, month: int, n: int) -> Callable[[int], dt.date]:
    def date(year: int) -> dt.date:
        first = dt.date(year, month, 1)
        return first + dt.timedelta((weekday - first.weekday()) % 7 + 7 * (n - 1))

    return date


def _from_easter(days: int) -> Callable[[int], dt.date]:
    def date(year: int) -> dt.date:
        from dateutil.easter import easter

        return easter(year) + dt.timedelta(days)

    return date


def _super_bowl(year: int) -> dt.date | None:
    """Return the date of the Super Bowl, or None before 2004, when it followed no rule."""
    return None if year < 2004 else _nth(6, 2, 1 if year < 2022 else 2)(year)


_THURSDAY, _SUNDAY = 3, 6
_EVERYWHERE: dict[str, Callable[[int], dt.date | None]] = {
    "NewYear": lambda year: dt.date(year, 1, 1),
    "Valentine": lambda year: dt.date(year, 2, 14),
    "EasterMonday": _from_easter(1),
    "MothersDay": _nth(_SUNDAY, 5, 2),
    "Halloween": lambda year: dt.date(year, 10, 31),
    "Christmas": lambda year: dt.date(year, 12, 25),
}
EVENTS: dict[str, dict[str, Any]] = {
    "GLOBAL": _EVERYWHERE | {"Thanksgiving": _nth(_THURSDAY, 11, 4), "LabourDay": lambda year: dt.date(year, 5, 1)},
    "US": _EVERYWHERE
    | {
        "Superbowl": _super_bowl,
        "StPatrickDay": lambda year: dt.date(year, 3, 17),
        "ColumbusDay": lambda year: _nth(0, 10, 2)(year) if year >= 1971 else dt.date(year, 10, 12),
        "DaylightSavingStart": lambda year: _nth(
            _SUNDAY, *((3, 2) if year >= 2007 else (4, 1) if year >= 1987 else (5, 0))
        )(year),
        "DaylightSavingEnd": lambda year: _nth(_SUNDAY, 11, 1 if year >= 2007 else 0)(year),
    },
    "CA": _EVERYWHERE | {"Thanksgiving": _nth(0, 10, 2)},
    "CN": {"SinglesDay": lambda year: dt.date(year, 11, 11)},
}
# Days that most people have off, and that the `holidays` package lists in no category.
CUSTOMS: dict[str, dict[str, Any]] = {
    "JP": {"Obon": lambda year: dt.date(year, 8, 14)},
    "MX": {
        "GoodFriday": _from_easter(-2),
        "DayOfTheDead": lambda year: dt.date(year, 11, 2),
        "OurLadyOfGuadalupe": lambda year: dt.date(year, 12, 12),
    },
}
