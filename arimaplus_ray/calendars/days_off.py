"""A region's days off in one year, as the `holidays` package lists them."""

import datetime as dt
import functools
import importlib.metadata
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any, NamedTuple

from .regions import markets, subdivisions

SUBSTITUTE = "SubstituteHoliday"  # a day off in place of a holiday on a weekend, or of a weekend day that is worked
PARTIAL_SUBSTITUTE = "PartialSubstituteHoliday"  # a substitute that only some have off; its effect is estimated apart
WORKING_WEEKEND = "WorkingWeekend"
SINGLE_DAYS = (SUBSTITUTE, PARTIAL_SUBSTITUTE, WORKING_WEEKEND)
_BRIDGE = "DayOff"  # prefix of the package's names for bridge days (days off in exchange for a worked weekend day)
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
_UK_DEFAULT = "ENG"  # the United Kingdom's bank holidays differ by nation
_CUSTOMARY = ("bank", "de_facto", "government", "optional")  # categories of days that many have off without a law
_MAX_OPTIONAL = 16  # a category with more days a year is a list that people choose from, so it is skipped
_MAX_DAYS_PER_NAME = 19  # in one year; a name with more is dropped, as Sweden and Norway may list every Sunday
_MANY, _NEARLY_ALL = 1 / 3, 2 / 3  # shares of a country's subdivisions that have a day off
_SAMPLE_YEAR = 2022  # New Year's Day and Christmas fell on weekends, so it shows substitutes too


class Day(NamedTuple):
    """One date of a holiday."""

    date: dt.date
    name: str


def package_version() -> str:
    """Return the version of the `holidays` package, on which names and dates depend."""
    return importlib.metadata.version("holidays")


def is_listed(region: str) -> bool:
    """Tell whether the package has a calendar for a region."""
    country, _, part = region.partition("-")
    return region in subdivisions() or region in markets() or part in subdivisions().get(country, ())


def package_calendar(region: str, year: int, **settings: Any) -> Any:
    """Return the `holidays` package's calendar, in English. It may warn of a year beyond its lunar tables."""
    import holidays

    settings |= {"years": year, "language": "en_US"}
    code, _, part = region.partition("-")
    if code not in subdivisions():
        return holidays.financial_holidays(code, **settings)
    return holidays.country_holidays(code, part or (_UK_DEFAULT if code in ("GB", "UK") else None), **settings)


def quiet_calendar(region: str, year: int, **settings: Any) -> Any:
    """Return `package_calendar` with its warnings suppressed; `coverage_notes` reports them instead."""
    with warnings.catch_warnings(action="ignore"):
        return package_calendar(region, year, **settings)


def _column_name(label: str) -> str:
    text = unicodedata.normalize("NFKD", re.sub(r"\((estimated|observed)[^)]*\)|['\u2019.]", "", label))
    words = re.findall(r"[^\W_]+", "".join(letter for letter in text if not unicodedata.combining(letter)))
    name = "".join(word[0].upper() + word[1:] for word in words)
    return _RENAMED.get(name, name)


def _named_days(calendar: Any) -> set[Day]:
    days = {Day(date, _column_name(label)) for date in calendar for label in calendar.get_list(date)}
    counts = Counter(day.name for day in days)
    return {day for day in days if counts[day.name] <= _MAX_DAYS_PER_NAME}


def _days_off(region: str, year: int, category: str = "public") -> set[Day]:
    """Return the days off on the dates when they are taken: some countries move a holiday to the next Monday."""
    plain, observed = (quiet_calendar(region, year, observed=flag, categories=category) for flag in (False, True))
    moved = {day.name for day in _named_days(plain) if day.date not in observed}
    days = {day for day in _named_days(plain) if day.date in observed}
    days |= {day for day in _named_days(observed) if day.name in moved}
    days |= {Day(date, SUBSTITUTE) for date in set(observed) - set(plain) - {day.date for day in days}}
    return {Day(day.date, SUBSTITUTE) if day.name.startswith(_BRIDGE) else day for day in days}


def _extra(known: set[Day], more: set[Day]) -> set[Day]:
    dates = {day.date for day in known}
    return {day for day in more if day.date not in dates}


def _as_partial(day: Day) -> Day:
    return Day(day.date, PARTIAL_SUBSTITUTE) if day.name == SUBSTITUTE else day


@functools.cache
def _subdivision_days(region: str, year: int) -> set[Day]:
    """Return the days, other than national holidays, that at least a third of the subdivisions have off."""
    parts, national = subdivisions().get(region, []), _days_off(region, year)
    names = {day.name for day in national}
    further = (day for part in parts for day in _extra(national, _days_off(f"{region}-{part}", year)))
    votes = Counter(Day(day.date, SUBSTITUTE) if day.name in names else day for day in further)
    shares = {day: count / len(parts) for day, count in votes.items() if count > 1}
    return {day if share >= _NEARLY_ALL else _as_partial(day) for day, share in shares.items() if share >= _MANY}


def statutory_days(region: str, year: int) -> set[Day]:
    """Return the public holidays of the whole region on their nominal dates, and their substitutes."""
    plain, observed = (quiet_calendar(region, year, observed=flag) for flag in (False, True))
    days = {day for day in _named_days(plain) if not day.name.startswith(_BRIDGE)}
    return days | {Day(date, SUBSTITUTE) for date in set(observed) - set(plain)}


@functools.cache
def public_days(region: str, year: int) -> set[Day]:
    """Return the public holidays as they are taken, the bridge days, and the days that many subdivisions share."""
    days = _days_off(region, year)
    # Asking every subdivision about every year is slow, and in most countries adds nothing.
    return days | _subdivision_days(region, year) if _subdivision_days(region, _SAMPLE_YEAR) else days


def worked_weekends(region: str, year: int) -> list[dt.date]:
    """Return the weekend days that are worked in exchange for bridge days."""
    return sorted(date for date in quiet_calendar(region, year).weekend_workdays if date.year == year)


def observed_days(region: str, year: int) -> set[Day]:
    """Return `public_days` plus customary days off, a market's half days, and weekend days that are worked."""
    days, offered = set(public_days(region, year)), quiet_calendar(region, year).supported_categories
    for category in (*_CUSTOMARY, "half_day") if region in markets() else _CUSTOMARY:
        if category in offered and len(more := _extra(days, _days_off(region, year, category))) <= _MAX_OPTIONAL:
            days |= set(map(_as_partial, more))
    return days | {Day(date, WORKING_WEEKEND) for date in worked_weekends(region, year)}
