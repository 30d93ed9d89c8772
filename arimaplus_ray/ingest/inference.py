"""Decide an input's layout from the options and its first rows, before any work starts."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from ..arrays.ragged import plain
from ..errors import DataError, NoRowsError, SpellingError
from ..options import words_among
from .files.pieces import FileSettings, select
from .files.sources import Source
from .layout import Columns, Layout
from .names import find_column, fold, require_column
from .rows import to_rows
from .series_ids import find_ids, named_ids
from .values.annotations import without_marks
from .values.date_checks import are_local_dates, check_date_reading
from .values.date_text import parse_date, range_start
from .values.numbers import implied_decimal, is_flag, is_numeric, shown_decimal
from .values.timestamps import LOCAL_DATES, UNREADABLE, OrderEvidence, decide_style, looks_like_dates, parse_stamps

SERIES_COLUMN = "series"
_TIME_NAMES = {"ds", "ts", "time", "timestamp", "datetime", "date", "day", "week", "month", "quarter", "year", "period"}
_VALUE_NAMES = {"y", "value", "target"}
_MIN_DATE_COLUMNS = 3

Survey = Callable[[str], Iterable[OrderEvidence]]  # scans one whole column for day/month order, on the engine


def file_settings(options: Mapping[str, Any], expected: Iterable[str | None]) -> FileSettings:
    """Return the options that concern files."""
    names = tuple(name for name in expected if name)
    return FileSettings(options.get("encoding"), options.get("delimiter"), options.get("sheet"), names)


def infer_layout(source: Source, options: Mapping[str, Any], survey: Survey, infers_ids: bool = False) -> Layout:
    """Return the layout of training data. Whatever had to be inferred is added to `source.notes`."""
    sample, where = source.sample, source.description
    if not len(sample):
        raise DataError(f"There are no rows in {where}: it is empty. A series needs at least three.")
    ids, features = list(options["id_cols"]), list(options["feature_cols"])
    timestamp, value, region = options["timestamp_col"], options["data_col"], options["holiday_region_col"]
    available, words = options["available_col"], words_among(options["missing_values"])
    taken = {require_column(sample.column_names, name, where) for name in (*ids, *features, available) if name}
    taken |= {at for name in (timestamp, value) if name and (at := find_column(sample.column_names, name)) is not None}
    free = [
        name
        for at, name in enumerate(sample.column_names)
        if at not in taken and sample[at].null_count < len(sample) and not _is_saved_index(name, sample[at])
    ]

    wide, spread = options["wide"], _date_columns(sample.column_names)
    lacks_value = not value or find_column(sample.column_names, value) is None
    if wide == "dates" or (wide is None and lacks_value and _is_wide_by_date(sample, spread)):
        if not spread:
            raise DataError(f"No column of {where} is named by a date, as wide='dates' expects. Leave wide out.")
        wide, ids = "dates", ids or _row_labels(sample, free, spread)
        timestamp, value = timestamp or "timestamp", value or "value"
        source.notes.append(f"Read a column for each of {len(spread)} dates, with series told apart by {ids}.")
    else:
        ids = named_ids(free) if infers_ids else ids
        labels = [name for name in free if name not in ids]  # a region may be an id as well
        free = [name for name in labels if not region or fold(name) != fold(region)]
        if not timestamp:
            timestamp = _infer_timestamp(source, free)
            free.remove(timestamp)
        if pa.types.is_nested((stamps := _column(source, timestamp)).type):
            raise DataError(
                f"The column {timestamp!r} holds objects, not dates. From pandas, save with orient='records'."
            )
        numeric = [name for name in free if is_numeric(sample[name], 0.7)]
        marked = [name for name in free if name not in numeric and is_numeric(without_marks(sample[name], words), 0.7)]
        if numeric and marked and not value:
            source.notes.append(
                f"{marked[0]!r} holds numbers with marks, such as %. To forecast it, name it as data_col."
            )
        numeric = numeric or marked
        named = [name for name in numeric if fold(name) in _VALUE_NAMES]
        one_row_a_date = len(stamps.drop_null().unique()) == len(stamps.drop_null()) and numeric == free
        spread = []
        if wide == "series" or (not value and len(numeric) > 1 and not named and one_row_a_date and not features):
            wide, spread, value = "series", numeric, value or "value"
            source.notes.append(
                f"Read each of {len(spread)} numeric columns as a series. Name data_col to forecast one."
            )
        elif not value:
            value = _only_one(named or numeric, "data_col", "numbers", source)
        if wide and not spread:
            raise DataError(
                f"{where} has no numeric column to read as a series. Check the header and the decimal mark."
            )
        if infers_ids:
            ids = find_ids(source, timestamp, ids, [name for name in labels if name not in (timestamp, value, *spread)])

    id_fields = [pa.field(name, _id_type(_column(source, name), name)) for name in ids]
    id_fields += [pa.field(SERIES_COLUMN, pa.string())] if wide == "series" else []
    categorical = tuple(_is_categorical(sample[require_column(sample.column_names, name, where)]) for name in features)
    flags = tuple(name for name in features if is_flag(_column(source, name)))
    region = region and _region_column(source, region, [*(field.name for field in id_fields), *features])
    columns = Columns(
        timestamp, value, pa.struct(id_fields), tuple(features), categorical, None, None, flags, region, available
    )
    layout = Layout(
        columns, None, ".", True, wide, tuple(spread), with_region=bool(region), with_available=bool(available)
    )
    layout = _with_formats(dataclasses.replace(layout, missing_words=words), source, options, survey, None)

    dates = pa.array(spread) if wide == "dates" else _column(source, timestamp)
    if not options["timestamp_format"]:
        check_date_reading(dates, timestamp, layout.date_style)
    if (
        pa.types.is_string(dates.type)
        and (first := dates.drop_null()[:1].to_pylist())
        and range_start(*first) != first[0]
    ):
        source.notes.append(f"Took the start of each range of time, such as {first[0][:60]!r}.")
    if layout.date_style is None and not options["time_zone"] and are_local_dates(dates):
        layout = dataclasses.replace(layout, date_style=LOCAL_DATES)
        source.notes.append("Read local midnights as dates, without their offsets. Give time_zone to keep a zone.")
    parsed = parse_stamps(dates, timestamp, layout.date_style)
    zone = getattr(dates.type, "tz", None) or ((options["time_zone"] or "UTC") if parsed.zoned.any() else None)
    mixed = (~parsed.zoned & (parsed.times != UNREADABLE)).any() and not options["time_zone"]
    columns = dataclasses.replace(columns, zone=zone, clock_zone=None if mixed else options["time_zone"] or zone)
    return _checked_on_sample(dataclasses.replace(layout, columns=columns), source)


def layout_for_model(
    source: Source, trained: Layout, spelled: Mapping[str, Any], survey: Survey, with_value: bool
) -> Layout:
    """Return the layout of new rows for a model. Their formats come from `spelled`, the rows, or else training."""
    columns, names = trained.columns, source.sample.column_names
    if not len(source.sample):
        raise NoRowsError(f"There are no rows in {source.description}: it is empty.")
    layout = Layout(
        columns, None, ".", with_value, sure_decimal=trained.sure_decimal, missing_words=trained.missing_words
    )
    if with_value and columns.available and find_column(names, columns.available) is not None:
        layout = dataclasses.replace(layout, with_available=True)
    if trained.wide and with_value and find_column(names, columns.value) is None:
        known = {
            find_column(names, name)
            for name in (*columns.id_names, columns.timestamp, *columns.features, columns.available)
            if name
        }
        others = [
            name
            for at, name in enumerate(names)
            if at not in known and is_numeric(without_marks(source.sample[at]), 0.7)
        ]
        spread = _date_columns(names) if trained.wide == "dates" else others
        layout = dataclasses.replace(layout, wide=trained.wide if spread else None, spread=tuple(spread))
    for name in layout.wanted:
        require_column(names, name, source.description)
    return _checked_on_sample(_with_formats(layout, source, spelled, survey, trained.date_style), source)


def layout_for_update(layout: Layout, source: Source) -> Layout:
    """Return an update's layout. Its rows may lack the region column, but must say whether items were in stock."""
    if layout.columns.available:
        require_column(source.sample.column_names, layout.columns.available, source.description)
    region, names = layout.columns.region, [*source.sample.column_names, *layout.columns.id_names]
    return dataclasses.replace(layout, with_region=bool(region and any(fold(name) == fold(region) for name in names)))


