"""Text files, plain or gzipped, in any Unicode form or a named code page."""

import codecs
import contextlib
import functools
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

import pyarrow as pa

from ...errors import DataError
from .delimited import delimited_tables, first_table
from .dialect import HEAD_LINES, Dialect, find_dialect
from .documents import rows_inside
from .json import array_blocks, is_json, is_json_array, json_tables, lines_blocks, to_columns
from .lines import LONG_LINE, LONGEST_RECORD, LimitError, Window, line_blocks, lines_before
from .pieces import FileFacts, FilePiece, select

_HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 24
_REPORT_BYTES = 1 << 22  # a file up to this size may be a report, with further tables below the first
_GZIP, _GZIP_RATIO = b"\x1f\x8b", 5
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


@dataclass(frozen=True)
class TextPiece(FilePiece):
    """One whole text file."""

    def survey(self) -> FileFacts:
        """Estimate the rows from the length of the first ones."""
        with self.opened() as file:
            size = self.size * (_GZIP_RATIO if _is_gzip(file) else 1)
            head = self._head(file)
        if is_json(head):
            is_lines = not (is_json_array(head) or self._may_be_document(head))
            return FileFacts(size / (len(head) / len(head.splitlines()) if is_lines else 60))
        dialect = find_dialect(head, self.settings, self.url)
        return FileFacts(size / dialect.bytes_a_row, dialect.delimiter)

    def column_names(self, file: BinaryIO) -> list[str]:
        """Return the column names from the header, or for JSON from the first records."""
        dialect = self._dialect(self._head(file))
        return dialect.names if dialect else super().column_names(file)

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the file's rows."""
        head = self._head(file)
        stream = self._stream(file)
        if dialect := self._dialect(head):
            stream.read(dialect.header_bytes())
            blocks = line_blocks(stream, _BLOCK_BYTES)
            if self.size <= _REPORT_BYTES:
                blocks = first_table(blocks, dialect, counts)
            yield from delimited_tables(blocks, dialect, wanted, counts, self.url)
        elif is_json_array(head):
            chunks = iter(functools.partial(stream.read, _BLOCK_BYTES), b"")
            yield from json_tables(array_blocks(chunks, self.url), wanted, self.url)
        elif self._may_be_document(head) and (found := rows_inside(stream.read(LONGEST_RECORD), self.name)):
            rows, place = found
            counts[f"note:Took the rows from {place[:100]!r} in the JSON object."] = 1
            if isinstance(rows, pa.Table):
                yield select(rows, wanted, self.url)
            else:
                yield from json_tables([to_columns(rows)], wanted, self.url)
        elif is_json(head):
            yield from json_tables(
                lines_blocks(line_blocks(self._stream(file), _BLOCK_BYTES), self.url), wanted, self.url
            )

    def _may_be_document(self, head: str) -> bool:
        """Tell whether the file may be one JSON object: it has one line, or its first does not end an object."""
        has_lines = re.match(r"[\ufeff\s]*\{[^\r\n]*\}[ \t]*[\r\n]\s*\S", head)
        return is_json(head) and not has_lines and not re.search(r"\.(jsonl|ndjson)(\.gz)?$", self.name)

    def as_range(self) -> "TextRange | None":
        """Return the file's records as a range of its bytes, or None if they can only be read from its start."""
        with self.opened() as file:
            encoding = self._encoding(file)
            if _is_gzip(file) or not _is_splittable_encoding(encoding) or isinstance(file, io.BufferedReader):  # a copy
                return None
            head = self._head(file)
            dialect = self._dialect(head)
            if not dialect and (is_json_array(head) or self._may_be_document(head) or not is_json(head)):
                return None
            start, names = dialect.header_bytes(encoding) if dialect else 0, self.column_names(file)
        return TextRange(self.url, self.size, self.settings, self.partition, start, None, encoding, dialect, names)

    def _dialect(self, head: str) -> Dialect | None:
        is_delimited = head.strip("\ufeff \t\r\n") and not is_json(head)
        return find_dialect(head, self.settings, self.url) if is_delimited else None

    def _encoding(self, file: BinaryIO) -> str:
        start = _decompressed(file).read(4096)
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), self.settings.encoding)
        if encoding is None and start.count(0) > len(start) // 4:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        return codecs.lookup(encoding or "utf-8").name.removesuffix("-sig")

    def _stream(self, file: BinaryIO) -> pa.NativeFile:
        """Return the content from its start, as UTF-8."""
        encoding = self._encoding(file)
        return pa.transcoding_input_stream(_decompressed(file), encoding, "utf-8")

    def _head(self, file: BinaryIO) -> str:
        """Return the first whole lines."""
        stream, content, size = self._stream(file), b"", _HEAD_BYTES
        while len(content) <= LONGEST_RECORD and max(content.count(b"\n"), content.count(b"\r")) < HEAD_LINES:
            more = stream.read(size)
            content, size = content + more, size * 4
            if not more or (is_json(start := content[:_HEAD_BYTES].decode(errors="replace")) and is_json_array(start)):
                return content.decode(errors="surrogateescape")
        if not (end := max(content.rfind(b"\n"), content.rfind(b"\r")) + 1) or len(content) - end > LONGEST_RECORD:
            raise LimitError(LONG_LINE)
        return content[:end].decode(errors="surrogateescape")


@dataclass(frozen=True)
class TextRange(FilePiece):
    """The whole records between two places in a text file, with what the file's start says about them.

    A `stop` of None is the file's end, and a `dialect` of None means JSON Lines.
    """

    is_whole: ClassVar[bool] = False
    reads_ahead: ClassVar[bool] = False
    start: int = 0
    stop: int | None = None
    encoding: str = "utf-8"
    dialect: Dialect | None = None
    names: Sequence[str] = ()

    def column_names(self, file: BinaryIO) -> list[str]:
        """Return the column names of the whole file."""
        return list(self.names)

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the range's rows."""
        if file.seek(0, 2) != self.size:
            raise DataError(f"{self.url} changed while it was being read. Run again when it is complete.")
        stream = Window(file, self.start, self.stop)
        if self.encoding != "utf-8":
            stream = pa.transcoding_input_stream(pa.PythonFile(stream, "r"), self.encoding, "utf-8")
        blocks = line_blocks(stream, _BLOCK_BYTES)
        if self.dialect:
            return delimited_tables(blocks, self.dialect, wanted, counts, self.url)
        records = lines_blocks(blocks, self.url, lambda: lines_before(file, self.start))
        return json_tables(records, wanted, self.url, self.names)


def _is_gzip(file: BinaryIO) -> bool:
    return Window(file).read(2) == _GZIP


def _decompressed(file: BinaryIO) -> pa.NativeFile:
    compression = "gzip" if _is_gzip(file) else None
    return pa.input_stream(pa.PythonFile(Window(file), "r"), compression=compression)


def _is_splittable_encoding(encoding: str) -> bool:
    """Tell whether an encoding is UTF-8 or a one-byte superset of ASCII, so that bytes can be split at line ends."""
    if encoding == "utf-8":
        return True
    decoder = codecs.getincrementaldecoder(encoding)
    with contextlib.suppress(UnicodeError):
        alone = [decoder("replace").decode(bytes([code])) for code in range(256)]
        is_ascii_kept = alone[:128] == [chr(code) for code in range(128)]
        return is_ascii_kept and all(len(text) == 1 and not text.isascii() for text in alone[128:])
    return False
