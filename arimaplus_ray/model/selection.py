"""Turn the `series=` argument into keys."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from ..arrays.ragged import plain
from ..errors import DataError, OptionError, UnknownSeriesError
from ..ingest.files.frames import as_frame
from ..ingest.files.pieces import column_of
from ..ingest.keys import TOTAL, encode_key, encode_keys
from ..ingest.layout import Columns
from ..ingest.names import choose_columns, find_column
from ..ingest.rows import typed_ids


def selected_keys(series: Any, columns: Columns) -> list[str] | None:
    """Return the distinct keys that `series` names, or None for all. A null id selects a hierarchy total."""
    if series is None:
        return None
    names = columns.id_names
    if isinstance(series, Mapping | str | int):
        series = [series]
    elif hasattr(series, "tolist"):
        series = series.tolist()
    if isinstance(series, list | tuple | set):
        if len(names) == 1 and str in columns.plain_id_types[0] and (keys := _text_keys(series, names[0])):
            return keys
        rows = [_values(entry, names) for entry in series]
        if all(
            _is_plain(value, plain) for row in rows for value, plain in zip(row, columns.plain_id_types, strict=True)
        ):
            return list(dict.fromkeys(encode_key([None if v is None else str(v) for v in row]) for row in rows))
        values = [column_of(list(column)) for column in zip(*rows, strict=True)]
    else:
        frame = as_frame(series)
        is_arrow = isinstance(frame, pa.Table)
        chosen = choose_columns(frame.column_names if is_arrow else [str(n) for n in frame.columns], names, "series")
        values = [frame[at] if is_arrow else column_of(frame.iloc[:, at]) for at in chosen.values()]
    if not names:
        return [""]
    try:
        typed = [typed_ids(plain(column), field) for column, field in zip(values, columns.ids, strict=True)]
    except DataError as error:
        raise UnknownSeriesError(f"No series can have those ids. {error}") from None
    return encode_keys(typed, TOTAL).unique().to_pylist()


def _text_keys(series: Any, name: str) -> list[str] | None:
    """The quick way for the commonest selection: dicts of one id, in text that is its own key."""
    ids: list[Any] = [entry.get(name) if type(entry) is dict and len(entry) == 1 else None for entry in series]
    if set(map(type, ids)) != {str}:
        return None
    text = "".join(ids)
    return list(dict.fromkeys(ids)) if text.isascii() and encode_key([text]) == text else None


def _values(entry: Any, names: list[str]) -> list[Any]:
    values: list[Any] | None
    if type(entry) is not dict and not isinstance(entry, Mapping):
        values = [entry]
    elif entry.keys() == set(names):
        values = [entry[name] for name in names]
    else:
        given, places = list(entry.values()), [find_column(list(map(str, entry)), name) for name in names]
        values = [given[at] for at in places if at is not None] if len(given) == len(names) else None
    if (
        values is None
        or len(values) != len(names)
        or any(isinstance(value, list | tuple | set | dict) for value in values)
    ):
        wanted = f"one value for each of {names}" if names else "nothing: this model has no id columns"
        raise OptionError(f"Cannot select the series {str(entry)[:200]}. Each entry of series is a dict with {wanted}.")
    return values


def _is_plain(value: Any, plain: tuple[type, ...]) -> bool:
    """Tell whether Python and Arrow spell this id alike, so that no column has to be built for it."""
    return value is None or (type(value) in plain and (type(value) is int or value.isascii()))
