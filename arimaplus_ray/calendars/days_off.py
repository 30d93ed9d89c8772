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
PARTIAL_SUBSTITUTE = "PartialSubstituteHoliday"  # one that only some have off, which must not water down the others
WORKING_WEEKEND = "WorkingWeekend"
SINGLE_DAYS = (SUBSTITUTE, PARTIAL_SUBSTITUTE, WORKING_WEEKEND)
_BRIDGE = "DayOff"  # how the package's name for a bridge day begins; the rest is the date that is worked for it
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
_MOST_CUSTOMARY = 16  # a category that adds more days a year is a list to choose a few from
_MOST_DAYS = 19  # of one name in a year; Sweden and Norway may list every Sunday
_MANY, _NEARLY_ALL = 1 / 3, 2 / 3  # of a country's subdivisions; a day that many have off shows in its figures
_TRIAL_YEAR = 2022  # New Year's Day and Christmas fell on weekends, so it shows substitutes too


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
    """Return the package's own object, in English. It may warn of a year that its lunar tables do not reach."""
    import holidays

    settings |= {"years": year, "language": "en_US"}
    code, _, part = region.partition("-")
    if code not in subdivisions():
        return holidays.financial_holidays(code, **settings)
    return holidays.country_holidays(code, part or (_UK_DEFAULT if code in ("GB", "UK") else None), **settings)


def quiet_calendar(region: str, year: int, **settings: Any) -> Any:
    """Return `package_calendar` without its warnings, which become a note of the run instead."""
    with warnings.catch_warnings(action="ignore"):
        return package_calendar(region, year, **settings)


def _column_name(label: str) -> str:
    text = unicodedata.normalize("NFKD", re.sub(r"\((estimated|observed)[^)]*\)|['\u2019.]", "", label))
    words = re.findall(r"[^\W_]+", "".join(letter for letter in text if not unicodedata.combining(letter)))
    name = "".join(word[0].upper() + word[1:] for word in words)
    return _RENAMED.get(name, name)


def _named(calendar: Any) -> set[Day]:
    days = {Day(date, _column_name(label)) for date in calendar for label in calendar.get_list(date)}
    counts = Counter(day.name for day in days)
    return {day for day in days if counts[day.name] <= _MOST_DAYS}


def _taken(region: str, year: int, category: str = "public") -> set[Day]:
    """Return the days off on the dates when they are taken: some countries move a holiday to the next Monday."""
    plain, observed = (quiet_calendar(region, year, observed=flag, categories=category) for flag in (False, True))
    moved = {day.name for day in _named(plain) if day.date not in observed}
    days = {day for day in _named(plain) if day.date in observed}
    days |= {day for day in _named(observed) if day.name in moved}
    days |= {Day(date, SUBSTITUTE) for date in set(observed) - set(plain) - {day.date for day in days}}
    return {Day(day.date, SUBSTITUTE) if day.name.startswith(_BRIDGE) else day for day in days}


def _beyond(known: set[Day], more: set[Day]) -> set[Day]:
    dates = {day.date for day in known}
    return {day for day in more if day.date not in dates}


def _as_partial(day: Day) -> Day:
    return Day(day.date, PARTIAL_SUBSTITUTE) if day.name == SUBSTITUTE else day


@functools.cache
def _shared_by_parts(region: str, year: int) -> set[Day]:
    """Return the days beyond the national ones that many subdivisions have off."""
    parts, national = subdivisions().get(region, []), _taken(region, year)
    names = {day.name for day in national}
    further = (day for part in parts for day in _beyond(national, _taken(f"{region}-{part}", year)))
    votes = Counter(Day(day.date, SUBSTITUTE) if day.name in names else day for day in further)
    shares = {day: count / len(parts) for day, count in votes.items() if count > 1}
    return {day if share >= _NEARLY_ALL else _as_partial(day) for day, share in shares.items() if share >= _MANY}


def statutory_days(region: str, year: int) -> set[Day]:
    """Return the public holidays of the whole region on their nominal dates, and their substitutes."""
    plain, observed = (quiet_calendar(region, year, observed=flag) for flag in (False, True))
    days = {day for day in _named(plain) if not day.name.startswith(_BRIDGE)}
    return days | {Day(date, SUBSTITUTE) for date in set(observed) - set(plain)}


@functools.cache
def public_days(region: str, year: int) -> set[Day]:
    """Return the public holidays as they are taken, the bridge days, and the days that many subdivisions share."""
    days = _taken(region, year)
    # Asking every subdivision about every year is slow, and in most countries adds nothing.
    return days | _shared_by_parts(region, year) if _shared_by_parts(region, _TRIAL_YEAR) else days


def worked_weekends(region: str, year: int) -> list[dt.date]:
    """Return the weekend days that are worked in exchange for bridge days."""
    return sorted(date for date in quiet_calendar(region, year).weekend_workdays if date.year == year)


def observed_days(region: str, year: int) -> set[Day]:
    """Return the public days, those that many have off by custom, a market's half days, and the working weekends."""
    days, offered = set(public_days(region, year)), quiet_calendar(region, year).supported_categories
    for category in (*_CUSTOMARY, "half_day") if region in markets() else _CUSTOMARY:
        if category in offered and len(more := _beyond(days, _taken(region, year, category))) <= _MOST_CUSTOMARY:
            days |= set(map(_as_partial, more))
    return days | {Day(date, WORKING_WEEKEND) for date in worked_weekends(region, year)}
