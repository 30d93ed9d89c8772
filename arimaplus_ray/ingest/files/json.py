"""JSON Lines, or one JSON array of objects."""

import io
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from ...errors import DataError
from ..names import choose_columns
from .pieces import column_of

_JSON_BLOCK_ROWS = 200_000


def is_json(head: str) -> bool:
    """Tell whether a file that begins so holds JSON objects."""
    return bool(re.match(r'[\ufeff\s]*(\[\s*)?\{\s*["}]', head))


def json_tables(content: io.RawIOBase, head: str, wanted: Sequence[str] | None, url: str) -> Iterator[pa.Table]:
    """Yield the records in UTF-8 `content`, which begins with `head`, in blocks."""
    text = io.TextIOWrapper(io.BufferedReader(content), "utf-8-sig")
    lines = [text.read()] if head.lstrip("\ufeff \t\r\n").startswith("[") else text
    records = (record for number, line in enumerate(lines, 1) for record in _records(line, number, url))
    names: dict[str, None] = {}
    while block := list(itertools.islice(records, _JSON_BLOCK_ROWS)):
        names |= dict.fromkeys(itertools.chain.from_iterable(block))
        keys = list(names)
        chosen = choose_columns(keys, wanted, url)
        yield pa.table({name: column_of([row.get(keys[at]) for row in block]) for name, at in chosen.items()})


def _records(line: str, number: int, url: str) -> list[dict[str, Any]]:
    try:
        parsed = json.loads(line.strip("\ufeff\x1a \t\r\n") or "[]")
    except (ValueError, RecursionError) as error:
        raise DataError(f"Line {number} of {url} is not JSON ({error}). Write one object a line.") from None
    records = parsed if isinstance(parsed, list) else [parsed]
    if not all(isinstance(record, dict) for record in records):
        raise DataError(f"Line {number} of {url} is not a JSON object. Write one object a line.")
    return records
