"""Read and check the user's own holidays."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrays.ragged import plain
from ..calendars.holidays import SCHEMA
from ..calendars.regions import CUSTOM
from ..calendars.units import DAY
from ..calendars.zones import to_local
from ..errors import DataError
from .files.pieces import FileSettings
from .files.sources import open_source
from .names import find_column, fold
from .rows import without_empty_rows
from .values.numbers import to_floats
from .values.timestamps import UNREADABLE, decide_style, parse_stamps

MAX_CUSTOM_ROWS = 50_000
MAX_CUSTOM_NAMES = 500
MAX_WINDOW_DAYS = 366


def read_custom(data: Any, settings: FileSettings, timestamp_format: str | None) -> pa.Table:
    """Read and check the user's holidays; None gives an empty table."""
    if data is None:
        return SCHEMA.empty_table()
    source = open_source(data, FileSettings(settings.encoding, expected=tuple(SCHEMA.names)))
    optional = [name for name in SCHEMA.names if find_column(source.sample.column_names, name) is not None]
    for name in source.sample.column_names:
        if find_column(SCHEMA.names, name) is None and re.fullmatch(r"(pre|post).*days?|.*window", fold(name)):
            raise DataError(
                f"custom_holidays has a column {name!r}. Windows go in preholiday_days and postholiday_days."
            )
    wanted = list(dict.fromkeys(["holiday_name", "primary_date", *optional]))
    blocks = [block for block in source.read(wanted, Counter()) if len(block)]
    if not blocks:
        raise DataError(
            "custom_holidays has no rows. Give at least a holiday_name and a primary_date, or leave it out."
        )
    table = pa.concat_tables(blocks, promote_options="permissive")
    table = without_empty_rows(table, wanted)
    names = plain(table["holiday_name"]).cast(pa.string())
    if len(table) > MAX_CUSTOM_ROWS or len(names.unique()) > MAX_CUSTOM_NAMES:
        raise DataError(f"custom_holidays may have {MAX_CUSTOM_ROWS:,} rows and {MAX_CUSTOM_NAMES} names. Remove some.")

    dates = table["primary_date"]
    times = parse_stamps(dates, "primary_date", decide_style(dates, "primary_date", list, timestamp_format)).times
    faulty = (times == UNREADABLE) | names.is_null().to_numpy(zero_copy_only=False)
    if faulty.any():
        row = table.slice(int(faulty.argmax()), 1).to_pylist()[0]
        raise DataError(f"A row of custom_holidays lacks a holiday_name or a readable primary_date: {row}. Correct it.")
    days = (to_local(times, getattr(dates.type, "tz", None)) // DAY).astype(np.int32)
    windows = [_window_days(table, name) for name in SCHEMA.names[3:]]
    region = plain(table["region"]).cast(pa.string()) if "region" in wanted else pa.nulls(len(table), pa.string())
    result = pa.table([region.fill_null(CUSTOM), names, pa.array(days).cast(pa.date32()), *windows], schema=SCHEMA)
    spellings: dict[str, str] = {}
    for name in names.unique().to_pylist():
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" ."), name)) != name:
            raise DataError(
                f"The custom holidays {other!a} and {name!a} differ only in spelling. Use one, or tell them apart."
            )
    shapes = result.group_by(["holiday_name", *SCHEMA.names[3:]]).aggregate([])["holiday_name"].to_pylist()
    for name, count in Counter(shapes).items():
        if count > 1:
            raise DataError(f"The custom holiday {name!r} has several windows. Give every occurrence the same one.")
    return result


def _window_days(table: pa.Table, name: str) -> np.ndarray:
    days = to_floats(table[name], name, ".") if name in table.column_names else np.ones(len(table))
    days = np.where(np.isnan(days), 1.0, days)
    if (wrong := (days < 0) | (days > MAX_WINDOW_DAYS) | (days != np.floor(days))).any():
        raise DataError(
            f"{name} must be whole numbers from 0 to {MAX_WINDOW_DAYS}, not {days[wrong][0]:g}. Correct it."
        )
    return days.astype(np.int64)
