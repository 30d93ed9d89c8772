"""Parquet, Arrow and xlsx files."""

import dataclasses
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import DataError, suggest
from ..names import choose_columns
from .headers import find_header, header_names
from .pieces import BLOCK_ROWS, FileFacts, FilePiece, column_of, select

_PIECE_ROWS = 2 * BLOCK_ROWS
_WARNING_FILTERS = threading.Lock()  # they are global, so two threads would restore each other's


@dataclass(frozen=True)
class ParquetPiece(FilePiece):
    """Some row groups of a Parquet file, or all."""

    row_groups: tuple[int, ...] | None = None

    def survey(self) -> FileFacts:
        """Read the row count from the footer."""
        with self.opened() as file:
            footer = pq.read_metadata(file)
        groups = range(footer.num_row_groups) if self.row_groups is None else self.row_groups
        return FileFacts(sum(footer.row_group(group).num_rows for group in groups))

    def split(self) -> list["ParquetPiece"]:
        """Return pieces of a few million rows each, so that several workers can share a large file."""
        with self.opened() as file:
            footer = pq.read_metadata(file)
        groups: dict[int, list[int]] = {}
        rows = 0
        for group in range(footer.num_row_groups):
            groups.setdefault(rows // _PIECE_ROWS, []).append(group)
            rows += footer.row_group(group).num_rows
        shares = [(tuple(run), sum(footer.row_group(group).num_rows for group in run)) for run in groups.values()]
        return [dataclasses.replace(self, row_groups=run, size=self.size * n // max(rows, 1)) for run, n in shares] or [
            self
        ]

    def column_names(self, file: BinaryIO) -> list[str]:
        """Return the column names from the footer."""
        return pq.read_schema(file).names

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the wanted columns; the others are not read. Text comes as a dictionary, which ids mostly are."""
        footer = pq.read_metadata(file)
        schema = footer.schema.to_arrow_schema()
        chosen = choose_columns(schema.names, wanted, self.url)
        stored = [schema.field(at) for at in chosen.values()]
        text = [field.name for field in stored if field.type in (pa.string(), pa.large_string())]
        reader = pq.ParquetFile(file, metadata=footer, read_dictionary=text if wanted else None)
        names = [field.name for field in stored]
        rows = BLOCK_ROWS if wanted else BLOCK_ROWS // 16
        for batch in reader.iter_batches(rows, self.row_groups, names, use_threads=False):
            yield pa.table([batch[name] for name in names], names=list(chosen))
        yield pa.table([pa.array([], field.type) for field in stored], names=list(chosen))


@dataclass(frozen=True)
class ArrowPiece(FilePiece):
    """An Arrow IPC (Feather) file."""

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the file's rows."""
        yield select(pa.ipc.open_file(file).read_all(), wanted, self.url)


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
            cells = [[(v.strip() or None) if isinstance(v, str) else v for v in row] for row in sheet.values]
        except Exception as error:
            raise self._unreadable_error(error) from error
        rows = [row for row in cells if any(value is not None for value in row)]
        if not rows:
            return
        texts = [["" if value is None else str(value) for value in row] for row in rows[:100]]
        header = find_header(texts, self.settings.expected)
        body = rows[header + 1 :]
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
            with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
                return openpyxl.load_workbook(file, read_only=True, data_only=True)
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
