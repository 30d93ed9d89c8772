"""JSON Lines, or one JSON array of objects."""

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import orjson
import pyarrow as pa

from ...arrays.ragged import plain
from ...errors import DataError
from ..names import choose_columns
from .pieces import column_of
from .uniform_json import Columns, contains, uniform_lines

_ARRAY_BLOCK_ROWS = 200_000
_LONG_INTEGER = r"[^.\d]\d{19}"  # which orjson may round to a float


def is_json(head: str) -> bool:
    """Tell whether a file that starts with `head` holds JSON objects."""
    return bool(re.match(r'[\ufeff\s]*(\[\s*)?\{\s*["}]', head))


def is_json_array(head: str) -> bool:
    """Tell whether a JSON file that starts with `head` is one array, rather than JSON Lines."""
    return head.lstrip("\ufeff \t\r\n").startswith("[")


def array_blocks(content: bytes, url: str) -> Iterator[tuple[int, Columns]]:
    """Yield (row count, columns) for each block of objects in a UTF-8 JSON array."""
    records = _parse_records(content.decode(), lambda: 1, url)
    for start in range(0, len(records), _ARRAY_BLOCK_ROWS):
        yield _to_columns(records[start : start + _ARRAY_BLOCK_ROWS])


def lines_blocks(blocks: Iterable[bytes], url: str, earlier: Callable[[], int] = int) -> Iterator[tuple[int, Columns]]:
    """Like `array_blocks`, for UTF-8 blocks of whole lines. `earlier` counts the lines before them, for an error."""
    done = 0
    for block in blocks:
        if not block.isascii():
            block.decode()  # raises if any column is not UTF-8, even one that is not wanted
        if uniform := uniform_lines(block):
            yield uniform
            done += uniform[0]
            continue
        lines = block.splitlines()
        records = None if contains(block, _LONG_INTEGER) else _parse_strict_lines(lines)
        if records is None:
            numbered = enumerate(lines, done + 1)
            each = (_parse_records(line.decode(), lambda: earlier() + at, url) for at, line in numbered)  # noqa: B023
            records = list(itertools.chain.from_iterable(each))
        done += len(lines)
        if records:
            yield _to_columns(records)


def json_tables(
    blocks: Iterable[tuple[int, Columns]], wanted: Sequence[str] | None, url: str, known: Sequence[str] = ()
) -> Iterator[pa.Table]:
    """Yield each block as a table. A key that is `known`, or that an earlier block had, may be absent."""
    names = dict.fromkeys(known)
    for rows, columns in blocks:
        names |= dict.fromkeys(columns)
        keys, table = list(names), {}
        for name, at in choose_columns(keys, wanted, url).items():
            column = columns[keys[at]]() if keys[at] in columns else pa.nulls(rows)
            table[name] = plain(column) if wanted is None else column  # in a sample, a dictionary means categories
        yield pa.table(table)


def _to_columns(records: list[dict[str, Any]]) -> tuple[int, Columns]:
    def column(key: str) -> pa.Array:
        return column_of([row.get(key) for row in records])

    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    return len(records), {key: functools.partial(column, key) for key in keys}


def _parse_strict_lines(lines: list[bytes]) -> list[dict[str, Any]] | None:
    """Parse the lines with orjson, for speed. Return None unless each is empty or an object in strict JSON."""
    with contextlib.suppress(orjson.JSONDecodeError):
        records = list(map(orjson.loads, filter(None, lines)))
        if set(map(type, records)) == {dict}:
            return records
    return None


def _parse_records(line: str, number: Callable[[], int], url: str) -> list[dict[str, Any]]:
    try:
        parsed = json.loads(line.strip("\ufeff\x1a \t\r\n") or "[]")
    except (ValueError, RecursionError) as error:
        raise DataError(f"Line {number()} of {url} is not JSON ({error}). Write one object a line.") from None
    records = parsed if isinstance(parsed, list) else [parsed]
    if not all(isinstance(record, dict) for record in records):
        raise DataError(f"Line {number()} of {url} is not a JSON object. Write one object a line.")
    return records
