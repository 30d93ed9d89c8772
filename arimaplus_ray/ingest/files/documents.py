"""Find the rows inside one JSON object, as the APIs of Prometheus, CloudWatch and many others answer."""

import json
from typing import Any, NamedTuple

import pyarrow as pa

from ...errors import DataError
from ..queries.prometheus import saved_answer
from ..values.timestamps import looks_like_dates
from .pieces import column_of

Record = dict[str, Any]
_DEEPEST = 6


class Found(NamedTuple):
    """Some rows, and the keys that lead to them."""

    path: str
    records: list[Record]


def rows_inside(content: bytes, name: str) -> tuple[pa.Table | list[Record], str] | None:
    """Return a document's rows and the place where they were found; None if it is no document with rows inside."""
    try:
        document = json.loads(content.decode().strip("\ufeff\x1a \t\r\n"))
    except (ValueError, RecursionError):
        return None
    if isinstance(data := document.get("data"), dict) and data.get("resultType") == "matrix":
        return saved_answer(document, name), "data.result"
    found = _lists_in(document, "", _DEEPEST)
    dated = [each for each in found if _is_dated(each.records)]
    if len(dated) > 1:
        places = " and ".join(repr(each.path) for each in dated[:3])
        raise DataError(f"{name} has dated rows in several places: {places}. Save the one to use as a JSON array.")
    if not dated and (len(found) != 1 or _is_dated([document])):
        return None
    path, records = (dated or found)[0]
    return records, path


def _plain_fields(node: Record) -> Record:
    return {key: value for key, value in node.items() if not isinstance(value, dict | list)}


def _is_dated(records: list[Record]) -> bool:
    first = records[:20]
    return any(looks_like_dates(column_of([row.get(key) for row in first])) for key in _plain_fields(first[0]))


def _lists_in(node: Record, path: str, depth: int) -> list[Found]:
    """Return an object's lists of objects, at any depth. Its lists of plain values, if equally long, are columns."""
    found, columns = [], {}
    for key, value in node.items() if depth else ():
        place = f"{path}.{key}" if path else key
        if isinstance(value, dict):
            found += _lists_in(value, place, depth - 1)
        elif isinstance(value, list) and (items := [item for item in value if item is not None]):
            if all(isinstance(item, dict) for item in items):
                found += _rows_of_list(items, place, depth - 1)
            elif not any(isinstance(item, dict | list) for item in items):
                columns[key] = value
        elif isinstance(value, list):
            columns[key] = value
    longest = max(map(len, columns.values()), default=0)
    if longest and len(columns := {key: cells for key, cells in columns.items() if len(cells) == longest}) > 1:
        rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        found.append(Found(path or ", ".join(columns), rows))
    return found


def _rows_of_list(items: list[Record], path: str, depth: int) -> list[Found]:
    """Return the items as rows, unless they hold dated rows of their own. Those get their fields, such as an id.

    An item without such rows becomes one without a time, so that it is counted as dropped.
    """
    lists = [dict(_lists_in(item, path, depth)) for item in items]
    first = {place: records for each in reversed(lists) for place, records in each.items()}
    inner = [
        Found(
            place,
            [_plain_fields(item) | row for item, own in zip(items, lists, strict=True) for row in own.get(place, [{}])],
        )
        for place, records in first.items()
        if _is_dated(records)
    ]
    return [*inner, Found(path, items)] if not inner or _is_dated(items) else inner
