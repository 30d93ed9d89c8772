"""Holiday calendars: the built-in ones by region, joined with the user's own under BigQuery's five columns."""

import datetime as dt
import functools
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyarrow as pa

from ..errors import OptionError, suggest

SCHEMA = pa.schema(
    [
        ("region", pa.string()),
        ("holiday_name", pa.string()),
        ("primary_date", pa.date32()),
        ("preholiday_days", pa.int64()),
        ("postholiday_days", pa.int64()),
    ]
)
YEARS = range(1900, 2101)
_GROUPS = {
    "NA": "US CA",
    "JAPAC": "AU CN HK ID IN JP KR MY NZ PH PK SG TH TW VN",
    "EMEA": "AE AT BE CH CZ DE DK DZ EE EG ES FI FR GB GR HU IE IL IR IT LV "
    "MA NG NL NO PL PT RO RS RU SA SE SI SK TR UA ZA",
    "LAC": "AR BR CL CO EC MX PE VE",
}
# Days before and after; any other holiday has one of each.
_WINDOWS = {
    "Christmas": (10, 1),
    "NewYear": (5, 3),
    "Thanksgiving": (3, 5),
    "EasterMonday": (8, 1),
    "MothersDay": (6, 1),
    "Valentine": (3, 1),
    "ChineseNewYear": (7, 7),
    "Diwali": (3, 2),
    "EidAlFitr": (2, 3),
    "EidAlAdha": (2, 3),
}
_RENAMED = {
    "NewYearsDay": "NewYear",
    "ChristmasDay": "Christmas",
    "ThanksgivingDay": "Thanksgiving",
    "MartinLutherKingJrDay": "MLKDay",
    "BirthdayOfMartinLutherKingJr": "MLKDay",
    "WashingtonsBirthday": "PresidentDay",
    "JuneteenthNationalIndependenceDay": "Juneteenth",
    "VeteransDay": "VeteranDay",
    "ChineseNewYearSpringFestival": "ChineseNewYear",
    "DiwaliDeepavali": "Diwali",
}
_SUBSTITUTE = "SubstituteHoliday"  # any day off in place of a holiday that fell on a weekend
_UK_DEFAULT = "ENG"  # the United Kingdom's bank holidays differ by nation


def _nth(weekday: int, month: int, n: int) -> Callable[[int], dt.date]:
    def date(year: int) -> dt.date:
        first = dt.date(year, month, 1)
        return first + dt.timedelta((weekday - first.weekday()) % 7 + 7 * (n - 1))

    return date


def _easter_monday(year: int) -> dt.date:
    from dateutil.easter import easter

    return easter(year) + dt.timedelta(1)


def _super_bowl(year: int) -> dt.date | None:
    """Earlier games followed no rule."""
    return None if year < 2004 else _nth(6, 2, 1 if year < 2022 else 2)(year)


_THURSDAY, _SUNDAY = 3, 6
_EVERYWHERE: dict[str, Callable[[int], dt.date | None]] = {
    "NewYear": lambda year: dt.date(year, 1, 1),
    "Valentine": lambda year: dt.date(year, 2, 14),
    "EasterMonday": _easter_monday,
    "MothersDay": _nth(_SUNDAY, 5, 2),
    "Halloween": lambda year: dt.date(year, 10, 31),
    "Christmas": lambda year: dt.date(year, 12, 25),
}
# Days that move demand without being public holidays.
_EVENTS: dict[str, dict[str, Any]] = {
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


def check_regions(regions: Sequence[str], custom: pa.Table) -> tuple[str, ...]:
    """Return the regions in their proper spelling, or refuse one that neither we nor the custom table know."""
    own = set(custom["region"].to_pylist())
    if set(regions) <= own:
        return tuple(regions)
    import holidays

    known = ["GLOBAL", *_GROUPS, *(code for code in holidays.list_supported_countries() if len(code) == 2)]
    for region in regions:
        if region not in own and region.upper() not in known:
            raise OptionError(
                f"There is no holiday region {region!r}. Use a two-letter country code. {suggest(region, known)}"
            )
    return tuple(dict.fromkeys(region if region in own else region.upper() for region in regions))


def _column_name(label: str) -> str:
    text = unicodedata.normalize("NFKD", re.sub(r"\((estimated|observed)[^)]*\)|['\u2019.]", "", label))
    words = re.findall(r"[^\W_]+", "".join(letter for letter in text if not unicodedata.combining(letter)))
    name = "".join(word[0].upper() + word[1:] for word in words)
    return _RENAMED.get(name, name)


@functools.cache
def _built_in(region: str, year: int) -> dict[str, list[dt.date]]:
    import holidays

    dates: dict[str, list[dt.date]] = {}
    if region in holidays.list_supported_countries():
        with warnings.catch_warnings(action="ignore"):  # about years that a lunar table does not reach
            subdivision = _UK_DEFAULT if region in ("GB", "UK") else None
            calendar, with_substitutes = (
                holidays.country_holidays(region, subdivision, years=year, observed=observed, language="en_US")
                for observed in (False, True)
            )
        if substitutes := sorted(set(with_substitutes) - set(calendar)):
            dates[_SUBSTITUTE] = substitutes
        for date in sorted(calendar):
            for label in calendar.get_list(date):
                dates.setdefault(_column_name(label), []).append(date)
    for name, rule in _EVENTS.get(region, {}).items():
        if name not in dates and (date := rule(year)):
            dates[name] = [date]
    # Sweden and Norway list every Sunday, and a substituted day off carries its own date in its name.
    return {name: days for name, days in dates.items() if len(days) < 20 and not name.startswith("DayOff")}


def build_calendar(regions: Sequence[str], custom: pa.Table, first_year: int, last_year: int) -> pa.Table:
    """Return the holidays of these years. A custom holiday replaces a built-in one of the same name."""
    replaced = set(custom["holiday_name"].to_pylist())
    rows: list[tuple[Any, ...]] = []
    for region in dict.fromkeys(country for name in regions for country in _GROUPS.get(name, name).split(" ")):
        for year in range(max(first_year, YEARS.start), min(last_year + 1, YEARS.stop)):
            for name, days in _built_in(region, year).items():
                if name not in replaced:
                    rows += _occurrences(region, name, days)
    table = pa.concat_tables(
        [pa.Table.from_pylist([dict(zip(SCHEMA.names, row, strict=True)) for row in rows], SCHEMA), custom]
    )
    return table.sort_by([(name, "ascending") for name in SCHEMA.names[:3]])


def _occurrences(region: str, name: str, days: list[dt.date]) -> Iterable[tuple[Any, ...]]:
    """A holiday of several days starts on its first; any day past its window is a holiday of its own."""
    if name == _SUBSTITUTE:
        yield from ((region, name, day, 0, 0) for day in days)
        return
    before, after = _WINDOWS.get(name, (1, 1))
    start = days[0]
    for day in days:
        start = day if (day - start).days > 14 else start
        if day == start:
            yield region, name, day, before, after
        elif (day - start).days > after:
            yield region, f"{name}Day{(day - start).days + 1}", day, 0, 0
