"""Answers as strict JSON or as an Arrow stream. JSON is written a column at a time, which is far quicker."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from ..arrays.ragged import whole
from ..model.output import time_text
from ..model.wire import ARROW
from .protocol import HttpError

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


def json_text(value: Any) -> str:
    """Return one value as JSON, in UTF-8 bytes decoded as Latin-1: joining text is much quicker than bytes."""
    return orjson.dumps(value, default=str, option=orjson.OPT_SERIALIZE_NUMPY).decode("latin-1")


def json_cells(column: Any) -> list[str]:
    """Return each value as JSON; NaN and infinity become null."""
    if not isinstance(column, np.ndarray):
        column = whole(column)
        kind = column.type
        if pa.types.is_nested(kind):
            return list(map(json_text, column.to_pylist()))
        if pa.types.is_timestamp(kind) and (kind.tz or column.null_count):
            column = time_text(column, "T")
        elif pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
            return json_cells(column.to_numpy(zero_copy_only=False))
        encoded = (column.cast(pa.string()) if pa.types.is_null(kind) else column).dictionary_encode(
            null_encoding="encode"
        )
        distinct = np.array([json_text(value) for value in encoded.dictionary.to_pylist()], object)
        return distinct[encoded.indices.to_numpy()].tolist()
    return json_text(np.ascontiguousarray(column))[1:-1].split(",") if len(column) else []


@functools.lru_cache(256)
def _row_template(names: tuple[str, ...]) -> list[str]:
    """Return a row's JSON pieces: each key with its punctuation (the first starts "},{"), then an empty slot."""
    labels = [("," if number else "},{") + json_text(name) + ":" for number, name in enumerate(names)]
    return [piece for label in labels for piece in (label, "")]


def json_rows(names: Sequence[str], columns: Sequence[list[str]]) -> bytes:
    """Return the objects that these columns of JSON values make, separated by commas."""
    count, width = len(columns[0]) if columns else 0, 2 * len(columns)
    if not count:
        return b""
    pieces = _row_template(tuple(names)) * count
    for number, column in enumerate(columns):
        pieces[2 * number + 1 :: width] = column
    pieces[0] = pieces[0][2:]
    pieces.append("}")
    return "".join(pieces).encode("latin-1")


def json_answer(head: Mapping[str, Any], runs: Sequence[bytes]) -> bytes:
    """Return the JSON of `head` plus a `rows` list joined from the encoded `runs`, copying them only once."""
    separated = [piece for run in runs for piece in (b",", run)][1:]
    return b"".join([orjson.dumps(head)[:-1], b',"rows":[', *separated, b"]}"])


def arrow_answer(head: Mapping[str, Any], table: pa.Table) -> bytes:
    """Return the table as an IPC stream, with `head` in its schema's metadata."""
    table = table.replace_schema_metadata(
        {key: value if isinstance(value, str) else orjson.dumps(value) for key, value in head.items()}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
