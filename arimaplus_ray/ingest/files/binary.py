"""Parquet and Arrow files."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..names import choose_columns
from .pieces import BLOCK_ROWS, FileFacts, FilePiece, select

_PIECE_ROWS = 2 * BLOCK_ROWS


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
