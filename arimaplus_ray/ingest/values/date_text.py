"""Read one date or time from text, in the spellings that exports and people commonly use."""

import datetime as dt
import re

_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, len(name))} | {
    "sept": 9
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(
    r"(?:t|,?\s(?:at )?)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"|(?= ?[ap]\.?m))(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt)?(?: ?(?P<sign>[+-])(?P<hours>\d{1,2})(?::?(?P<minutes>\d\d))?)?$"
)
_YEAR, _SHORT_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_MONTH, _DAY = r"(?P<month>\d{1,2})", r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_EITHER_ORDER = re.compile(rf"(?P<first>\d{{1,2}})(?P<mark>[-/.]) ?(?P<second>\d{{1,2}})(?P=mark) ?{_SHORT_YEAR}\.?")
_DATES = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.\u5e74] ?{_MONTH}(?:[-/.\u6708] ?{_DAY}[.\u65e5]?|\u6708)?",
        rf"{_YEAR}(?:(?P<month>\d\d)(?P<day>\d\d)?)?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?P<zone>z)?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<hour>\d\d)",
        rf"{_YEAR}-?m{_MONTH}",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_YEAR}[- /]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- /]?{_YEAR}",
        rf"{_YEAR}-?w(?P<week>\d\d)",
        rf"{_DAY}\.?[- /]?(?:of )?{_NAME},?[- /]?{_SHORT_YEAR}",
        rf"{_NAME}[- /]{_DAY}(?:, ?|[- /]){_SHORT_YEAR}",
        rf"{_NAME}(?:,? |[-/])?{_YEAR}",
        rf"{_NAME}-(?P<year>\d\d)",
        rf"{_YEAR}[- /]{_NAME}(?:[- /]{_DAY})?",
    )
]
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969
_RANGE = re.compile(r"(?P<start>.{6,}?)(?: [-\u2013\u2014] | to |/(?=\d{4}-\d\d-))(?P<end>.*\d.*)")


def range_start(text: str) -> str:
    """Return the start of a range such as "01.03.2024 08:00 - 09:00"; any other text as it is."""
    found = _RANGE.fullmatch(text[:100])
    if not found:
        return text
    is_time = bool(re.search(r":|\d ?[ap]\.?m", found["end"].lower()))
    return text if is_time and ":" not in found["start"] else found["start"]


def _split_date_and_time(text: str) -> tuple[str, dict[str, str | None]]:
    text = _WEEKDAY.sub("", " ".join(range_start(text)[:100].lower().lstrip("'").split()))
    time = _TIME.search(text)
    return (text[: time.start()], time.groupdict()) if time else (text, {})


def possible_orders(text: str) -> frozenset[str] | None:
    """Return which of `day_first` and `month_first` make a date of `text`; None if the order does not matter."""
    match = _EITHER_ORDER.fullmatch(_split_date_and_time(text)[0])
    orders = frozenset(order for order in ("day_first", "month_first") if match and parse_date(text, order))
    if match and match["mark"] == "." and "day_first" in orders:  # nobody writes month.day.year
        return frozenset({"day_first"})
    return orders or None


def parse_date(text: str, order: str | None) -> dt.datetime | None:
    """Return the moment that `text` spells, with an offset if it has one, or None if it is no date."""
    date, fields = _split_date_and_time(text)
    if either := _EITHER_ORDER.fullmatch(date):
        if order not in ("day_first", "month_first"):
            return None
        day, month = ("first", "second") if order == "day_first" else ("second", "first")
        fields |= {"year": either["year"], "day": either[day], "month": either[month]}
    elif match := next(filter(None, (pattern.fullmatch(date) for pattern in _DATES)), None):
        fields |= match.groupdict()
    else:
        return None
    try:
        return _assemble({name: value for name, value in fields.items() if value is not None})
    except (KeyError, ValueError, OverflowError):
        return None


def _assemble(fields: dict[str, str]) -> dt.datetime:
    def number(name: str, default: int = 0) -> int:
        return int(fields.get(name, default))

    year = number("year")
    if len(fields["year"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    if "week" in fields:
        day = dt.datetime.fromisocalendar(year, number("week"), 1)
    else:
        month = _MONTHS[fields["name"]] if "name" in fields else number("month", 3 * number("quarter", 1) - 2)
        day = dt.datetime(year, month, number("day", 1))
    hour = number("hour")
    if "half" in fields:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (fields["half"] == "p")
    if hour == 24 and not number("minute") + number("second"):  # meters close the day with 24:00
        day, hour = day + dt.timedelta(days=1), 0
    zone = None
    if "zone" in fields or "sign" in fields:
        offset = dt.timedelta(hours=number("hours"), minutes=number("minutes"))
        zone = dt.timezone(-offset if fields.get("sign") == "-" else offset)
    micro = int(fields.get("fraction", "0").ljust(6, "0")[:6])
    return day.replace(hour=hour, minute=number("minute"), second=number("second"), microsecond=micro, tzinfo=zone)
