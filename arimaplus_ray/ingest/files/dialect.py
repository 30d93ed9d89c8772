"""Work out how a delimited file is written, from its first lines."""

import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass

from ...errors import DataError
from .headers import find_header, header_names, table_end
from .pieces import MOST_COLUMNS, FileSettings, check_width

HEAD_LINES = 80
_DELIMITERS = "\t;|,"  # in order of preference: a comma is also found in numbers and prose


@dataclass(frozen=True)
class Dialect:
    """A delimited file's format. `header` is all the text before its first row of data."""

    delimiter: str
    names: list[str]
    header: str
    bytes_a_row: float

    def header_bytes(self, encoding: str = "utf-8") -> int:
        """Return the byte offset of the first row of data."""
        return len(self.header.encode(encoding, "surrogateescape"))


def find_dialect(head: str, settings: FileSettings, url: str) -> Dialect:
    """Return the delimiter and the header of a file that begins with `head`."""
    if "\0" in head:
        raise DataError(f"{url} is not a text, Parquet, Arrow or xlsx file. Save it as one of those.")
    preamble = re.match(r'\ufeff*(?:"?sep=([\t -~])"?[^\r\n]*(?:\r\n|\r|\n))?', head)
    assert preamble  # every part of the pattern is optional
    lines = list(itertools.islice(io.StringIO(head[preamble.end() :], newline=""), 4 * HEAD_LINES))
    for line in (re.sub(r'"[^"]*"', "", line) for line in lines if len(line) > MOST_COLUMNS):
        check_width(max(map(line.count, settings.delimiter or preamble[1] or _DELIMITERS)) + 1)
    best: tuple[float, str, list[list[str]], list[int], int] | None = None
    for delimiter in settings.delimiter or preamble[1] or _DELIMITERS:
        rows, ends = split_rows(lines, delimiter)
        header = find_header(rows, settings.expected)
        rows = rows[: table_end(rows, header)]
        widths = Counter(len(row) for row in rows[header + 1 :] if any(row)) or Counter(map(len, rows[header:]))
        width, agreeing = widths.most_common(1)[0] if widths else (0, 0)
        titled = bool(rows) and len(rows[header]) > 1 and width > 1
        score = round(agreeing / widths.total(), 1) + (len(rows[header]) == width) if titled else 0.0
        if best is None or score > best[0] or (score == best[0] == 0.0):
            best = (score, delimiter, rows[header:], ends[header:], max(width, 1))
    assert best
    _, delimiter, rows, ends, width = best
    if not rows:
        raise DataError(f"{url} has no header. Its first row must name the columns.")
    skipped = preamble[0] + "".join(lines[: ends[0]])
    # A header may end with a delimiter that the rows lack, or the reverse; it may not name fewer than they fill.
    named = max((at + 1 for at, cell in enumerate(rows[0]) if cell.strip()), default=0)
    if any(cell.strip() for row in rows[1:] for cell in row[len(rows[0]) :]):
        width = len(rows[0])
    names = header_names([_decode_header_cell(cell) for cell in rows[0]], max(width, named))
    return Dialect(delimiter, names, skipped, max(sum(map(len, lines)) / len(lines), 1.0))


def split_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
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


def _decode_header_cell(cell: str) -> str:
    """Return a header cell decoded as UTF-8, or else as cp1252. Only headers get this fallback, never values."""
    content = cell.encode(errors="surrogateescape")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
