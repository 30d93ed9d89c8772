"""Parse a column of timestamps. Its format is decided once for the whole input, never per row or block."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import plain, whole
from ...calendars.units import DAY, EARLIEST, LATEST
from ...calendars.zones import to_absolute, to_local
from ...errors import DataError, OptionError, SpellingError
from .date_text import parse_date, possible_orders, range_start

UNREADABLE = np.iinfo(np.int64).min
LOCAL_DATES = "local_dates"  # the style of dates whose UTC offsets are ignored
_ORDERS = ("day_first", "month_first")
# Microseconds in one unit, and the units between the style's epoch and 1970.
_EPOCHS = {"epoch_s": (1e6, 0), "epoch_ms": (1e3, 0), "epoch_us": (1, 0), "epoch_ns": (1e-3, 0), "excel": (DAY, 25569)}
_NUMBER = r"^-?\d{1,19}(\.\d*)?([eE]\+?\d\d?)?$"
_EPOCH = dt.datetime(1970, 1, 1)
_SAMPLE = 2000

OrderEvidence = dict[str, str]  # maps a ruled-out order, or "either", to a date that shows it


class Stamps(NamedTuple):
    """Parsed timestamps: `UNREADABLE` where there is none, and UTC where `zoned`."""

    times: np.ndarray
    zoned: np.ndarray
    months: np.ndarray | None = (
        None  # 12 for a year, 3 for a quarter and 1 for other dates, if there are years or quarters
    )


def _distinct_text(array: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(array.unique().drop_null().cast(pa.string()))


def _is_temporal(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def _is_parseable(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)


def order_evidence(column: pa.Array | pa.ChunkedArray) -> OrderEvidence:
    """Return example dates that rule out `day_first` or `month_first`, or that fit either."""
    text = _distinct_text(plain(column))
    evidence: OrderEvidence = {}
    for date in text.filter(pc.match_substring_regex(text, r"(^|\s|')\d\d?[-/.] ?\d\d?[-/.]")).to_pylist():
        if orders := possible_orders(date):
            evidence.setdefault("either" if len(orders) == 2 else next(iter(set(_ORDERS) - orders)), date)
    return evidence


def decide_style(
    sample: pa.Array | pa.ChunkedArray, name: str, survey: Callable[[], Iterable[OrderEvidence]], fallback: str | None
) -> str | None:
    """Return a column's date format, or None if every value is unambiguous without one.

    `survey` reads the whole column, and is called only if the sample leaves the order of day and month open.
    `fallback` is used if even that does not decide it.
    """
    array = plain(sample)
    if fallback == LOCAL_DATES:
        return fallback
    if not _is_parseable(array.type):
        return None
    if fallback and "%" in fallback and (parse_stamps(array, name, fallback).times != UNREADABLE).mean() > 0.5:
        return fallback
    text = _distinct_text(array)
    numeric = text.filter(pc.match_substring_regex(text, _NUMBER))
    if 2 * len(numeric) > len(text):
        return _numeric_style(numeric[:_SAMPLE], name, fallback)
    evidence = order_evidence(array)
    if evidence.keys() == {"either"}:
        for found in survey():
            evidence = found | evidence
    ruled_out = [order for order in _ORDERS if order in evidence]
    if len(ruled_out) == 2:
        raise _mixed_orders_error(name, evidence["month_first"], evidence["day_first"])
    if ruled_out:
        return next(order for order in _ORDERS if order not in ruled_out)
    if evidence and fallback not in _ORDERS:
        raise SpellingError(
            f"The dates in column {name!r}, such as {evidence['either']!r}, could be day first or month first. "
            "Say which with timestamp_format='day_first' or timestamp_format='month_first'."
        )
    return fallback if evidence else None


def _mixed_orders_error(name: str, one: str, other: str) -> DataError:
    return SpellingError(
        f"The column {name!r} mixes day-first and month-first dates: {one!r} does not agree with {other!r}. "
        "Write them all one way, and check timestamp_format if you gave it."
    )


def _numeric_style(numbers: pa.Array, name: str, fallback: str | None) -> str | None:
    """Return None for numbers that are dates (2024, 202403, 20240301), else the epoch unit that their size implies."""
    texts = numbers.to_pylist()
    dates = [parse_date(text.removesuffix(".0"), None) for text in texts]
    if sum(date is not None and 1000 <= date.year < 3000 for date in dates) >= 0.9 * len(texts):
        return None
    if fallback in _EPOCHS:
        return fallback
    typical = float(np.median(np.abs(numbers.cast(pa.float64()).to_numpy())))
    for style, low in (("epoch_ns", 1e17), ("epoch_us", 1e14), ("epoch_ms", 1e11), ("epoch_s", 1e8)):
        if low <= typical < 50 * low:
            return style
    raise SpellingError(
        f"The column {name!r} holds numbers such as {texts[0]}, which are not plainly dates. Name another "
        "timestamp_col, or say what they are: timestamp_format='excel' (spreadsheet days), 'epoch_s', 'epoch_ms', "
        "or a pattern such as '%y%m%d'."
    )


def looks_like_dates(column: pa.Array | pa.ChunkedArray) -> bool:
    """Tell whether a column has a date type, or is text that is mostly dates. Bare numbers do not count."""
    array = plain(column)
    if not pa.types.is_string(array.type):
        return _is_temporal(array.type)
    texts = [text for text in _distinct_text(array)[:200].to_pylist() if text]
    dates = [
        text
        for text in texts
        if not re.fullmatch(r"[\d.]{1,7}|\d+", text) and any(parse_date(text, order) for order in _ORDERS)
    ]
    return 2 * len(dates) > len(texts)


def parse_stamps(column: pa.Array | pa.ChunkedArray, name: str, style: str | None) -> Stamps:
    """Parse a column in the given format. Each distinct value is parsed once."""
    array = whole(column)
    if not pa.types.is_dictionary(array.type):
        array = plain(array)
        if _is_temporal(array.type):
            return _from_typed(array, name, style)
        if not _is_parseable(array.type):
            raise DataError(f"The column {name!r} holds {array.type} values, not dates. Name another timestamp_col.")
        array = (array.cast(pa.string()) if pa.types.is_null(array.type) else array).dictionary_encode()
    distinct = plain(array.dictionary)
    stamps = (_from_typed if _is_temporal(distinct.type) else _from_text)(distinct, name, style)
    codes = array.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    months = None if stamps.months is None else np.append(stamps.months, 0)[codes]
    return Stamps(np.append(stamps.times, UNREADABLE)[codes], np.append(stamps.zoned, False)[codes], months)


def _from_typed(array: pa.Array, name: str, style: str | None) -> Stamps:
    if style == LOCAL_DATES and getattr(array.type, "tz", None):
        moments, array = array, pc.local_timestamp(array)
        later = moments.filter(pc.not_equal(array, pc.floor_temporal(array, unit="day")))
        if len(later):
            raise _not_midnight_error(str(later[0]), name)
    return _from_temporal(array)


def _not_midnight_error(text: str, name: str) -> DataError:
    return DataError(
        f"The time {text!r} in column {name!r} has an offset, where the first rows were local midnights and "
        "were read as dates. Write it as a date, or train with time_zone."
    )


def _from_temporal(array: pa.Array) -> Stamps:
    zone = getattr(array.type, "tz", None)
    times = array.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())
    times = (times.fill_null(UNREADABLE) if times.null_count else times).to_numpy()
    if len(times) and (times.min() < EARLIEST or times.max() > LATEST):
        times = np.where((times < EARLIEST) | (times > LATEST), UNREADABLE, times)
    return Stamps(times, np.full(len(array), zone is not None))


def _from_text(distinct: pa.Array, name: str, style: str | None) -> Stamps:
    text = pc.utf8_trim_whitespace(distinct.cast(pa.string()))
    if style in _EPOCHS:
        return _from_epoch(text, style)
    if style is None:
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            try:
                return _from_temporal(text.cast(kind))
            except pa.ArrowInvalid:
                continue
    times, zoned = np.full(len(text), UNREADABLE), np.zeros(len(text), bool)
    for at, spelling in enumerate(text.fill_null("").to_pylist()):
        moment = _parse_one(spelling, name, style)
        if moment is not None:
            elapsed = moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or dt.timedelta())
            time = elapsed // dt.timedelta(microseconds=1)
            times[at], zoned[at] = time if EARLIEST <= time <= LATEST else UNREADABLE, moment.tzinfo is not None
    is_year, is_quarter = (
        pc.match_substring_regex(text.fill_null(""), pattern).to_numpy(zero_copy_only=False)
        for pattern in (r"^\d{4}$", "[Qq][1-4]")
    )
    months = np.select([times == UNREADABLE, is_year, is_quarter], [0, 12, 3], 1)
    return Stamps(times, zoned, months if (months > 1).any() else None)


@functools.lru_cache
def _implied_weekday(pattern: str) -> tuple[str, str]:
    """Return suffixes for a date and its pattern that add a weekday, without which strptime ignores a week number."""
    if re.search("%[aAwudj]", pattern) or not re.search("%[UWV]", pattern):
        return "", ""
    return " 7" if "%U" in pattern else " 1", " %u"


def _by_pattern(text: str, pattern: str) -> dt.datetime | None:
    try:
        weekday, field = _implied_weekday(pattern)
        return dt.datetime.strptime(text + weekday, pattern + field)
    except ValueError:
        return None
    except re.error:
        raise OptionError(f"timestamp_format={pattern!r} repeats a field. Use each of %Y, %m, ... once.") from None


def _parse_one(text: str, name: str, style: str | None) -> dt.datetime | None:
    if style and "%" in style:
        return _by_pattern(text, style) or _by_pattern(re.sub(r"(?<=:\d\d)-\d\d:\d\d$", "", range_start(text)), style)
    moment = parse_date(text.removesuffix(".0") if text[:-2].isdigit() else text, style)
    if moment is None and possible_orders(text):
        if style not in _ORDERS:
            raise SpellingError(
                f"The date {text!r} in column {name!r} is spelled unlike the first rows. "
                "Say how to read it with timestamp_format='day_first' or timestamp_format='month_first'."
            )
        raise _mixed_orders_error(name, text, style)
    if moment and style == LOCAL_DATES and moment.tzinfo:
        if moment.time() != dt.time():
            raise _not_midnight_error(text, name)
        return moment.replace(tzinfo=None)
    return moment


def _from_epoch(text: pa.Array, style: str) -> Stamps:
    unit, origin = _EPOCHS[style]
    numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, pa.scalar(None, pa.string()))
    micros = (numbers.cast(pa.float64()).to_numpy(zero_copy_only=False) - origin) * unit
    valid = (micros >= EARLIEST) & (micros <= LATEST)
    precision = 1_000_000 if style == "excel" else 1  # a fraction of a day is seldom exact
    times = np.rint(np.where(valid, micros, 0) / precision).astype(np.int64) * precision
    return Stamps(np.where(valid, times, UNREADABLE), np.full(len(text), style != "excel"))


def align_zones(stamps: Stamps, name: str, zoned: bool, clock_zone: str | None) -> np.ndarray:
    """Return all times as UTC if `zoned`, else as local times. Raise if that needs a `clock_zone` and it is None."""
    other = (stamps.zoned != zoned) & (stamps.times != UNREADABLE)
    if not other.any():
        return stamps.times
    if clock_zone is None:
        raise DataError(
            f"The column {name!r} has times {'without' if zoned else 'with'} a UTC offset, where the "
            f"{'other' if (~other).any() else 'training'} rows have {'one' if zoned else 'none'}. "
            "Write them all one way, or train with time_zone to say which clock the ones without an offset follow."
        )
    times = stamps.times.copy()
    times[other] = (to_absolute if zoned else to_local)(times[other], clock_zone)
    return times
