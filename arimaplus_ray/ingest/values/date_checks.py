"""Detect date columns that parse but are probably misread, such as fiscal years or two-digit years."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ...errors import DataError, SpellingError
from .date_text import parse_date

_SAMPLE = 2000
_MIN_DATES = 3
_MAX_GAP_YEARS = 30
_OFFSET_OR_END, _MOST_OFFSETS = re.compile(r"[ T]\d\d:\d\d-(\d\d):\d\d$"), 7
_FISCAL_YEAR = re.compile(r"(\d{4})[-/](\d\d)")
_SHORT_NUMBERS = re.compile(r"(\d\d)([-/.])(\d\d)\2(\d\d)(?!\d)")
_NAME_AND_NUMBER = re.compile(r"[a-z]{3,9}-\d\d", re.IGNORECASE)
_MIDNIGHT_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(:00(\.0+)?)? ?(Z|[+-]\d\d(:?\d\d)?)")


def _distinct_texts(column: pa.Array) -> list[str]:
    """Return the first distinct values of a text column, in row order."""
    if not pa.types.is_string(column.type):
        return []
    return [text.strip() for text in column.unique().drop_null()[:_SAMPLE].to_pylist()]


def _in_order(dates: Sequence[Any]) -> bool:
    return None not in dates and len({a < b for a, b in itertools.pairwise(dates) if a != b}) == 1


def are_local_dates(column: pa.Array) -> bool:
    """Tell whether text holds only midnights with offsets, not all zero. In UTC, they could change date."""
    texts = _distinct_texts(column)
    midnights = len(texts) >= _MIN_DATES and all(map(_MIDNIGHT_WITH_OFFSET.fullmatch, texts))
    return midnights and any((moment := parse_date(text, None)) and moment.utcoffset() for text in texts)


def check_date_reading(column: pa.Array, name: str, style: str | None) -> None:
    """Raise for fiscal years such as 2023-24, and for two-digit years that row order or a long gap contradicts."""
    texts = _distinct_texts(column)
    if len(texts) < _MIN_DATES:
        return
    about = f"The dates in column {name!r}, such as {texts[0]!r},"
    if all((match := _FISCAL_YEAR.fullmatch(text)) and (int(match[1]) + 1) % 100 == int(match[2]) for text in texts):
        raise DataError(
            f"{about} seem to be fiscal years, not months. Write one year for each, such as {texts[0][:4]}."
        )
    if len({match[1] for text in texts if (match := _OFFSET_OR_END.search(text))}) > _MOST_OFFSETS:
        raise SpellingError(
            f"{about} seem to end in a second time, and not in a UTC offset. Give the pattern of the first, as in "
            "timestamp_format='%Y-%m-%d %H:%M'."
        )
    if any(re.search(r"\d{4}", text) for text in texts):
        return
    read = [parse_date(text, style) for text in texts]
    dates = [date.date() for date in read if date]
    yearly = len({date.year for date in dates}) == len(dates)  # as the days of one month are, with the year first
    if not dates or (_in_order(dates) and not (yearly and _SHORT_NUMBERS.match(texts[0]))):
        return
    numbers = list(map(_SHORT_NUMBERS.match, texts))
    if _in_order([match and parse_date(f"20{match[1]}-{match[3]}-{match[4]}", None) for match in numbers]):
        mark = texts[0][2]
        raise SpellingError(
            f"{about} could begin with the year. Say which it is, with "
            f"timestamp_format='%y{mark}%m{mark}%d', 'day_first' or 'month_first'."
        )
    if all(map(_NAME_AND_NUMBER.fullmatch, texts)) and _in_order([parse_date(f"{text}-2000", None) for text in texts]):
        raise SpellingError(
            f"{about} seem to be days without a year. Add it, or use timestamp_format='%b-%y' for months."
        )
    years = sorted({date.year for date in dates})
    if any(later - year > _MAX_GAP_YEARS for year, later in itertools.pairwise(years)):
        raise DataError(f"{about} would run from {years[0]} to {years[-1]}, with a hole. Write the years in full.")
