"""Text files, plain or gzipped, in any Unicode form or a named code page."""

import codecs
import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

import pyarrow as pa

from ...errors import DataError
from .delimited import delimited_tables
from .dialect import HEAD_LINES, Dialect, find_dialect
from .json import array_blocks, is_json, is_json_array, json_tables, lines_blocks
from .lines import Window, line_blocks, lines_before
from .pieces import FileFacts, FilePiece

_HEAD_BYTES = 1 << 16
_LONGEST_HEAD = 1 << 26
_BLOCK_BYTES = 1 << 24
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
            return FileFacts(size / (60 if is_json_array(head) else len(head) / len(head.splitlines())))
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
            yield from delimited_tables(line_blocks(stream, _BLOCK_BYTES), dialect, wanted, counts, self.url)
        elif is_json_array(head):
            yield from json_tables(
                array_blocks(b"".join(line_blocks(stream, _BLOCK_BYTES)), self.url), wanted, self.url
            )
        elif is_json(head):
            yield from json_tables(lines_blocks(line_blocks(stream, _BLOCK_BYTES), self.url), wanted, self.url)

    def as_range(self) -> "TextRange | None":
        """Return the file's records as a range of its bytes, or None if they can only be read from its start."""
        with self.opened() as file:
            encoding = self._encoding(file)
            if _is_gzip(file) or not _is_splittable_encoding(encoding):
                return None
            head = self._head(file)
            dialect = self._dialect(head)
            if not dialect and (is_json_array(head) or not is_json(head)):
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
        while size <= _LONGEST_HEAD and max(content.count(b"\n"), content.count(b"\r")) < HEAD_LINES:
            more = stream.read(size)
            if not more:
                return content.decode(errors="surrogateescape")
            content, size = content + more, size * 4
        return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1].decode(errors="surrogateescape")


@dataclass(frozen=True)
class TextRange(FilePiece):
    """The whole records between two places in a text file, with what the file's start says about them.

    A `stop` of None is the file's end, and a `dialect` of None means JSON Lines.
    """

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
