"""A worksheet of an xlsx file. A small one can stand for billions of cells, so there are limits."""

import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import pyarrow as pa

from arimaplus_registry.forks import ProcessLock

from ...errors import DataError, suggest
from ..names import choose_columns
from .headers import find_header, header_names, second_table_note, table_end
from .lines import LimitError
from .pieces import FileFacts, FilePiece, column_of

_WARNING_FILTERS = ProcessLock()  # they are global, so two threads would restore each other's
_MOST_ROWS = 1 << 20  # as in Excel
_MOST_CELLS, _MOST_STYLED_CELLS = 25_000_000, 500_000_000
_UNPACKED_BYTES, _UNPACKED_RATIO = 32 << 20, 50
_REMEDY = "Delete the rows and columns outside the table, or save it as CSV"


def _filled_rows(sheet: Any) -> list[list[Any]]:
    """Return the rows without their empty ends. Several empty rows count as one."""
    rows: list[list[Any]] = []
    styled = width = 0
    for number, cells in enumerate(sheet.values, 1):
        filled, row = len(cells) - cells.count(None), list[Any]()
        while filled:
            value = cells[len(row)]
            filled -= value is not None
            row.append((value.strip() or None) if isinstance(value, str) else value)
        row = row if row.count(None) < len(row) else []
        if row or (rows and rows[-1]):
            rows.append(row)
        styled, width = styled + len(cells), max(width, len(row))
        if number > _MOST_ROWS or len(rows) * width > _MOST_CELLS or styled > _MOST_STYLED_CELLS:
            raise LimitError(f"its sheet spans over {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells. {_REMEDY}")
    return rows


class _AsText(Sequence[list[str]]):
    """Rows whose cells become text as they are looked at."""

    def __init__(self, rows: list[list[Any]]) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return _AsText(self._rows[at])
        return ["" if value is None else str(value) for value in self._rows[at]]


@dataclass(frozen=True)
class WorkbookPiece(FilePiece):
    """One worksheet of an xlsx file."""

    def survey(self) -> FileFacts:
        """Estimate the row count, and note which sheet is read if the workbook has several."""
        with self.opened() as file:
            book = self._open(file)
            name, others = self._sheet(book).title, len(book.worksheets) - 1
        note = f"Read the sheet {name!r}; the workbook has {others} more. Choose another with sheet."
        return FileFacts(self.size / 20, notes=(note,) if others and not self.settings.sheet else ())

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the sheet as one table. Formulas count by their last calculated value."""
        sheet = self._sheet(self._open(file))
        sheet.reset_dimensions()  # some writers state a wrong size
        try:
            rows = _filled_rows(sheet)
        except LimitError:
            raise
        except Exception as error:
            raise self._unreadable_error(error) from error
        if not rows:
            return
        texts = _AsText(rows)
        header = find_header(texts, self.settings.expected)
        if [] in rows[header:-1] and (end := table_end(texts, header)) < len(rows):
            counts[second_table_note(texts[end:])], rows = 1, rows[:end]
        body = list(filter(None, rows[header + 1 :]))
        chosen = choose_columns(header_names(texts[header], max(map(len, rows[header:]))), wanted, self.url)
        yield pa.table(
            {name: column_of([row[at] if at < len(row) else None for row in body]) for name, at in chosen.items()}
        )

    def _open(self, file: BinaryIO) -> Any:
        try:
            import openpyxl
        except ImportError:
            raise DataError(
                f"Reading {self.url} needs openpyxl. Install it, or this package's 'excel' extra."
            ) from None
        try:
            unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            if unpacked > _UNPACKED_BYTES + _UNPACKED_RATIO * self.size:
                raise LimitError(f"it unpacks to over {_UNPACKED_RATIO} times its size. {_REMEDY}")
            with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
                return openpyxl.load_workbook(file, read_only=True, data_only=True)
        except LimitError:
            raise
        except Exception as error:  # a damaged archive fails in as many ways as it has parts
            raise self._unreadable_error(error) from error

    def _unreadable_error(self, error: Exception) -> DataError:
        return DataError(f"{self.url} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.")

    def _sheet(self, book: Any) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        name = self.settings.sheet or next((n for n, sheet in sheets.items() if sheet.sheet_state == "visible"), "")
        if name not in sheets:
            raise DataError(f"{self.url} has no sheet {name!r}. {suggest(name, sheets)}")
        return sheets[name]
