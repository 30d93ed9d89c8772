"""Answers as strict JSON or as an Arrow stream. JSON is written a column at a time, which is far quicker than by row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from ..ingest.arrays import whole
from ..model.output import time_text
from .protocol import ARROW, HttpError

_NUMPY = orjson.OPT_SERIALIZE_NUMPY
_JSON_RANGES = ("application/json", "application/*", "*/*")


def wants_arrow(accept: str) -> bool:
    """Choose between JSON and Arrow by the Accept header's weights; JSON wins unless Arrow is named."""
    if accept in ("", "*/*", "application/json"):
        return False
    weights: dict[str, float] = {}
    for entry in accept.lower().replace(" ", "").split(","):
        kind, _, quality = entry.partition(";q=")
        weights[kind.partition(";")[0]] = float(quality[:5]) if quality[:5].replace(".", "", 1).isdecimal() else 1.0
    as_json, as_arrow = next((weights[kind] for kind in _JSON_RANGES if kind in weights), 0.0), weights.get(ARROW, 0.0)
    if not (as_json or as_arrow):
        raise HttpError(406, f"Answers come as application/json or {ARROW}. Accept one of them.")
    return as_arrow >= as_json


def _cells(column: Any) -> list[bytes]:
    """Return each value as JSON; NaN and infinity become null."""
    if isinstance(column, list):
        return column
    if not isinstance(column, np.ndarray):
        column = whole(column)
        kind = column.type
        if pa.types.is_timestamp(kind) and (kind.tz or column.null_count):
            column = time_text(column, "T")
        elif pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
            return _cells(column.to_numpy(zero_copy_only=False))
        encoded = (column.cast(pa.string()) if pa.types.is_null(kind) else column).dictionary_encode(
            null_encoding="encode"
        )
        distinct = np.array([orjson.dumps(value, default=str) for value in encoded.dictionary.to_pylist()], object)
        return distinct[encoded.indices.to_numpy()].tolist()
    return orjson.dumps(np.ascontiguousarray(column), option=_NUMPY)[1:-1].split(b",")


def json_answer(head: Mapping[str, Any], columns: Mapping[str, Any], count: int) -> bytes:
    """Return `head` with a `rows` list. A column is an array, or a list of values that are JSON already."""
    width, done = 2 * len(columns), {}
    pieces: list[bytes] = [b""] * (width * count)
    for number, (name, column) in enumerate(columns.items() if count else ()):
        if id(column) not in done:  # the two kinds of interval are one array
            done[id(column)] = _cells(column)
        pieces[2 * number :: width] = [(b"," if number else b"},{") + orjson.dumps(name) + b":"] * count
        pieces[2 * number + 1 :: width] = done[id(column)]
    opening = orjson.dumps(head)[:-1] + b',"rows":['
    if not count:
        return opening + b"]}"
    pieces[0] = opening + pieces[0][2:]
    pieces.append(b"}]}")
    return b"".join(pieces)


def arrow_answer(head: Mapping[str, Any], table: pa.Table) -> bytes:
    """Return the table as an IPC stream, with `head` in its schema's metadata."""
    table = table.replace_schema_metadata(
        {key: value if isinstance(value, str) else orjson.dumps(value) for key, value in head.items()}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