def _region_column(source: Source, name: str, others: list[str]) -> str:
    """Return the region column's name, spelled as in `others` if it is also an id or a feature."""
    if (at := find_column(others, name)) is not None:
        return others[at]
    require_column(source.sample.column_names, name, source.description)
    return name


def _with_formats(
    layout: Layout, source: Source, options: Mapping[str, Any], survey: Survey, fallback: str | None
) -> Layout:
    """Return `layout` with its date format and decimal mark, from the options or else inferred."""
    columns, name = layout.columns, layout.columns.timestamp
    numeric = [
        feature for feature, categorical in zip(columns.features, columns.categorical, strict=True) if not categorical
    ]
    numeric += layout.spread or ([columns.value] if layout.with_value else [])
    samples = [without_marks(_column(source, name)) for name in numeric[:200]]
    sure = options.get("decimal") or shown_decimal(samples)
    decimal = sure or implied_decimal(samples, source.delimiter, layout.sure_decimal)
    if options.get("timestamp_format"):
        style = options["timestamp_format"]
    elif layout.wide == "dates":
        style = decide_style(pa.array(layout.spread), "the header", list, fallback)
    else:
        style = decide_style(_column(source, name), name, lambda: survey(name), fallback)
    return dataclasses.replace(layout, date_style=style, decimal=decimal, sure_decimal=layout.sure_decimal or sure)


