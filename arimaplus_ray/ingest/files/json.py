"""JSON Lines, or one JSON array of objects."""

import codecs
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
from .lines import LONGEST_RECORD
from .pieces import check_width, column_of
from .uniform_json import Columns, contains, uniform_lines

_OPENING, _BETWEEN = re.compile(r"[\ufeff\s]*\[\s*(?=\{)"), re.compile(r"\s*,\s*(?=\{)")
_CLOSING = re.compile(r"\s*\][\s\x1a]*")
_LONG_INTEGER = r"[^.\d]\d{19}"  # which orjson may round to a float


def is_json(head: str) -> bool:
    """Tell whether a file that starts with `head` holds JSON objects."""
    return bool(re.match(r'[\ufeff\s]*(\[\s*)?\{\s*["}]', head))


def is_json_array(head: str) -> bool:
    """Tell whether a JSON file that starts with `head` is one array, rather than JSON Lines."""
    return head.lstrip("\ufeff \t\r\n").startswith("[")


def array_blocks(chunks: Iterable[bytes], url: str) -> Iterator[tuple[int, Columns]]:
    """Yield (row count, columns) for each block of objects in a UTF-8 JSON array, however that is cut into chunks."""
    rest, lead, scan = "", _OPENING, json.JSONDecoder().raw_decode
    for more in codecs.iterdecode(chunks, "utf-8"):
        text, at, records = rest + more, 0, []
        with contextlib.suppress(ValueError, RecursionError):  # the chunk ends inside an object
            while start := lead.match(text, at):
                record, at = scan(text, start.end())
                records.append(record)
                lead = _BETWEEN
        if records:
            yield to_columns(records)
        if len(rest := text[at:]) > LONGEST_RECORD:
            break
    if not _CLOSING.fullmatch(rest):
        raise DataError(
            f"{url} is not a whole JSON array of objects of up to {LONGEST_RECORD >> 20} MiB each. It goes wrong at "
            f"{rest.strip()[:60] or 'its end'!r}. Export it again."
        )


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
            yield to_columns(records)


def json_tables(
    blocks: Iterable[tuple[int, Columns]], wanted: Sequence[str] | None, url: str, known: Sequence[str] = ()
) -> Iterator[pa.Table]:
    """Yield each block as a table. A key that is `known`, or that an earlier block had, may be absent."""
    names = dict.fromkeys(known)
    for rows, columns in blocks:
        names |= dict.fromkeys(columns)
        check_width(len(names))
        keys, table = list(names), {}
        for name, at in choose_columns(keys, wanted, url).items():
            column = columns[keys[at]]() if keys[at] in columns else pa.nulls(rows)
            table[name] = plain(column) if wanted is None else column  # in a sample, a dictionary means categories
        yield pa.table(table)


def to_columns(records: list[dict[str, Any]]) -> tuple[int, Columns]:
    """Return the number of records, and a way to build each key's column."""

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
