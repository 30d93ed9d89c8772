"""Text files, plain or gzipped, in any Unicode form or a named code page."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import DataError, SpellingError
from ..names import choose_columns
from .headers import find_header, header_names
from .json import is_json, json_tables
from .pieces import FileFacts, FilePiece

_DELIMITERS = "\t;|,"  # in order of preference: a comma is also found in numbers and prose
_HEAD_BYTES = 1 << 16
_LONGEST_HEAD = 1 << 26
_HEAD_LINES = 80
_BLOCK_BYTES = 1 << 24
_GZIP_RATIO = 5
_NAME_THE_CODE_PAGE = (
    "Name its code page with encoding, such as encoding='cp1252' for Western Windows, or save it as UTF-8."
)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    names: list[str]
    header_bytes: int
    bytes_a_row: float


class _Unclosed(io.RawIOBase):
    """A view of a file that Arrow may close, so that the file can be read again from its start."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)

    def readinto(self, buffer: Any) -> int:
        content = self._file.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)


@dataclass(frozen=True)
class TextPiece(FilePiece):
    """One text file. It is read in sequence, because a quoted line end makes any other split unsafe."""

    def survey(self) -> FileFacts:
        """Estimate the rows from the length of the first ones."""
        with self.opened() as file:
            size = self.size * (_GZIP_RATIO if file.read(2) == b"\x1f\x8b" else 1)
            head = self._head(file)
        if is_json(head):
            return FileFacts(size / 60)
        dialect = self._dialect(head)
        return FileFacts(size / dialect.bytes_a_row, dialect.delimiter)

    def column_names(self, file: BinaryIO) -> list[str]:
        """Read them from the header, if the format has one."""
        head = self._head(file)
        has_header = head.strip("\ufeff \t\r\n") and not is_json(head)
        return self._dialect(head).names if has_header else super().column_names(file)

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the file's rows. Delimited fields stay text: only the column's role says what they are."""
        head = self._head(file)
        if is_json(head):
            yield from json_tables(_Unclosed(self._stream(file)), head, wanted, self.url)
        elif head.strip("\ufeff \t\r\n"):
            yield from self._delimited_tables(file, self._dialect(head), wanted, counts)

    def _stream(self, file: BinaryIO) -> pa.NativeFile:
        """Return the content from its start, as UTF-8."""

        def unpacked() -> pa.NativeFile:
            file.seek(0)
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            return pa.input_stream(pa.PythonFile(_Unclosed(file), "r"), compression="gzip" if zipped else None)

        start = unpacked().read(4096)
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), self.settings.encoding)
        if encoding is None and start.count(0) > len(start) // 4:
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        if encoding in (None, "utf-8", "utf-8-sig"):
            return unpacked()
        return pa.transcoding_input_stream(unpacked(), encoding, "utf-8")

    def _head(self, file: BinaryIO) -> str:
        """Return the first whole lines."""
        stream, content, size = self._stream(file), b"", _HEAD_BYTES
        while size <= _LONGEST_HEAD and max(content.count(b"\n"), content.count(b"\r")) < _HEAD_LINES:
            more = stream.read(size)
            if not more:
                return content.decode(errors="surrogateescape")
            content, size = content + more, size * 4
        return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1].decode(errors="surrogateescape")

    def _dialect(self, head: str) -> _Dialect:
        if "\0" in head:
            raise DataError(f"{self.url} is not a text, Parquet, Arrow or xlsx file. Save it as one of those.")
        preamble = re.match(r'\ufeff*(?:"?sep=([\t -~])"?[^\r\n]*(?:\r\n|\r|\n))?', head)
        assert preamble  # every part of the pattern is optional
        lines = list(itertools.islice(io.StringIO(head[preamble.end() :], newline=""), 4 * _HEAD_LINES))
        best: tuple[float, str, list[list[str]], list[int], int] | None = None
        for delimiter in self.settings.delimiter or preamble[1] or _DELIMITERS:
            rows, ends = _split_rows(lines, delimiter)
            header = find_header(rows, self.settings.expected)
            widths = Counter(len(row) for row in rows[header + 1 :] if any(row)) or Counter(map(len, rows[header:]))
            width, agreeing = widths.most_common(1)[0] if widths else (0, 0)
            titled = bool(rows) and len(rows[header]) > 1 and width > 1
            score = round(agreeing / widths.total(), 1) + (len(rows[header]) == width) if titled else 0.0
            if best is None or score > best[0] or (score == best[0] == 0.0):
                best = (score, delimiter, rows[header:], ends[header:], max(width, 1))
        assert best
        _, delimiter, rows, ends, width = best
        if not rows:
            raise DataError(f"{self.url} has no header. Its first row must name the columns.")
        skipped = (preamble[0] + "".join(lines[: ends[0]])).encode(errors="surrogateescape")
        # A header may end with a delimiter that the rows lack, or the reverse; it may not name fewer than they fill.
        named = max((at + 1 for at, cell in enumerate(rows[0]) if cell.strip()), default=0)
        if any(cell.strip() for row in rows[1:] for cell in row[len(rows[0]) :]):
            width = len(rows[0])
        names = header_names([_legible(cell) for cell in rows[0]], max(width, named))
        return _Dialect(delimiter, names, len(skipped), max(sum(map(len, lines)) / len(lines), 1.0))

    def _delimited_tables(
        self, file: BinaryIO, dialect: _Dialect, wanted: Sequence[str] | None, counts: Counter[str]
    ) -> Iterator[pa.Table]:
        chosen = choose_columns(dialect.names, wanted, self.url)
        fields = [str(position) for position in range(len(dialect.names))]
        stream = self._stream(file)
        stream.read(dialect.header_bytes)
        odd_rows: list[str] = []

        def set_aside(row: Any) -> str:
            odd_rows.append(row.text)
            return "skip"

        def parse(block: bytes, handler: Any = set_aside) -> pa.Table:
            return pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(column_names=fields, use_threads=False, block_size=len(block) + 2),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=handler
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(fields, pa.binary()),
                    include_columns=[fields[at] for at in chosen.values()],
                ),
            )

        for block in self._blocks(stream, dialect.delimiter):
            legible = block.isascii() or block.decode(errors="ignore").encode() == block
            try:  # Arrow cannot hand over a row that is not UTF-8
                tables = [parse(block, set_aside if legible else None)]
            except pa.ArrowInvalid:
                if legible:
                    raise
                raise SpellingError(
                    f"{self.url} is not UTF-8, and has rows of another width. {_NAME_THE_CODE_PAGE}"
                ) from None
            if repaired := self._repair(odd_rows, dialect, counts):
                tables.append(parse(repaired))
            odd_rows.clear()
            table = pa.concat_tables(tables)
            columns = [self._as_text(column, name, wanted) for column, name in zip(table.columns, chosen, strict=True)]
            yield pa.table(columns, names=list(chosen))
        yield pa.table(dict.fromkeys(chosen, pa.array([], pa.string())))

    def _blocks(self, stream: pa.NativeFile, delimiter: str) -> Iterator[bytes]:
        """Cut the stream at line ends that lie outside quotes."""
        mark = re.escape(delimiter.encode())
        spaced = re.compile(rb"(?<=" + mark + rb') +(?=")')
        quoted = re.compile(rb'"(?<![^\r\n' + mark + rb']")[^"]*+(?:""[^"]*+)*+("?)')
        rest = b""
        while (more := stream.read(_BLOCK_BYTES)) or rest:
            content = rest + more
            cut = max(content.rfind(b"\n"), content.rfind(b"\r")) + 1 if more else len(content)
            block, rest = content[:cut], content[cut:]
            if b'"' in block:
                block = spaced.sub(b"", block) if delimiter.encode() + b' "' in block else block
                if b"" in quoted.findall(block)[-1:]:
                    if not more or len(content) > _LONGEST_HEAD:
                        text = list(quoted.finditer(block))[-1][0][:60].decode(errors="replace")
                        raise DataError(f"A quote in {self.url} never closes: {text!r}. Close or remove it.")
                    rest = block + rest
                    continue
            if block := block.rstrip(b"\x1a"):  # the end-of-file mark of old Windows tools
                yield block + b"\n"

    def _repair(self, texts: list[str], dialect: _Dialect, counts: Counter[str]) -> bytes:
        """Return rows of the wrong width that only lack, or add, empty cells at the end. Lone remarks are counted."""
        result, width = io.StringIO(), len(dialect.names)
        for text in texts:
            cells = next(iter(_split_rows([text], dialect.delimiter)[0]), [])
            if any(cell.strip() for cell in cells[width:]):
                raise DataError(
                    f"A row of {self.url} has {len(cells)} fields where the header has {width}: {text[:120]!r}. "
                    f"Put quotes around any value that contains {dialect.delimiter!r}, or give the right delimiter."
                )
            if len(cells) > 1:
                csv.writer(result, delimiter=dialect.delimiter).writerow((cells + [""] * width)[:width])
                counts["rows_with_too_few_fields"] += len(cells) < width and any(cells)
            else:
                counts["lines_outside_the_table"] += bool(text.strip())
        return result.getvalue().encode()

    def _as_text(self, column: pa.ChunkedArray, name: str, wanted: Sequence[str] | None) -> pa.ChunkedArray:
        try:
            text = pc.utf8_trim_whitespace(column.cast(pa.string()))
        except pa.ArrowInvalid:
            values = column.to_pylist()
            if wanted is None:  # a first look: the column may never be needed
                return pa.chunked_array([[value.decode(errors="replace").strip() for value in values]])
            value = next(value for value in values if "\ufffd" in value.decode(errors="replace"))
            raise SpellingError(
                f"{self.url} is not UTF-8: column {name!r} holds {value[:40]!r}. {_NAME_THE_CODE_PAGE}"
            ) from None
        empty = pc.equal(pc.binary_length(text), 0)
        return pc.if_else(empty, pa.scalar(None, pa.string()), text) if pc.any(empty).as_py() else text


def _split_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows that parse, and how many lines had been read at the end of each."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a wrong guess at the delimiter can make one huge field; what parsed is enough to judge by
    return rows, ends


def _legible(cell: str) -> str:
    """Show a header that is not UTF-8 in the commonest code page. Values are never guessed at."""
    content = cell.encode(errors="surrogateescape")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