def _checked_on_sample(layout: Layout, source: Source) -> Layout:
    """Parse the first rows and return `layout`, so that a fault in them is reported now rather than by a worker."""
    rows = to_rows(select(source.sample[:2000], layout.wanted, source.description), layout)
    unreadable = int((rows.times == UNREADABLE).sum())
    if rows.bad_date is not None and 2 * unreadable > len(rows.times):
        style = layout.date_style or ""
        advice = f"correct the pattern {style!r}" if "%" in style else "give a pattern such as '%d/%m/%Y'"
        raise SpellingError(
            f"Most values of column {layout.columns.timestamp!r}, such as {rows.bad_date!r}, cannot be read as dates. "
            f"Name another timestamp_col, or {advice} in timestamp_format."
        )
    return layout


def _column(source: Source, name: str) -> pa.Array:
    return plain(source.sample[require_column(source.sample.column_names, name, source.description)])


def _date_columns(names: Sequence[str]) -> list[str]:
    dated = [(name, parse_date(name, "day_first") or parse_date(name, "month_first")) for name in names]
    return [name for name, date in dated if date and 1800 <= date.year < 2200]


def _is_wide_by_date(sample: pa.Table, spread: list[str]) -> bool:
    """Tell whether headers are dates. Numbers such as 2003 are not, if the first column has a date for each row."""
    if len(spread) < _MIN_DATE_COLUMNS:
        return False
    first = sample[0].drop_null()
    numbered = all(map(str.isdigit, sample.column_names[1:]))
    return not (numbered and looks_like_dates(first) and len(first.unique()) == len(first))


def _row_labels(sample: pa.Table, free: list[str], spread: list[str]) -> list[str]:
    """Return the id columns of a table with a column per date, omitting trailing totals unless ids need them."""
    labels, later = [name for name in free if name not in spread], sample.column_names.index(spread[-1])
    fewer = [name for name in labels if sample.column_names.index(name) < later or not is_numeric(sample[name])]
    rows = [row for row in zip(*(sample[name].to_pylist() for name in fewer), strict=True) if any(row)]
    return fewer if len(sample) == 1 or (rows and len(set(map(str, rows))) == len(rows)) else labels


def _is_saved_index(name: str, column: pa.ChunkedArray) -> bool:
    return bool(re.fullmatch(r"column_1|Unnamed: 0|__index_level_\d+__", name)) and is_numeric(column)


def _infer_timestamp(source: Source, free: list[str]) -> str:
    dated = [name for name in free if looks_like_dates(source.sample[name])]
    if any(parse_date(name, "day_first") or parse_date(name, "month_first") for name in dated or free):
        raise DataError(
            f"{source.description} seems to have no header that fits its rows: the first that does is {free}. "
            "Add one, or put quotes around values that contain the delimiter."
        )
    if not dated and {"year", "month"} <= set(map(fold, free)):
        raise DataError(
            f"In {source.description}, the dates seem to be split over a year and a month column. "
            "Join their parts into one column, such as 2024-03-01, or name the column to use with timestamp_col."
        )
    return _only_one(dated or [name for name in free if fold(name) in _TIME_NAMES], "timestamp_col", "dates", source)


def _only_one(candidates: list[str], option: str, kind: str, source: Source) -> str:
    if len(candidates) != 1:
        names = ", ".join(map(repr, (candidates or source.sample.column_names)[:20]))
        found = f"several columns hold {kind}" if candidates else f"no column plainly holds {kind}"
        raise DataError(f"In {source.description}, {found}: {names}. Name the one to use with {option}.")
    source.notes.append(f"Took {candidates[0]!r} as {option}.")
    return candidates[0]


def _id_type(column: pa.Array, name: str) -> pa.DataType:
    kind = column.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_time(kind) or pa.types.is_duration(kind):
        raise DataError(f"The id column {name!r} holds {kind} values. Convert it to text or whole numbers.")
    return pa.string() if pa.types.is_null(kind) or isinstance(kind, pa.BaseExtensionType) else kind


def _is_categorical(column: pa.ChunkedArray) -> bool:
    """Tell whether a feature is categorical. Text that is 90% numbers is numeric, so that typos are reported."""
    return pa.types.is_dictionary(column.type) or not is_numeric(column, 0.9)
