"""Parse delimited text such as CSV. Fields stay text here, and are converted once their column's role is known."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import DataError, SpellingError
from ..names import choose_columns
from .dialect import Dialect, split_rows
from .headers import second_table_note, table_end
from .lines import LONGEST_RECORD
from .quotes import last_record_end, open_field, without_padding
from .uniform_json import contains

_PARSE_BLOCK_BYTES = 1 << 20  # bytes; what fits the processor's cache is parsed twice as fast
_ENCODING_ADVICE = (
    "Name its code page with encoding, such as encoding='cp1252' for Western Windows, or save it as UTF-8."
)


def delimited_tables(
    blocks: Iterable[bytes], dialect: Dialect, wanted: Sequence[str] | None, counts: Counter[str], url: str
) -> Iterator[pa.Table]:
    """Yield the rows in UTF-8 `blocks` of whole lines, the first of which starts a record."""
    chosen = choose_columns(dialect.names, wanted, url)
    for block in _whole_records(blocks, dialect.delimiter, url):
        table, ragged_rows = _parse(block, dialect, chosen.values(), url)
        if repaired := _repair_rows(ragged_rows, dialect, counts, url):
            table = pa.concat_tables([table, _parse(repaired, dialect, chosen.values(), url)[0]])
        columns = [_as_text(column, name, wanted, url) for column, name in zip(table.columns, chosen, strict=True)]
        yield pa.table(columns, names=list(chosen))
    yield pa.table(dict.fromkeys(chosen, pa.array([], pa.string())))


def first_table(blocks: Iterator[bytes], dialect: Dialect, counts: Counter[str]) -> Iterator[bytes]:
    """Return the blocks of lines below a header, up to any second table in the first block."""
    block = next(blocks, b"")
    if contains(block, rf"\n[ \r{re.escape(dialect.delimiter)}]*\n\s*\S"):
        lines = list(io.StringIO(block.decode(errors="surrogateescape"), newline=""))
        rows, ends = split_rows(lines, dialect.delimiter)
        if (end := table_end([dialect.names, *rows], 0) - 1) < len(rows):
            counts[second_table_note(rows[end:]).encode(errors="replace").decode()] = 1
            return iter(["".join(lines[: ends[end]]).encode(errors="surrogateescape")])
    return itertools.chain([block] if block else [], blocks)


def _whole_records(blocks: Iterable[bytes], delimiter: str, url: str) -> Iterator[bytes]:
    """Yield the blocks re-split at line ends outside quotes, so that each holds whole records."""
    rest = b""
    for block in blocks:
        lines = rest + block
        cut = last_record_end(lines, delimiter)
        rest = lines[cut:]
        if cut:
            yield without_padding(lines[:cut], delimiter)
        if len(rest) > LONGEST_RECORD:
            break
    if rest:
        text = open_field(rest, delimiter)[:60].decode(errors="replace")
        raise DataError(f"A quote in {url} never closes: {text!r}. Close or remove it.")


def _parse(block: bytes, dialect: Dialect, positions: Iterable[int], url: str) -> tuple[pa.Table, list[str]]:
    """Return the columns at `positions` as bytes, and the text of rows with the wrong number of fields."""
    fields, ragged_rows = [str(position) for position in range(len(dialect.names))], list[str]()
    is_utf8 = block.isascii() or block.decode(errors="ignore").encode() == block
    content = pa.py_buffer(b"\n" + block if block.startswith(codecs.BOM_UTF8) else block)  # Arrow would drop the mark

    def set_aside(row: Any) -> str:
        ragged_rows.append(row.text)
        return "skip"

    def parse(at_once: int) -> pa.Table:
        ragged_rows.clear()
        handler = set_aside if is_utf8 else None  # Arrow cannot hand over a row that is not UTF-8
        return pyarrow.csv.read_csv(
            content,
            pyarrow.csv.ReadOptions(column_names=fields, use_threads=False, block_size=at_once),
            pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=handler),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(fields, pa.binary()), include_columns=[fields[at] for at in positions]
            ),
        )

    if b'"' not in block or b"\r" not in block:  # where Arrow cuts a quoted CRLF in two, it drops the LF
        with contextlib.suppress(pa.ArrowInvalid):  # a row may be longer than that
            return parse(_PARSE_BLOCK_BYTES), ragged_rows
    try:
        return parse(len(content) + 2), ragged_rows
    except pa.ArrowInvalid:
        if is_utf8:
            raise
        raise SpellingError(f"{url} is not UTF-8, and has rows of another width. {_ENCODING_ADVICE}") from None


def _repair_rows(texts: list[str], dialect: Dialect, counts: Counter[str], url: str) -> bytes:
    """Return rows padded or trimmed to the header's width, as CSV. Skip one-field lines; raise on surplus values."""
    result, width = io.StringIO(), len(dialect.names)
    for text in texts:
        cells = next(iter(split_rows([text], dialect.delimiter)[0]), [])
        if any(cell.strip() for cell in cells[width:]):
            raise DataError(
                f"A row of {url} has {len(cells)} fields where the header has {width}: {text[:120]!r}. "
                f"Put quotes around any value that contains {dialect.delimiter!r}, or give the right delimiter."
            )
        if len(cells) > 1:
            csv.writer(result, delimiter=dialect.delimiter).writerow((cells + [""] * width)[:width])
            counts["rows_with_too_few_fields"] += len(cells) < width and any(cells)
        else:
            counts["lines_outside_the_table"] += bool(text.strip())
    return result.getvalue().encode()


def _as_text(column: pa.ChunkedArray, name: str, wanted: Sequence[str] | None, url: str) -> pa.ChunkedArray:
    try:
        text = _trimmed(column)
    except pa.ArrowInvalid:
        values = column.to_pylist()
        if wanted is None:  # a first look: the column may never be needed
            return pa.chunked_array([[value.decode(errors="replace").strip() for value in values]])
        value = next(value for value in values if "\ufffd" in value.decode(errors="replace"))
        raise SpellingError(f"{url} is not UTF-8: column {name!r} holds {value[:40]!r}. {_ENCODING_ADVICE}") from None
    empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(empty, pa.scalar(None, pa.string()), text) if pc.any(empty).as_py() else text


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return bytes as text with whitespace trimmed. A column of only visible ASCII takes a fast path."""
    if all(np.frombuffer(chunk.buffers()[2] or b"", np.int8).min(initial=127) > ord(" ") for chunk in column.chunks):
        return pa.chunked_array([chunk.view(pa.string()) for chunk in column.chunks], pa.string())
    return pc.utf8_trim_whitespace(column.cast(pa.string()))
