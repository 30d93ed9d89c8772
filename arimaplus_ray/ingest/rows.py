"""The canonical form of input: for each row a series key, a time, a value and any features."""

import functools
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain, whole
from ..errors import DataError
from .keys import MISSING, encode_keys
from .layout import Layout
from .values.annotations import marked_floats
from .values.availability import to_availability
from .values.timestamps import UNREADABLE, align_zones, parse_stamps


@dataclass(frozen=True)
class Rows:
    """One block of input. Row `i` belongs to `keys[codes[i]]`; `table` holds the same rows as they were given.

    A time that could not be read is `UNREADABLE`, and `bad_date` shows the first such text.
    """

    keys: pa.Array
    codes: np.ndarray
    times: np.ndarray
    values: np.ndarray
    features: list[pa.Array]
    table: pa.Table
    bad_date: str | None
    available: np.ndarray | None  # whether the item was in stock, if the input says
    marks: Counter[str]  # how many values had a percent sign, a flag and so on


def without_empty_rows(table: pa.Table, names: list[str]) -> pa.Table:
    """Leave out the rows that have nothing in any of these columns."""
    if not all(table[name].null_count for name in names):
        return table
    return table.filter(functools.reduce(pc.or_, (table[name].is_valid() for name in names)))


def to_rows(table: pa.Table, layout: Layout) -> Rows:
    """Read a block that has the layout's wanted columns. Entirely empty rows are left out."""
    columns, marks = layout.columns, Counter[str]()
    table = without_empty_rows(table, layout.wanted)
    if layout.wide:
        table = _wide_to_long(table, layout, marks)
    dates = table[columns.timestamp]
    stamps = parse_stamps(dates, columns.timestamp, layout.date_style)
    times = align_zones(stamps, columns.timestamp, columns.zone is not None, columns.clock_zone)
    undated, bad_date = times == UNREADABLE, None
    if undated.any():
        bad_date = next(
            (str(text)[:60] for text in plain(dates).filter(undated).drop_null()[:1].cast(pa.string())), None
        )

    def dated(name: str) -> pa.Array:
        # A row without a date is a footer or a repeated header, whose other cells need not be numbers.
        column = plain(table[name])
        return pc.if_else(undated, None, column) if undated.any() else column

    def numbers(name: str) -> np.ndarray:
        return marked_floats(dated(name), name, layout.decimal, layout.missing_words, marks)

    values = numbers(columns.value) if layout.with_value else np.full(len(table), np.nan)
    features = [
        _categories(table[name], name, name in columns.flags) if categorical else pa.array(numbers(name))
        for name, categorical in zip(columns.features, columns.categorical, strict=True)
    ]
    flag = columns.available if layout.with_available else None
    available = to_availability(dated(flag), flag) if flag else None
    keys, codes = _factorize_keys(table, columns.ids)
    if stamps.months is not None:
        marks.update({f"period:{months}": int((stamps.months == months).sum()) for months in (3, 12)})
        _check_periods(stamps.months * ~np.isnan(values), codes, plain(dates), columns.timestamp)
    return Rows(keys, codes, times, values, features, table, bad_date, available, marks)


def _check_periods(months: np.ndarray, series: np.ndarray, dates: pa.Array, name: str) -> None:
    """Refuse a series whose dates name periods of different lengths, since a year would pass for its first quarter."""
    longest = np.zeros(series.max(initial=0) + 1, months.dtype)
    np.maximum.at(longest, series, months)
    if (shorter := np.flatnonzero((months > 0) & (months < longest[series]))).size:
        longer = np.flatnonzero((series == series[shorter[0]]) & (months == longest[series]))[0]
        raise DataError(
            f"The column {name!r} mixes years, quarters or months in one series: {dates[longer].as_py()!r} and "
            f"{dates[shorter[0]].as_py()!r}. Keep the rows of one kind, or tell them apart with an id column."
        )


def _wide_to_long(table: pa.Table, layout: Layout, marks: Counter[str]) -> pa.Table:
    """Turn a wide table into a long one. An empty cell is an absent row, since series start and end unevenly."""
    columns, count = layout.columns, len(table)
    if layout.wide == "series":
        table = table.filter(
            parse_stamps(table[columns.timestamp], columns.timestamp, layout.date_style).times != UNREADABLE
        )
        count = len(table)
    values = np.concatenate(
        [marked_floats(table[name], name, layout.decimal, layout.missing_words, marks) for name in layout.spread]
    )
    kept = np.flatnonzero(~np.isnan(values))
    headers = pa.DictionaryArray.from_arrays((kept // max(count, 1)).astype(np.int32), pa.array(layout.spread))
    header_column = columns.timestamp if layout.wide == "dates" else columns.id_names[-1]
    spread = set(layout.spread)
    long = {name: table[name].take(kept % max(count, 1)) for name in layout.wanted if name not in spread}
    return pa.table(long | {header_column: headers, columns.value: values[kept]})


def _categories(column: pa.ChunkedArray, name: str, is_flag: bool) -> pa.Array:
    """Return categories as text. True and false have one spelling, whichever file or frame they come from."""
    try:
        text = plain(column).cast(pa.string())
    except pa.ArrowException:
        raise DataError(f"The feature {name!r} holds {column.type} values. Convert it to numbers or text.") from None
    lower = pc.utf8_lower(text)
    for digits, word in ((r"^1(\.0*)?$", "true"), (r"^0(\.0*)?$", "false")) if is_flag else ():
        lower = pc.replace_substring_regex(lower, digits, word)
    return pc.if_else(pc.is_in(lower, pa.array(["true", "false"])), lower, text)


def _factorize_keys(table: pa.Table, id_type: pa.StructType) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct keys, and each row's index into them. Key text is built per series, not per row."""
    if not id_type.num_fields:
        return pa.array([""]), np.zeros(len(table), np.int64)
    distinct: list[pa.Array] = []
    codes = np.zeros(len(table), np.int64)
    for field in id_type:
        column = whole(table[field.name])
        if not pa.types.is_dictionary(column.type):
            column = plain(column)
            column = (column.cast(pa.string()) if pa.types.is_null(column.type) else column).dictionary_encode()
        values = pa.concat_arrays([typed_ids(plain(column.dictionary), field), pa.nulls(1, field.type)])
        own = column.indices.cast(pa.int64())
        own = (own.fill_null(len(values) - 1) if own.null_count else own).to_numpy()
        if distinct:
            pairs = pa.array(codes * len(values) + own).dictionary_encode()
            earlier, latest = np.divmod(pairs.dictionary.to_numpy(), len(values))
            distinct = [*(other.take(earlier) for other in distinct), values.take(latest)]
            codes = pairs.indices.to_numpy().astype(np.int64)
        else:
            distinct, codes = [values], own
    return encode_keys(distinct, MISSING), codes


def typed_ids(values: pa.Array, field: pa.Field) -> pa.Array:
    """Cast ids to the type that the model stores them as."""
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    try:
        return values.cast(field.type)
    except pa.ArrowException as error:
        raise DataError(
            f"The id column {field.name!r} should hold {field.type} values, but: {error}. "
            "Give every id the same type; text can hold them all."
        ) from None
